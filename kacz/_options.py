"""The solver's options as one frozen record, and the checks on them."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._types import Array

PAPER_SCHEDULES = ("pair", "matching", "path", "star")
RULES = ("auto", "cyclic", "symmetric", "shuffled", "uniform", "norm", "greedy", "sampled_greedy", "quantile")
_RULE_PARAMETERS = {"sampled_greedy": 16, "quantile": 0.8}


@dataclass(frozen=True, eq=False)
class Selection:
    """A rule for choosing rows. `parameter` is a sample size or a quantile; the rule "order" carries the order."""

    rule: str = "auto"
    parameter: float = 0.0
    order: Array | None = None


@dataclass(frozen=True, eq=False)
class Options:
    orthogonalize: bool = True
    schedule: str = "auto"
    kappa: float | None = None  # None decides by cost
    selection: Selection = Selection()
    accelerate: bool = True
    relaxation: float | Callable[[int], float] = 1.0
    damp: float = 0.0
    threads: int | None = None
    orth_ratio: float | None = None
    fill: float | None = None
    memory: int | None = None
    average: int | None = None
    rcond: float | None = None

    @property
    def asks_for_row_steps(self) -> bool:
        """Whether the caller has said how single rows are to be visited."""
        return self.selection.rule != "auto" or self.relaxation != 1.0 or not self.accelerate

    @property
    def asks_for_row_orth(self) -> bool:
        """Whether the caller has said how rows are to be orthogonalized."""
        return bool(self.orth_settings)

    @property
    def orth_settings(self) -> list[str]:
        given = {
            "schedule": self.schedule != "auto",
            "kappa": self.kappa,
            "fill": self.fill,
            "orth_ratio": self.orth_ratio,
        }
        return [name for name, value in given.items() if value]

    @property
    def is_textbook(self) -> bool:
        return not self.orthogonalize and not self.accelerate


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


def conflict(first: str, second: str, reason: str) -> ValueError:
    return ValueError(f"{first} cannot be combined with {second}: {reason}")


def _selection(value: Any) -> Selection:
    if isinstance(value, str):
        return Selection(choice("selection", value, RULES), _RULE_PARAMETERS.get(value, 0.0))
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str):
        rule = choice("a selection with a parameter", value[0], tuple(_RULE_PARAMETERS))
        if rule == "quantile":
            return Selection(rule, number("the quantile of selection", value[1], 0.0, 1.0, above=True))
        return Selection(rule, count("the sample size of selection", value[1], 1))
    order = np.array(value)
    if order.ndim != 1 or order.size == 0 or order.dtype.kind not in "iu":
        raise ValueError(f"selection must be one of {', '.join(RULES)}, or a sequence of equation numbers")
    return Selection("order", order=order.astype(np.int64))


def parse_options(
    *, orthogonalize: Any, schedule: Any, kappa: Any, selection: Any, accelerate: Any, relaxation: Any, damp: Any,
    threads: Any, orth_ratio: Any, fill: Any, memory: Any, average: Any, rcond: Any,
) -> Options:  # fmt: skip
    if isinstance(kappa, str):
        choice("kappa, if not a number,", kappa, ("auto",))
    options = Options(
        orthogonalize=flag("orthogonalize", orthogonalize),
        schedule=choice("schedule", schedule, ("auto", "block", *PAPER_SCHEDULES)),
        kappa=None if isinstance(kappa, str) else number("kappa", kappa, 1.0),
        selection=_selection(selection),
        accelerate=flag("accelerate", accelerate),
        relaxation=relaxation if callable(relaxation) else number("relaxation", relaxation, 0.0, 2.0, above=True),
        damp=number("damp", damp),
        threads=None if threads is None else count("threads", threads, 1),
        orth_ratio=None if orth_ratio is None else number("orth_ratio", orth_ratio, above=True),
        fill=None if fill is None else number("fill", fill, 1.0),
        memory=None if memory is None else int(number("memory", memory)),
        average=None if average is None else count("average", average),
        rcond=None if rcond is None else number("rcond", rcond, 0.0, 1.0),
    )
    _check_combinations(options)
    return options


def _check_rcond(options: Options) -> None:
    if not options.orthogonalize:
        raise conflict("rcond", "orthogonalize=False", "sweeps alone never find the singular values")
    if options.damp:
        raise conflict("rcond", "damp", "damping fades the small singular values out, and leaves none to cut")
    if options.asks_for_row_steps or options.asks_for_row_orth:
        name = next(iter(options.orth_settings), "selection, relaxation or accelerate=False")
        raise conflict("rcond", name, "the cut is made on orthogonalized columns, and no row steps are taken")


def _check_combinations(options: Options) -> None:
    if not options.orthogonalize and options.orth_settings:
        raise conflict(options.orth_settings[0], "orthogonalize=False", "it steers the orthogonalization")
    if options.orth_ratio is not None and options.schedule not in PAPER_SCHEDULES:
        raise conflict("orth_ratio", f"schedule={options.schedule!r}", f"it paces {', '.join(PAPER_SCHEDULES)}")
    if options.fill is not None and options.schedule != "auto":
        raise conflict("fill", f"schedule={options.schedule!r}", "that schedule makes the rows dense")
    if options.average is not None and not options.is_textbook:
        other = "accelerate=True" if options.accelerate else "orthogonalize=True"
        raise conflict("average", other, "it averages plain row steps; set both of those to False")
    if options.rcond is not None:
        _check_rcond(options)
    if options.selection.rule == "quantile":
        name = "selection='quantile'"
        if options.orthogonalize:
            raise conflict(name, "orthogonalize=True", "orth would spread the corruption; pass orthogonalize=False")
        if options.damp:
            raise conflict(name, "damp", "a damped system absorbs every error, so no equation stands out")
        if options.average is not None:
            raise conflict(name, "average", "the mean would keep the early steps onto corrupted equations")
