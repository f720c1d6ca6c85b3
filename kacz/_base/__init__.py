"""Products, threads, types, and the records of options and results."""
