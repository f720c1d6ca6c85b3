"""Writing results, atomically and never over an input."""

import csv
import gzip
import io
import os
import secrets
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._base.interrupts import unfinished_files
from .._base.types import Array

OUTPUT_FORMATS = (".mtx", ".mtx.gz", ".npy", ".npz", ".mat", ".csv", ".tsv", ".txt")
NAMED_FORMATS = (".npz", ".mat", ".csv", ".tsv", ".txt")
PLOT_FORMATS = (".png", ".svg", ".pdf")


def check_destination(name: str, formats: tuple[str, ...], inputs: Sequence[Path]) -> Path:
    """The file that `name` stands for, checked before any work is done."""
    path = Path(os.path.realpath(name))
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{name} is an input file, and will not be overwritten")
    if not name.lower().endswith(formats):
        raise ValueError(f"cannot tell the format of {name}: end its name with one of {', '.join(formats)}")
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot write {name}: it is not a regular file")
    if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):  # root may write to any
        raise ValueError(f"cannot write {name}: it is read-only")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {name}: {path.parent} is not a writable directory")
    return path


def write_atomically(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Whatever happens, `path` holds either its old content or the whole of the new."""
    scratch = path.with_name(f".kacz-{secrets.token_hex(6)}.part")
    unfinished_files.add(scratch)
    try:
        with open(scratch, "xb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
        unfinished_files.discard(scratch)


def text_lines(x: Array, delimiter: str) -> list[str]:
    rows = x[:, None] if x.ndim == 1 else x
    return [delimiter.join(repr(value).strip("()") for value in row) for row in rows.tolist()]


def as_text_cell(name: str) -> str:
    """A spreadsheet takes a cell that begins with one of these for a formula, even in quotes."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _named_table(x: Array, delimiter: str, names: list[str], sides: list[str] | None) -> str:
    text, lines = io.StringIO(), [line.split(" ") for line in text_lines(x, " ")]
    header = ["x"] if x.ndim == 1 else sides or [f"x{k + 1}" for k in range(x.shape[1])]
    rows = [["name", *map(as_text_cell, header)]]
    rows += [[as_text_cell(name), *line] for name, line in zip(names, lines, strict=True)]
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def write_array(path: Path, name: str, x: Array, names: list[str] | None, sides: list[str] | None) -> None:
    """Write x in the format that the extension of `name` asks for, with any names of unknowns and right-hand sides."""
    import scipy.io

    columns, extension = x[:, None] if x.ndim == 1 else x, name.lower().rsplit(".")[-1]

    def write(file: BinaryIO) -> None:
        if extension == "npy":
            np.save(file, x)
        elif extension == "npz":
            np.savez(file, x=x) if names is None else np.savez(file, x=x, names=names)
        elif extension == "mat":
            scipy.io.savemat(
                file, {"x": columns} | ({} if names is None else {"names": np.array(names, object)[:, None]})
            )
        elif extension == "mtx":
            scipy.io.mmwrite(file, columns, symmetry="general")
        elif extension == "gz":
            with gzip.GzipFile("", "wb", fileobj=file) as packed:
                scipy.io.mmwrite(packed, columns, symmetry="general")
        else:
            delimiter = {"csv": ",", "tsv": "\t", "txt": " "}[extension]
            plain = (line + "\n" for line in text_lines(x, delimiter))
            file.write(("".join(plain) if names is None else _named_table(x, delimiter, names, sides)).encode())

    write_atomically(path, write)
