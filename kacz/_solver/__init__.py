"""The public classes, and one solve in progress."""

from .solver import RandomizedKaczmarz, solve

__all__ = ["RandomizedKaczmarz", "solve"]
