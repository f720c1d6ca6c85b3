"""Tables in text: the first lines give the layout, and then the body is read a piece at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from .body import Body
from .delimiter import find_delimiter
from .footnotes import without_footnotes
from .found import Found, Request
from .layout import find_layout
from .limits import too_large
from .records import is_empty, is_marked, records, split

_HEAD_LINES, _FEWEST_LINES, _HEAD_LENGTH = 1000, 8, 2**17
_BYTES_A_COLUMN = 256  # in Python's objects, while the layout is judged


def _head(found: Iterable[tuple[int, str]], has_marked_rows: bool) -> Iterator[tuple[int, str]]:
    """Enough lines that hold something to show the layout."""
    length = 0
    filled = (each for each in found if not is_empty(each[1]) and (has_marked_rows or not is_marked(each[1])))
    for count, (number, text) in enumerate(islice(filled, _HEAD_LINES), 1):
        yield number, text
        length += len(text)
        if count >= _FEWEST_LINES and length > _HEAD_LENGTH:
            return


def read_table(
    pieces: Iterable[tuple[int, str]], request: Request, kind: str = "", delimiter: str | None = None
) -> Found:
    """`pieces` are whole lines with the number of the first. `kind` and `delimiter` are for text of our own making."""
    following = without_footnotes(pieces, footnotes := list[str]())
    lines, texts, marked_rows = list[str](), list[str](), request.hash_rows == "data"

    def more() -> list[str]:
        return next(following, (0, []))[1]

    while len(texts) < _FEWEST_LINES and (piece := more()):
        lines += piece
        texts += [text for _, text in _head(enumerate(piece), marked_rows)]
    if not texts:
        raise ValueError("it holds no numbers" + ". If its rows begin with # or %, say --hash-rows data" * any(lines))
    delimiter = delimiter or find_delimiter(texts, request)
    if texts[-1].count(delimiter or " ") * (_BYTES_A_COLUMN if delimiter else 8) > request.limit:
        raise too_large("it has too many columns", request.limit)
    found = _head(records(1, lines, delimiter, more), marked_rows)
    head = [(split(number, text, delimiter), is_marked(text)) for number, text in found]
    widths = Counter([len(line.cells) for line, marked in head if not marked] or [len(head[-1][0].cells)])
    rows = [line for line, marked in head if not marked or line.fills(widths.most_common(1)[0][0])]
    if not rows:
        raise ValueError("it holds no numbers")
    number = rows[0].number - 1
    before = lines[number - 1] if number else ""
    comment = split(number, before.lstrip("#% "), delimiter) if is_marked(before) else None
    body = Body(find_layout(rows, comment, delimiter is not None, request), delimiter, request)
    body.read(1, lines, more)
    del lines[:], texts[:]
    for first, piece in following:
        body.read(first, piece, more)
    table = body.found(kind or "text table")
    return replace(table, set_aside=table.set_aside + footnotes, numbers_aside=table.numbers_aside + footnotes)
