"""min ‖Mx − b‖ within bounds."""
