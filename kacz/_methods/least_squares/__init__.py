"""min ‖Mx − b‖."""
