"""Where the rows of the system matrix M live."""
