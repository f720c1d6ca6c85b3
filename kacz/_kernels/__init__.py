"""Compiled loops: arrays in, arrays out. Import these modules inside functions, since Numba is slow to load."""
