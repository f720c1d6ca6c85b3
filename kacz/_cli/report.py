"""What was read and what was found, for people and as JSON."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import Result
from .problem import Problem
from .reading.found import listed
from .summary import Summary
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


def _summary_lines(summary: Summary) -> list[str]:
    width = max(map(len, ["", *summary.names]))
    lines = ["", f"{'':{width}}  {'coefficient':>14}  {'standard error':>14}"]
    for name, value, error in zip(summary.names, summary.x, summary.stderr, strict=True):
        lines.append(
            f"{name:{width}}  " + (f"{value:14.7g}  {error:14.5g}" if error >= 0 else f"{'not estimable':>14}")
        )
    lines += [f"{name}: {count:,} level{'s' * (count != 1)}" for name, count in summary.levels.items()]
    freedom = f"{summary.df_resid:,.10g} degrees of freedom"
    return [*lines, "", f"R² = {summary.r_squared:.6g}, σ = {summary.sigma:.6g}, {freedom}; {summary.kind} errors"]


def as_text(result: Result, problem: Problem, output: str | None, explains: bool, summary: Summary | None) -> str:
    lines = [str(result)]
    for role, read in _what_was_read(problem).items():
        facts = ["×".join(map(str, read["shape"])) + f" from {read['file']} ({read['format']})"]
        facts += [f"took {read['taken']}"] if read["taken"] else []
        facts += [f"column{'s' * (len(read['columns']) > 1)} {listed(read['columns'])}"] if read["columns"] else []
        facts += ["paired by label"] if read["paired"] == "by label" else []
        lines.append(f"  {'read ' + role:<14} {'; '.join(facts)}")
        lines += [f"    {'set aside':<12} {listed(read['set_aside'], 20)}"] if read["set_aside"] else []
    lines += ["", result.explain(), ""] if explains else []
    if output is not None or summary is not None:
        return "\n".join(
            lines + (_summary_lines(summary) if summary else []) + [f"x written to {output}"] * bool(output)
        )
    values, width = text_lines(result.x, " "), max(map(len, problem.names or [""]))
    named = [f"{name:<{width}}  {line}" for name, line in zip(problem.names or (), values, strict=False)]
    return "\n".join([*lines, "x =", *(named or values)])


def _plain(values: Any) -> Any:
    return [_plain(value) for value in values] if np.ndim(values) else float(values) if math.isfinite(values) else None


def _summary_record(summary: Summary) -> dict[str, Any]:
    known = np.where(np.isnan(summary.stderr), np.nan, summary.x)
    figures = {name: _plain(getattr(summary, name)) for name in ("stderr", "r_squared", "sigma", "df_resid")}
    record = {"names": summary.names, "coefficients": _plain(known.real), **figures}
    record |= {"coefficients_imag": _plain(known.imag)} if known.dtype.kind == "c" else {}
    return record | {"levels": summary.levels, "errors": summary.kind}


def as_json(result: Result, problem: Problem, output: str | None, explains: bool, summary: Summary | None) -> str:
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
    if summary is not None:
        report["summary"] = _summary_record(summary)
    if output is None:
        report["x"] = result.x.real.tolist()
        if result.x.dtype.kind == "c":
            report["x_imag"] = result.x.imag.tolist()
    return json.dumps(report)
