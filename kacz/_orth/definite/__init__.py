"""Orth for a positive semidefinite M = BBᴴ, which is the inner products of rows B that are never seen."""
