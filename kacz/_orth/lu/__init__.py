"""LU factorizations of a sparse square matrix that has no symmetry to use."""
