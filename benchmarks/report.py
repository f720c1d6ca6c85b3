"""Results as Markdown tables."""

from collections.abc import Iterator, Sequence

from .harness import Check, Comparison, Figure, Record, Timing

_UNITS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def _duration(seconds: float) -> str:
    name, unit = next((name, unit) for name, unit in _UNITS.items() if seconds >= unit * 0.9995 or name == "ns")
    return f"{seconds / unit:.3g} {name}"


def _timing(timing: Timing) -> str:
    accuracy = "" if timing.accuracy is None else f" ({timing.accuracy:.0e}{'' if timing.reached else ', not reached'})"
    return _duration(timing.seconds) + accuracy


def _verdict(target: str, met: bool | None) -> str:
    return target and f"{target}: {'met' if met else '**missed**'}"


def _comparison_rows(comparison: Comparison) -> Iterator[list[str]]:
    for number, (name, peer) in enumerate(comparison.peers.items()):
        ratio, target = peer.seconds / comparison.ours.seconds, comparison.targets.get(name)
        case = ("", "") if number else (comparison.name, _timing(comparison.ours))
        verdict = "" if target is None else _verdict(f"{target:.2g}", ratio >= target and comparison.ours.reached)
        shown = f"{'' if peer.reached else '> '}{ratio:.{0 if ratio >= 20 else 1 if ratio >= 2 else 2}f}"
        yield [*case, name, _timing(peer), shown, verdict]


def table(heading: list[str], rows: Sequence[list[str]]) -> list[str]:
    """Cells beyond the heading are left out."""
    lines = [f"| {' | '.join(row[: len(heading)])} |" for row in (heading, *rows)]
    return [lines[0], "|---" * len(heading) + "|", *lines[1:]]


def tables(title: str, records: Sequence[Record], has_targets: bool) -> str:
    races = [row for record in records if isinstance(record, Comparison) for row in _comparison_rows(record)]
    shown = [each for each in records if isinstance(each, Figure) and (has_targets or not isinstance(each, Check))]
    figures = [[each.name, each.value, _verdict(each.target, each.met)] for each in shown]
    lines, last = [f"### {title}"], ["target"] * has_targets
    if races:
        lines += ["", *table(["case", "kacz", "peer", "its time", "ratio", *last], races)]
    if figures:
        lines += ["", *table(["measurement", "value", *last], figures)]
    return "\n".join(lines) + "\n"


def seconds(cell: str) -> float:
    value, unit = cell.split()[:2]
    return float(value) * _UNITS[unit]
