"""Mx = b, for systems that have a solution."""
