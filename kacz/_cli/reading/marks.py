"""Which character parts the cells of a table, and which marks the decimals."""

import re

from .cells import Line, without_remark

_ONE_COMMA_NUMBER = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_QUOTED_NAME = re.compile(r'^"[^"]*"(?= +[^ ,;|])|"[^"]*[A-Za-z][^"]*"')
_WORDS = re.compile(r"[a-cf-hk-zA-CF-Z]|^[^\d]*$")
_SETTLE = "say which with --decimal point or --decimal comma"


def find_delimiter(lines: list[str], decimal: str | None, equations: int | None, is_matrix: bool) -> str | None:
    """The delimiter, or None for white space, judged from the lines that look like data."""
    lines = [_QUOTED_NAME.sub("", without_remark(line) if "#" in line else line) for line in lines]
    data = [line for line in lines if not _WORDS.search(line)]
    data = data if 2 * len(data) >= len(lines) - 4 and data else lines[-2:][len(lines) < 3 :] or lines
    for delimiter in ";\t|":
        if any(delimiter in line.strip(" ").rstrip("\t") for line in data):
            return delimiter
    if not any("," in line for line in data):
        return None
    is_spaced = all(len(line.split()) > 1 and "," not in line.split()[0] for line in (lines[0], *data))
    if not all(_ONE_COMMA_NUMBER.fullmatch(cell) for line in data for cell in line.split()[is_spaced:]):
        return ","
    if decimal is not None:
        return "," if decimal == "point" else None
    if any(len(line.split()) > 1 for line in data):
        return None
    above = lines[: lines.index(data[0])]
    if (len(data) == 1 and equations == 2) or (above and re.fullmatch(r"[^,]*,(?! )[^,]*", above[-1])):
        return ","
    if is_matrix and not any(re.search(r",(0\d|\d{4})", line) for line in data):
        return ","  # a matrix of small whole numbers in two columns
    if not is_matrix and not all("," in line for line in data):
        return None
    example = next(line for line in data if "," in line).strip()
    raise ValueError(f"{example!r} could be two columns, or one number with a decimal comma: {_SETTLE}")


class DecimalMark:
    """One for a whole file, which is read a piece at a time."""

    def __init__(self, given: str | None, delimiter: str | None) -> None:
        self._given, self._delimiter = given, delimiter
        self.has_point = self.has_comma = False

    def note(self, lines: list[Line]) -> None:
        """`lines` have only the cells that are to be numbers."""
        commas = [(line.number, cell) for line in lines for cell in line.cells if "," in cell]
        points = [(line.number, cell) for line in lines for cell in line.cells if "." in cell]
        only_thousands = self._given == "comma" and all(_THOUSANDS.fullmatch(cell) for _, cell in points)
        if (points and (commas or self.has_comma or only_thousands)) or (commas and self.has_point):
            number, cell = (commas or points)[0]
            raise ValueError(
                f"line {number}: {cell!r} does not fit the other decimal mark; remove any thousands separators"
            )
        is_open = self._given is None and self._delimiter != ";" and not self.has_comma
        if commas and is_open and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
            number, cell = commas[0]
            raise ValueError(f"line {number}: the comma in {cell!r} could mark decimals or thousands: {_SETTLE}")
        self.has_point, self.has_comma = (
            self.has_point or bool(points),
            self.has_comma or (bool(commas) and self._given != "point"),
        )
