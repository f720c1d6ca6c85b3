"""Matrix Market files. SciPy's reader stops at a number's first odd character, so entries are checked first."""

import io
import re
from typing import Any

import numpy as np

from .limits import require_room
from .text import with_e_exponents

_HEAD = re.compile(r"\s*([^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)\n?")
_VALUES_AN_ENTRY = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}


def _first_bad_line(body: str, width: int) -> tuple[int, str] | None:
    for number, line in enumerate(body.split("\n")):
        fields = line.partition("%")[0].split()
        try:
            if fields and len([float(field) for field in fields]) != width:
                return number, line
        except ValueError:
            return number, line
    return None


def parse_matrix_market(text: str) -> Any:
    import scipy.io
    import scipy.sparse

    head = _HEAD.match(text)
    words, sizes = (head[1].lower().split(), head[2].split()) if head else ([], [])
    if head is None or len(words) != 5 or words[2] not in ("coordinate", "array") or words[3] not in _VALUES_AN_ENTRY:
        raise ValueError("its first line should be like '%%MatrixMarket matrix coordinate real general'")
    _, _, layout, field, symmetry = words
    sparse = layout == "coordinate"
    if len(sizes) != 2 + sparse or not all(size.isdecimal() for size in sizes):
        raise ValueError(f"it is truncated, or its size line is not {2 + sparse} whole numbers: {head[2].strip()!r}")
    height, width, *listed = map(int, sizes)
    if symmetry != "general" and height != width:
        raise ValueError(f"it is marked {symmetry}, but is {height}×{width}")
    triangle = height * (height - 1 if symmetry == "skew-symmetric" else height + 1) // 2
    expected = listed[0] if sparse else height * width if symmetry == "general" else triangle
    require_room(24 * expected if sparse else 8 * height * width, (height, width))

    body, columns = with_e_exponents(text[head.end() :]), 2 * sparse + _VALUES_AN_ENTRY[field]
    body = re.sub(r"(?<=\d),(?=\d)", ".", body) if "," in body and "." not in body else body
    try:
        entries = np.loadtxt(io.StringIO(body), comments="%", ndmin=2)
    except ValueError:
        entries = None
    if entries is None or (len(entries) and entries.shape[1] != columns):
        number, line = _first_bad_line(body, columns) or (0, "")
        cause = "it is truncated, or " if not body.endswith("\n") and body.endswith(line) else ""
        raise ValueError(
            f"{cause}line {head[0].count(chr(10)) + number + 1} is not {columns} numbers: {line.strip()!r}"
        )
    if len(entries) != expected:
        cause = "it is truncated: " if len(entries) < expected else ""
        raise ValueError(f"{cause}its header claims {expected} entries, but it has {len(entries)}")
    if expected == 0:
        return scipy.sparse.coo_array((height, width))
    if (
        sparse
        and symmetry != "general"
        and (entries[:, 0] < entries[:, 1]).any()
        and (entries[:, 0] > entries[:, 1]).any()
    ):
        raise ValueError(f"it is marked {symmetry}, but lists entries on both sides of the diagonal")
    body = re.sub(r"(?m)%.*|^[ \t]+|(?<![eE])\+", "", body)
    banner = f"%%MatrixMarket matrix {layout} {'real' if field == 'integer' else field} {symmetry}\n{' '.join(sizes)}\n"
    return scipy.io.mmread(io.StringIO(banner + re.sub(r"\n{2,}", "\n", body).lstrip() + "\n"), spmatrix=False)
