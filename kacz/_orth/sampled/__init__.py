"""Sampled stars: approximate Gaussian elimination on diagonally dominant inner products."""
