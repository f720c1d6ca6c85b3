"""Results as Markdown tables and a picture."""

from collections.abc import Sequence
from pathlib import Path

from .harness import Comparison, Figure, Record, Timing

_UNITS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


def _duration(seconds: float) -> str:
    name, unit = next((name, unit) for name, unit in _UNITS.items() if seconds >= unit * 0.9995 or name == "ns")
    return f"{seconds / unit:.3g} {name}"


def _timing(timing: Timing) -> str:
    accuracy = "" if timing.accuracy is None else f" ({timing.accuracy:.0e}{'' if timing.reached else ', not reached'})"
    return _duration(timing.seconds) + accuracy


def _verdict(target: str, met: bool | None) -> str:
    return target and f"{target}: {'met' if met else '**missed**'}"


def _comparison_rows(comparison: Comparison) -> list[str]:
    rows = []
    for number, (name, peer) in enumerate(comparison.peers.items()):
        ratio, target = peer.seconds / comparison.ours.seconds, comparison.targets.get(name)
        case = ("", "") if number else (comparison.name, _timing(comparison.ours))
        verdict = "" if target is None else _verdict(f"{target:.2g}", ratio >= target and comparison.ours.reached)
        shown = f"{'' if peer.reached else '> '}{ratio:.{0 if ratio >= 20 else 1 if ratio >= 2 else 2}f}"
        rows.append(f"| {case[0]} | {case[1]} | {name} | {_timing(peer)} | {shown} | {verdict} |")
    return rows


def tables(title: str, records: Sequence[Record]) -> str:
    races = [row for record in records if isinstance(record, Comparison) for row in _comparison_rows(record)]
    figures = [f"| {f.name} | {f.value} | {_verdict(f.target, f.met)} |" for f in records if isinstance(f, Figure)]
    lines = [f"### {title}"]
    if races:
        lines += ["", "| case | kacz | peer | its time | ratio | target |", "|---|---|---|---|---|---|", *races]
    if figures:
        lines += ["", "| measurement | value | target |", "|---|---|---|", *figures]
    return "\n".join(lines) + "\n"


def sections(text: str) -> dict[str, str]:
    """The published tables by title."""
    return {part.split("\n")[0]: f"### {part.rstrip()}\n" for part in text.split("### ")[1:]}


def _seconds(cell: str) -> float:
    value, unit = cell.split()[:2]
    return float(value) * _UNITS[unit]


def _best_peers(text: str) -> list[tuple[str, float]]:
    """Each solve in these tables beside the fastest peer that reached the tolerance."""
    cases: list[tuple[str, float, list[tuple[float, str]]]] = []
    for line in text.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if len(cells) == 6 and cells[3][0].isdigit():
            if cells[0]:
                cases.append((cells[0], _seconds(cells[1]), []))
            if "not reached" not in cells[3] and not cells[2].startswith("kacz"):
                cases[-1][2].append((_seconds(cells[3]), cells[2]))
    return [(f"{name}  ·  {min(rivals)[1]}", min(rivals)[0] / ours) for name, ours, rivals in cases if rivals]


def draw(text: str, path: Path) -> None:
    from matplotlib.figure import Figure as Canvas

    bars = _best_peers(text)
    canvas = Canvas(figsize=(11, 1 + 0.24 * len(bars)), layout="constrained")
    axes, ratios = canvas.subplots(), [ratio for _, ratio in bars]
    axes.barh(
        range(len(bars)),
        [ratio - 1 for ratio in ratios],
        left=1,
        color=["#2a7ab0" if r >= 1 else "#d1603d" for r in ratios],
    )
    for position, ratio in enumerate(ratios):
        axes.annotate(
            f" {float(f'{ratio:.2g}'):g} ",
            (ratio, position),
            ha="left" if ratio >= 1 else "right",
            va="center",
            fontsize=8,
        )
    axes.set_yticks(range(len(bars)), [name for name, _ in bars], fontsize=9)
    axes.set(xscale="log", xlim=(min(ratios) / 3, max(ratios) * 3), ylim=(len(bars) - 0.4, -0.6))
    axes.set_xlabel("time of the best peer ÷ time of kacz")
    axes.axvline(1, color="black", linewidth=0.8)
    canvas.savefig(path, dpi=110)
