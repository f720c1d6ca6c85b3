"""Lines of words below the numbers of a table."""

import re
from collections.abc import Iterable, Iterator

from .cells import is_almost_number, is_number, is_word
from .records import is_empty, is_marked

_SIGN = re.compile(r'[\s",;|]*(?:[^\W\d][^\W\d_ ]*(?: \w+)?:(?:\s|$)|[*†‡©¹²³]|\(?\d\) +[^\W\d])')
_MOST_LINES = 40
_SENTENCE = 4  # words, which are more than a row's label has


def _cells(line: str, is_spaced: bool = False) -> list[str]:
    cells = re.split(r"\s+" if is_spaced else r"[,;|\t]", line)
    return [bare for cell in cells if (bare := cell.strip(' "'))]


def _are_footnotes(lines: list[str], last_row: str, is_apart: bool) -> bool:
    """They must not pass for rows that lack values, nor for the end of a cell in quotes."""
    is_spaced = not any(map(is_number, _cells(last_row)))
    row, first = _cells(last_row, is_spaced), _cells(lines[0])
    counts = [sum(map(is_number, _cells(line, is_spaced))) for line in lines]
    if max(counts) >= sum(map(is_number, row)) or any(line.count('"') % 2 for line in (last_row, *lines)):
        return False
    if not all(any(map(is_word, line.split())) for line in lines):
        return False
    least_words = 2 if is_apart or is_number(row[0]) else _SENTENCE
    is_prose = not (counts[0] or any(map(is_almost_number, first))) and len(first[0].split()) >= least_words
    return is_prose or bool(_SIGN.match(lines[0]))


def _first_footnote(lines: list[str]) -> int:
    places = range(max(len(lines) - _MOST_LINES, 0), len(lines))
    filled = [k for k in places if not (is_empty(lines[k]) or is_marked(lines[k]))]
    first = len(lines)
    for count in range(len(filled) - 1, 0, -1):
        before, place = filled[count - 1 : count + 1]
        if len(lines[place]) > 2**12 or not re.search(r"[^\W\d]{3}", lines[place]):
            break
        if _are_footnotes([lines[k] for k in filled[count:]], lines[before], place > before + 1):
            first = place
    return first


def without_footnotes(pieces: Iterable[tuple[int, str]], aside: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The lines of each piece, with the number of the first. Those that it leaves out are named in `aside`."""
    start, held = 1, list[str]()
    for number, text in pieces:
        lines = text.removesuffix("\n").split("\n")
        if held and (len(lines) > _MOST_LINES or len(text) > 2**16):
            yield start, held
            held = []
        start, held = start if held else number, held + lines
    if (first := _first_footnote(held)) < len(held):
        last = max(k for k, line in enumerate(held) if not is_empty(line))
        aside.append(
            (f"line {start + first}" if first == last else f"lines {start + first} to {start + last}") + " (footnote)"
        )
    if first:
        yield start, held[:first]
