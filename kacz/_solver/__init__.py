"""The public classes, and one solve in progress."""

from .one_call import solve
from .solver import RandomizedKaczmarz

__all__ = ["RandomizedKaczmarz", "solve"]
