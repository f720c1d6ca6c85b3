"""Sampled Cholesky: approximate Gaussian elimination on diagonally dominant inner products."""
