"""Orth that keeps sparse rows sparse."""
