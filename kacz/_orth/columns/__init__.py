"""Orth on the columns, for least squares."""
