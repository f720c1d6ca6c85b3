"""Checking the caller's arguments, and folding convention, weights and scale into plain rows."""
