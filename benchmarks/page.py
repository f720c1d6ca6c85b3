"""The published page: its tables, and the summary, the chart and the README's ranges that are made from them."""

import re
import statistics
from pathlib import Path
from typing import NamedTuple

from . import headlines, report
from .sections import KINDS, SECTIONS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"
README = PAGE.parents[1] / "README.md"
_OUR_OWN = ("kacz", "even units")


class Lead(NamedTuple):
    ratio: float
    peer: str
    is_bound: bool  # no peer reached the tolerance


def leads(section: str, pattern: str, peers: str = "") -> list[Lead]:
    """For each case whose name matches, over the fastest peer that reached the tolerance."""
    cases: list[tuple[str, float, list[Lead]]] = []
    for line in section.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if len(cells) >= 5 and cells[3][0].isdigit():
            cases += [(cells[0], report.seconds(cells[1]), [])] if cells[0] else []
            if not cells[2].startswith(_OUR_OWN) and re.match(peers, cells[2]):
                cases[-1][2].append(Lead(report.seconds(cells[3]) / cases[-1][1], cells[2], "not reached" in cells[3]))
    chosen = [found for name, _, found in cases if found and re.search(pattern, name)]
    return [min(found, key=lambda lead: (lead.is_bound, lead.ratio)) for found in chosen]


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g}"


def _summary(kinds: dict[str, list[Lead]]) -> str:
    rows = []
    for kind, found in kinds.items():
        ratios, peers = [lead.ratio for lead in found], dict.fromkeys(lead.peer.split(" on ")[0] for lead in found)
        spread = f"{_rounded(min(ratios))} to {_rounded(max(ratios))}"
        rows.append([kind, str(len(found)), _rounded(statistics.median(ratios)), spread, ", ".join(peers)])
    return "\n".join(report.table(["kind of problem", "cases", "median", "range", "the fastest peers"], rows)) + "\n"


def headline_table(sections: dict[str, str]) -> str:
    def cell(ranges: list[headlines.Range], cases: dict[str, str]) -> str:
        parts = []
        for each in ranges:
            where = (each.cases or cases).items()
            found = [lead for title, pattern in where for lead in leads(sections.get(title, ""), pattern, each.peers)]
            if ratios := sorted(lead.ratio for lead in found):
                median = f"; median {_rounded(statistics.median(ratios))}" if len(ratios) >= 10 else ""
                parts.append(f"{_rounded(ratios[0])} to {_rounded(ratios[-1])}× {each.peer_in_words}{median}")
        return "; ".join(parts)

    rows = [[name, *(cell(each, cases) for each in columns)] for name, (cases, *columns) in headlines.LINES.items()]
    return "\n".join(report.table(headlines.HEADINGS, rows)) + "\n"


def _draw(kinds: dict[str, list[Lead]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 1.2 + 0.36 * len(kinds)), layout="constrained")
    axes = figure.subplots()
    for row, found in enumerate(kinds.values()):
        ratios = [lead.ratio for lead in found]
        axes.hlines(row, min(ratios), max(ratios), color="0.8", zorder=1)
        axes.vlines(statistics.median(ratios), row - 0.3, row + 0.3, color="black", zorder=3)
        for lead in found:
            colour = "#2a7ab0" if lead.ratio >= 1 else "#d1603d"
            axes.plot(lead.ratio, row, ">" if lead.is_bound else "o", color=colour, alpha=0.75, markeredgewidth=0)
    axes.set_yticks(range(len(kinds)), list(kinds))
    axes.set(xscale="log", ylim=(len(kinds) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("time of the fastest peer ÷ time of kacz: to the right of 1, kacz is faster")
    axes.set_title("●  one case      |  the median      ▶  no peer reached the tolerance", fontsize=10)
    axes.axvline(1, color="0.4", linewidth=0.8, zorder=0)
    figure.savefig(path, dpi=110)


def _parts(text: str, name: str) -> list[str]:
    start, end = f"<!-- {name} -->\n", f"<!-- end of {name} -->"
    before, rest = text.split(start)
    inside, after = rest.split(end)
    return [before + start, inside, end + after]


def published() -> dict[str, str]:
    results = _parts(PAGE.read_text(), "results")[1]
    return {part.split("\n")[0]: f"### {part.rstrip()}\n" for part in results.split("### ")[1:]}


def publish(new: dict[str, str]) -> None:
    """Put these sections in place of those with the same titles."""
    before, _, after = _parts(PAGE.read_text(), "results")
    sections = published() | new
    kinds = {
        kind: [lead for title, pattern in where.items() for lead in leads(sections.get(title, ""), pattern)]
        for kind, where in KINDS.items()
    }
    kinds = {kind: found for kind, found in kinds.items() if found}
    top, _, middle = _parts(before, "summary")
    tables = "\n".join(sections[title] for title in SECTIONS if title in sections)
    PAGE.write_text(top + _summary(kinds) + middle + tables + after)
    _draw(kinds, PAGE.with_suffix(".png"))
    above, _, below = _parts(README.read_text(), "ranges")
    README.write_text(above + headline_table(sections) + below)
