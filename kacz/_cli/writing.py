"""Writing results, atomically and never over an input."""

import gzip
import os
import secrets
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._base.types import Array

OUTPUT_FORMATS = (".mtx", ".mtx.gz", ".npy", ".npz", ".mat", ".csv", ".tsv", ".txt")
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
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {name}: {path.parent} is not a writable directory")
    return path


def write_atomically(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Whatever happens, `path` holds either its old content or the whole of the new."""
    scratch = path.with_name(f".kacz-{secrets.token_hex(6)}.part")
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


def text_lines(x: Array, delimiter: str) -> list[str]:
    rows = x[:, None] if x.ndim == 1 else x
    return [delimiter.join(repr(value).strip("()") for value in row) for row in rows.tolist()]


def write_array(path: Path, name: str, x: Array) -> None:
    """Write x in the format that the extension of `name` asks for."""
    import scipy.io

    columns, extension = x[:, None] if x.ndim == 1 else x, name.lower().rsplit(".")[-1]

    def write(file: BinaryIO) -> None:
        if extension == "npy":
            np.save(file, x)
        elif extension == "npz":
            np.savez(file, x=x)
        elif extension == "mat":
            scipy.io.savemat(file, {"x": columns})
        elif extension == "mtx":
            scipy.io.mmwrite(file, columns, symmetry="general")
        elif extension == "gz":
            with gzip.GzipFile("", "wb", fileobj=file) as packed:
                scipy.io.mmwrite(packed, columns, symmetry="general")
        else:
            delimiter = {"csv": ",", "tsv": "\t", "txt": " "}[extension]
            file.write("".join(line + "\n" for line in text_lines(x, delimiter)).encode())

    write_atomically(path, write)
