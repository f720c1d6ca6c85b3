"""The solver's options, checked one by one and against each other."""

from dataclasses import fields
from typing import Any, get_args

import numpy as np

from .._base.checks import choice, conflict, count, flag, number
from .._base.hints import Rule
from .._base.options import PAPER_SCHEDULES, Options, Selection
from .._rows.base import Rows

RULES = get_args(Rule)
_RULE_PARAMETERS = {"sampled_greedy": 16, "quantile": 0.8}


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


def parse_memory(memory: Any) -> int | None:
    return None if memory is None else int(number("memory", memory))


def parse_threads(threads: Any) -> int | None:
    return None if threads is None else count("threads", threads, 1)


def parse_structure(assume_a: Any) -> str | None:
    return None if assume_a is None else choice("assume_a, if not None,", assume_a, ("pos", "gen"))


def as_keywords(options: Options) -> dict[str, Any]:
    """The inverse of `parse_options`."""
    rule = options.selection
    selection = rule.order if rule.rule == "order" else (rule.rule, rule.parameter) if rule.parameter else rule.rule
    given = {field.name: getattr(options, field.name) for field in fields(options)}
    return given | {"selection": selection, "kappa": options.kappa or "auto"}


def parse_options(
    *, orthogonalize: Any, schedule: Any, kappa: Any, selection: Any, accelerate: Any, relaxation: Any, damp: Any,
    threads: Any, orth_ratio: Any, fill: Any, memory: Any, average: Any, rcond: Any, assume_a: Any, l1: Any,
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
        threads=parse_threads(threads),
        orth_ratio=None if orth_ratio is None else number("orth_ratio", orth_ratio, above=True),
        fill=None if fill is None else number("fill", fill, 1.0),
        memory=parse_memory(memory),
        average=None if average is None else count("average", average),
        rcond=None if rcond is None else number("rcond", rcond, 0.0, 1.0),
        assume_a=parse_structure(assume_a),
        l1=0.0 if l1 is None else number("l1", l1),
    )
    _check_combinations(options)
    return options


def refuse_if_definite(options: Options, name: str) -> None:
    if options.assume_a == "pos":
        raise conflict("assume_a='pos'", name, "that needs the method for general matrices; leave assume_a out")


def _check_rcond(options: Options) -> None:
    if not options.orthogonalize:
        raise conflict("rcond", "orthogonalize=False", "sweeps alone never find the singular values")
    if options.damp:
        raise conflict("rcond", "damp", "damping fades the small singular values out, and leaves none to cut")
    if options.l1:
        raise conflict("rcond", "l1", "the methods for a 1-norm penalty compute no singular values")
    for name in options.row_settings:
        raise conflict("rcond", name, "rcond needs a QR factorization, which takes no Kaczmarz steps")


def _check_combinations(options: Options) -> None:
    if not options.orthogonalize and options.orth_settings:
        raise conflict(options.orth_settings[0], "orthogonalize=False", "it is an option of the orthogonalization")
    if options.orth_ratio is not None and options.schedule not in PAPER_SCHEDULES:
        raise conflict(
            "orth_ratio", f"schedule={options.schedule!r}", f"it is for the schedules {', '.join(PAPER_SCHEDULES)}"
        )
    if options.fill is not None and options.schedule != "auto":
        raise conflict("fill", f"schedule={options.schedule!r}", "that schedule makes the rows dense")
    if options.average is not None and not options.is_textbook:
        other = "accelerate=True" if options.accelerate else "orthogonalize=True"
        raise conflict("average", other, "it averages plain row steps; set both of those to False")
    if options.general_settings:
        refuse_if_definite(options, options.general_settings[0])
    if options.rcond is not None:
        _check_rcond(options)
    if options.l1 and options.row_settings:
        raise conflict("l1", options.row_settings[0], "the methods for a 1-norm penalty take no Kaczmarz steps on rows")
    if options.selection.rule == "quantile":
        name = "selection='quantile'"
        if options.orthogonalize:
            raise conflict(name, "orthogonalize=True", "orth would spread the corruption; pass orthogonalize=False")
        if options.damp:
            raise conflict(name, "damp", "a damped system absorbs every error, so no equation stands out")
        if options.average is not None:
            raise conflict(name, "average", "the mean would keep the early steps onto corrupted equations")


def check_against_rows(options: Options, rows: Rows) -> None:
    if options.fill is not None and not rows.storage.is_sparse:
        raise conflict("fill", "an A that is not sparse", "it limits the nonzeros that sparse orth adds")
    if options.assume_a == "pos" and rows.shape[0] != rows.shape[1]:
        raise ValueError(f"assume_a='pos' needs a square A, not {rows.shape[0]} equations in {rows.shape[1]} unknowns")
    if not rows.has_adjoint:
        for name in (*options.row_settings, *["l1"] * bool(options.l1), *["rcond"] * (options.rcond is not None)):
            raise conflict(name, "an approximate adjoint", "it needs the exact one")
        refuse_if_definite(options, "an approximate adjoint")
    order = options.selection.order
    if order is not None and not 0 <= order.min() <= order.max() < rows.shape[0]:
        raise ValueError(f"selection must hold equation numbers from 0 to {rows.shape[0] - 1}")
