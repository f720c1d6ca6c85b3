"""Orth without a copy of the rows, for operators and for matrices on disk."""
