"""Optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:  # mpi4py raises RuntimeError when it finds no MPI library
        library = ", and an MPI library such as the mpich wheel" if extra == "mpi" else ""
        raise ImportError(
            f"this needs {module.split('.')[0]}{library}: install the extra kacz[{extra}], "
            f'with pip install ".[{extra}]" in a checkout ({error})'
        ) from error
