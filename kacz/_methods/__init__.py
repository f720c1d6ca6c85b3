"""Whole methods, one to a file. Each is a generator that yields once for each sweep and returns its outcome."""
