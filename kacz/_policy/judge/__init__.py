"""The only maker of a status and of a rank."""
