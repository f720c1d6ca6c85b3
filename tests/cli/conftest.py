from pathlib import Path

import pytest

from kacz._cli import main

from .files import CSV


@pytest.fixture
def kacz(tmp_path, monkeypatch, capsys):
    """Write the files, and run kacz solve on them."""
    monkeypatch.chdir(tmp_path)

    def run(*flags, matrix=("M.csv", CSV), b=("b.txt", "1.5\n-2.25\n3.0\n")):
        for name, content in (matrix, b):
            Path(name.partition(":")[0]).write_bytes(content.encode() if isinstance(content, str) else content)
        return main(["solve", matrix[0], b[0], *flags]), *capsys.readouterr()

    return run
