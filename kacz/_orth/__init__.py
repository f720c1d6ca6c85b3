"""Orthogonalization: the step, its schedules, Φ and κ, and when to stop."""
