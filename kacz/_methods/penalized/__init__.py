"""Least squares with a 2-norm or 1-norm penalty."""
