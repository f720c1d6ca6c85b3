"""What was read and what was found, for people and as JSON."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import Result
from .problem import Problem
from .reading.found import listed
from .writing import text_lines


def _what_was_read(problem: Problem) -> dict[str, dict[str, Any]]:
    return {
        role: {
            "file": argument,
            "format": found.format,
            "shape": list(found.values.shape),
            "taken": found.taken,
            "columns": found.names,
            "set_aside": found.set_aside,
            "paired": paired,
        }
        for role, ((argument, found), paired) in problem.read.items()
    }


def as_text(result: Result, problem: Problem, output: str | None, explains: bool) -> str:
    lines = [str(result)]
    for role, read in _what_was_read(problem).items():
        facts = ["×".join(map(str, read["shape"])) + f" from {read['file']} ({read['format']})"]
        facts += [f"took {read['taken']}"] if read["taken"] else []
        facts += [f"column{'s' * (len(read['columns']) > 1)} {listed(read['columns'])}"] if read["columns"] else []
        facts += ["paired by label"] if read["paired"] == "by label" else []
        lines.append(f"  {'read ' + role:<14} {'; '.join(facts)}")
        lines += [f"    {'set aside':<12} {listed(read['set_aside'], 20)}"] if read["set_aside"] else []
    lines += ["", result.explain(), ""] if explains else []
    if output is not None:
        return "\n".join([*lines, f"x written to {output}"])
    values, width = text_lines(result.x, " "), max(map(len, problem.names or [""]))
    named = [f"{name:<{width}}  {line}" for name, line in zip(problem.names or (), values, strict=False)]
    return "\n".join([*lines, "x =", *(named or values)])


def _plain(values: Any) -> Any:
    return [_plain(value) for value in values] if np.ndim(values) else float(values) if math.isfinite(values) else None


def as_json(result: Result, problem: Problem, output: str | None, explains: bool) -> str:
    report = {
        "equation": result.equation,
        "converged": result.converged,
        "status": result.status.name.lower(),
        "method": result.method,
        "sweeps": result.sweeps,
        "orth_steps": result.orth_steps,
        **{name: _plain(getattr(result, name)) for name in ("residual_norm", "phi", "kappa_estimate", "kappa_bound")},
        "rank": result.rank,
        "rejected": result.rejected.tolist(),
        "output": output,
        "read": _what_was_read(problem),
        "names": problem.names,
        "dropped_rows": problem.dropped_rows,
    }
    if explains:
        report |= {"stages": [asdict(stage) for stage in result.stages], "explanation": result.explain()}
    if output is None:
        report["x"] = result.x.real.tolist()
        if result.x.dtype.kind == "c":
            report["x_imag"] = result.x.imag.tolist()
    return json.dumps(report)
