"""Checks on single arguments, with messages that name them."""

import math
import numbers
from typing import Any

import numpy as np


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> float:
    """A real number in [low, high), or in (low, high) if `above`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    result = float(value)
    if not (low < result < high if above else low <= result < high):
        upper = "finite" if high == math.inf else f"below {high:g}"
        raise ValueError(f"{name} must be {'above' if above else 'at least'} {low:g} and {upper}, not {value!r}")
    return result


def count(name: str, value: Any, least: int = 0) -> int:
    result = number(name, value, least)
    if result != int(result):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    return int(result)


def choice(name: str, value: Any, allowed: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be None, a non-negative integer or a numpy Generator, not {rng!r}") from None


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")


def conflict(first: str, second: str, reason: str) -> ValueError:
    return ValueError(f"{first} cannot be combined with {second}: {reason}")
