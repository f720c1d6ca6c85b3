"""What each column of a table is for, and what is kept of those that hold words."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._base.types import Array
from .cells import NO_LEVEL, NO_NUMBER, UNSAVED_FORMULA, NotFiniteError, is_number, is_word
from .found import Found, Request, find_columns, listed
from .labels import as_label, describe, find_labels, is_index_heading
from .marks import if_grouped
from .triplets import lists_triplets

TOTAL = re.compile(
    r"^ *(?:(?:.* |sub-?)?total(?:s|e|es)?(?:[ :].*)?|sums?|summe|(?:ins)?gesamt|totaal|somme|suma|итого|всего"
    r"|合计|合計|all|overall|mean|average):? *$",
    re.IGNORECASE | re.MULTILINE,
)
UNSAVED = "a formula without a saved value: open the workbook in a spreadsheet program, and save it again"


class Levels(dict[str, float]):
    """For each cell of a category, the place of its level in `names`, or NaN for a missing one that may be dropped."""

    def __init__(self, drops_missing: bool) -> None:
        self.names, self._drops_missing = dict[str, int](), drops_missing

    def __missing__(self, cell: str) -> float:
        level = as_label(cell)
        is_missing = level.lower() in NO_LEVEL
        if level == UNSAVED_FORMULA or (is_missing and not self._drops_missing):
            raise ValueError(cell)
        return self.setdefault(cell, np.nan if is_missing else float(self.names.setdefault(level, len(self.names))))

    def alike(self) -> list[list[str]]:
        groups = defaultdict[str, list[str]](list)
        for name in self.names:
            groups["".join(name.casefold().split())].append(name)
        return [group for group in groups.values() if len(group) > 1]


class Columns:
    """`head` has the first cells of each column, and `index` those that the file itself marks as labels.

    `data` are the columns that are read, in order. They are `numbers`, or else have `levels`.
    """

    def __init__(
        self, head: list[list[str]], names: list[str] | None, request: Request, index: Sequence[int] = ()
    ) -> None:
        self.head, self.names, self._request, width = head, names, request, len(head)
        categories = find_columns(request.dummies, names, width) if request.dummies else []
        picked = find_columns(request.name, names, width) if request.name is not None else None
        empty = {place for place, cells in enumerate(head) if not any(cells) and not (names and names[place])}
        doubtful: list[int] = []
        if request.labels is not None:
            labels = [] if request.labels in ("none", "0") else find_columns(request.labels, names, width)
        else:
            filled = {place: cells for place, cells in enumerate(head) if place not in empty and place not in index}
            are_all_needed = len(filled) <= 3 and lists_triplets(names, request)
            labels, doubtful = ([], []) if are_all_needed else find_labels(filled, names)
            labels = [*index, *labels]
        self.labels = [place for place in labels if place not in categories + (picked or [])]
        self.empty = sorted(empty) if picked is None else []
        if picked is None and (doubtful := [place for place in doubtful if place not in categories]):
            raise ValueError(
                f"{describe(doubtful[0], names)} could be row numbers or data: say {self._as_labels(doubtful)} "
                f"if it names the rows, or else {self._as_labels([])}"
            )
        self.data = picked or [place for place in range(width) if place not in empty and place not in self.labels]
        self.data += [place for place in dict.fromkeys(categories) if place not in self.data]
        if not self.data:
            raise ValueError(f"all its columns are labels: if not, say {request.flag('labels')} none")
        self.levels = {place: Levels(bool(request.drops_missing)) for place in categories}
        self.numbers = [place for place in self.data if place not in self.levels]
        # Labels of the user's own pair the rows before a library's row numbers do.
        self._keys = [p for p in self.labels if not (names and is_index_heading(names[p]))] or self.labels[-1:]
        others = set(range(width)) - set(self.numbers) - empty
        self._caption = min(others, key=lambda place: (not any(map(is_word, head[place])), place), default=None)
        self._row_labels, self._captions, self._height = list[str](), dict[int, str](), 0

    def _as_argument(self, places: Sequence[int]) -> str:
        names = self.names or [""] * len(self.head)
        is_plain = [bool(re.fullmatch(r"\w[^,]*", names[place])) and names.count(names[place]) == 1 for place in places]
        words = [names[place] if plain else str(place + 1) for place, plain in zip(places, is_plain, strict=True)]
        return shlex.quote(",".join(words) or "none")

    def _as_labels(self, places: Sequence[int]) -> str:
        """The flag replaces what was found without it, so that is named again."""
        return f"{self._request.flag('labels')} {self._as_argument(sorted({*self.labels, *places}))}"

    def holds_words(self, place: int) -> bool:
        cells = [cell for cell in self.head[place] if cell.lower() not in NO_NUMBER and not if_grouped(cell)]
        return bool(cells) and (not any(map(is_number, cells)) or sum(map(is_word, cells)) > 1)

    def if_words(self, place: int) -> str:
        """The advice for all columns like this one, so that one more run will do."""
        request, cells = self._request, self.head[place]
        served = {k for k, name in enumerate(self.names or ()) if name in request.others}
        wordy = sorted({place, *filter(self.holds_words, self.numbers)} - served)
        if place in served:
            return ""
        which, advice = "that column" if len(wordy) == 1 else f"{len(wordy)} columns with words", ""
        if re.search(r"\d[.,]\d|[$€£%]", cells[0]) and not any(map(is_word, cells)):
            advice = ". Write it as a plain number"
        elif request.role == "M" and request.drops_missing is not None:
            advice += ". It repeats words" * (len(set(cells)) < len(cells) and all(map(is_word, cells)))
            advice += f". To fit {which} as categories, say --dummies {self._as_argument([*self.levels, *wordy])}"
        return advice + self.if_unwanted(wordy)

    def if_unwanted(self, places: list[int]) -> str:
        is_possible = self._request.name is None and len(places) < len(self.data)
        return f". To leave {'it' if len(places) == 1 else 'them'} out, say {self._as_labels(places)}" * is_possible

    def codes(self, words: Callable[[int], list[str]], where: Callable[[int], str]) -> dict[int, Array]:
        """For each category, from its `words` in some rows."""
        found = {}
        for place, levels in self.levels.items():
            try:
                found[place] = np.fromiter(map(levels.__getitem__, words(place)), float)
            except ValueError as error:
                cell = error.args[0]
                spot = f"{where(words(place).index(cell))}, {describe(place, self.names)}"
                if cell == UNSAVED_FORMULA:
                    raise ValueError(f"{spot} is {UNSAVED}") from None
                advice = self._request.if_missing() + f", or rename the level {cell!r}" * bool(cell.strip())
                raise NotFiniteError(spot + advice) from None
        return found

    def take(self, numbers: Array, codes: dict[int, Array], words: Callable[[int], list[str]]) -> Array:
        """The data of the next rows. `words` gives the cells of any column that is not read."""
        self._row_labels += map(" ".join, zip(*(map(as_label, words(place)) for place in self._keys), strict=True))
        if self._caption is not None and self._caption not in codes and len(numbers):
            cells = words(self._caption)
            if totals := set(TOTAL.findall("\n".join(cells))):
                self._captions |= {self._height + row: cell.strip() for row, cell in enumerate(cells) if cell in totals}
        self._height += len(numbers)
        if not codes:
            return numbers
        columns = dict(zip(self.numbers, numbers.T, strict=True)) | codes
        return np.column_stack([columns[place] for place in self.data])

    def described(self, found: Found) -> Found:
        names = self.names
        if self._caption in self.levels:
            codes = found.values[:, self.data.index(self._caption)]
            totals = {code: level for level, code in self.levels[self._caption].names.items() if TOTAL.fullmatch(level)}
            self._captions = {int(row): totals[codes[row]] for row in np.flatnonzero(np.isin(codes, list(totals)))}
        for place, levels in self.levels.items():
            if alike := levels.alike():
                self._request.notes.append(
                    f"in {describe(place, names)}, levels that differ only in case or spaces are kept apart: "
                    + listed(" and ".join(map(repr, group)) for group in alike)
                )
        labels = {place: f"{describe(place, names)} (labels)" for place in self.labels}
        numeric = [label for place, label in labels.items() if any(map(is_number, self.head[place]))]
        return replace(
            found, names=names and [names[place] for place in self.data], labels=self._row_labels or None,
            label_heading=names[self._keys[0]] if names and self._keys else None,
            set_aside=[*found.set_aside, *labels.values(), *(f"{describe(p, names)} (empty)" for p in self.empty)],
            numbers_aside=found.numbers_aside + numeric, columns=[place + 1 for place in self.data],
            levels={place + 1: list(levels.names) for place, levels in self.levels.items()},
            captions=self._captions,
        )  # fmt: skip
