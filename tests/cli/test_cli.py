"""The command line, and files as people save them."""

import gzip
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from kacz._cli.reading import Files
from kacz._cli.reading.found import Request

from ..helpers import error, system
from .files import CSV, MTX, B, M, X, saved

SAME_MATRIX = {
    "clean.mtx": MTX,
    "packed.mtx.gz": gzip.compress(MTX.encode()),
    "array.mtx": saved(scipy.io.mmwrite, M),
    "windows.mtx": MTX.replace("\n", "\r\n\r\n").encode("utf-16"),
    "fortran.mtx": "\ufeff" + MTX.replace("1.25", "  +0.125D+01").replace("4.0", "40.0d-1").rstrip(),
    "a.npy": saved(np.save, M),
    "sparse.npz": saved(sparse.save_npz, sparse.csr_array(M)),
    "named.npz:K": saved(np.savez, K=M, L=2 * M),
    "a.mat": saved(scipy.io.savemat, {"stiffness": M, "load": B, "title": "text"}),
    "struct.mat": saved(scipy.io.savemat, {"Problem": {"A": sparse.csc_array(M), "b": B}}),
    "bom.csv": "\ufeff" + CSV.replace("\n", "\r\n"),
    "utf16.txt": CSV.replace(",", "\t").encode("utf-16"),
    "bare-utf16.txt": CSV.encode("utf-16-be"),
    "header.csv": "Run 3, März 2024\n\nx1,x2,x3\n".encode("cp1252") + CSV.encode() + b",,\n",
    "german.csv": "sep=;\na;b;c\n" + CSV.replace(",", ";").replace(".", ",").replace("\n", ";\n"),
    "spaces.txt": "# comment\n" + CSV.replace(",", "   ").replace(".", ","),
    "quoted.csv": '"2,5","1,0","0,0"\n"0,0","1,25","−1,0"\n"0,5","0,0","4,0"\n',
    "fortran.dat": CSV.replace(",", "D0 ").replace("1.25D0", "12.5d-1"),
    "columns.csv": "0,1,2\n" + CSV,
    "indexed.csv": ",0,1,2\n" + "".join(f"{n},{line}\n" for n, line in enumerate(CSV.split())),
    "labelled.csv": "name,a,b,c\n" + "".join(f"eq{n},{line}\n" for n, line in enumerate(CSV.split())),
}


@pytest.mark.parametrize("name", SAME_MATRIX)
def test_every_spelling_of_the_matrix_gives_the_same_answer(kacz, name):
    status, out, _ = kacz("--json", matrix=(name, SAME_MATRIX[name]))
    assert status == 0
    assert error(json.loads(out)["x"], X) < 1e-9


@pytest.mark.parametrize(
    "b",
    [
        ("b.csv", "1.5,-2.25,3.0"),
        ("b.csv", "b\n1,5\n-2,25\n3\n"),
        ("b.txt", "1,5 -2,25 3,0"),
        ("b.mat", SAME_MATRIX["struct.mat"]),
        ("b.mtx", saved(scipy.io.mmwrite, sparse.coo_array(B[None]))),
    ],
)
def test_every_spelling_of_b(kacz, b):
    assert error(json.loads(kacz("--json", b=b)[1])["x"], X) < 1e-12


def test_an_ambiguous_comma_asks_and_obeys(kacz):
    b = ("b.csv", "1,5\n-2,25\n3,0\n")
    status, _, err = kacz(b=b)
    assert status == 2
    assert "--decimal" in err
    assert error(json.loads(kacz("--json", "--decimal", "comma", b=b)[1])["x"], X) < 1e-12
    assert np.shape(json.loads(kacz("--json", "--decimal", "point", b=b)[1])["x"]) == (3, 2)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


BAD_MATRIX = {
    "empty.csv": ("", "no numbers"),
    "typo.csv": (CSV.replace("1.0,0.0", "1.O,0.0"), "line 1"),
    "hole.csv": (CSV.replace("1.25", ""), "line 2: an empty cell"),
    "formula.csv": (CSV.replace("0.0,1.25", "#DIV/0!,1.25"), "line 2: '#DIV/0!'"),
    "cut.csv": (CSV[:-6], "truncated"),
    "nan.csv": (CSV.replace("4.0", "nan"), "nan.csv contains NaN"),
    "thousands.csv": ("1.000,5;2\n3;4\n", "thousands"),
    "cut.mtx": (MTX[:-8], "truncated"),
    "cut-in-a-line.mtx": (MTX[:-5], "truncated"),
    "junk.mtx": (MTX.replace("1.25", "1.2x5"), "line 6"),
    "headless.mtx": (MTX.split("\n", 1)[1], "%%MatrixMarket"),
    "huge.mtx": ("%%MatrixMarket matrix array real general\n9000000 9000000\n1\n", "GiB"),
    "huge-sparse.mtx": ("%%MatrixMarket matrix coordinate real general\n9000000000000 3 1\n1 1 1\n", "GiB"),
    "cut.mtx.gz": (gzip.compress(MTX.encode())[:-12], "truncated"),
    "cut.npy": (saved(np.save, M)[:-9], "truncated"),
    "huge.npy": (
        saved(np.lib.format.write_array_header_1_0, {"shape": (10**7, 10**7), "fortran_order": False, "descr": "<f8"}),
        "GiB",
    ),
    "cut.npz": (SAME_MATRIX["sparse.npz"][:-40], "truncated"),
    "cut.mat": (SAME_MATRIX["a.mat"][:200], "truncated"),
    "two.npz": (SAME_MATRIX["named.npz:K"], "FILE:NAME"),
    "pickled.npy": (saved(np.save, np.array([Trap()])), "pickled"),
    "pickled.npz": (saved(np.savez, np.array([Trap()])), "pickled"),
    "pickle.npy": (pickle.dumps(Trap()), "binary"),
    "wide.csv": ("1,2,3\n4,5,6\n", "add --adjoint"),
}


@pytest.mark.parametrize("name", BAD_MATRIX)
def test_bad_files_are_refused_with_the_cause(kacz, name):
    content, cause = BAD_MATRIX[name]
    status, out, err = kacz("-o", "x.npy", matrix=(name, content))
    assert (status, out) == (2, "")
    assert cause in err
    assert sorted(os.listdir()) == sorted([name, "b.txt"])


@pytest.mark.parametrize("extension", ["mtx", "mtx.gz", "npy", "npz", "mat", "csv", "tsv", "txt"])
def test_output_reads_back_exactly(kacz, extension):
    b = ("b.txt", "1+2i\n3\n-1j\n")
    report = json.loads(kacz("--json", "--adjoint", b=b)[1])
    status, out, _ = kacz("--adjoint", "-o", f"x.{extension}", b=b)
    with Files() as files:
        x = files.read(f"x.{extension}", Request("x0", 2**20)).values.ravel()
    assert status == 0
    assert out.startswith("Mᴴx = b: solved")
    assert np.array_equal(x, np.array(report["x"]) + 1j * np.array(report["x_imag"]))
    assert error(x, np.linalg.solve(M.T, [1 + 2j, 3, -1j])) < 1e-14


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_an_input_is_never_overwritten(kacz, link):
    kacz()
    if link:
        link("M.csv", "alias.csv")
    status, _, err = kacz("-o", "alias.csv" if link else "./M.csv")
    assert (status, Path("M.csv").read_text()) == (2, CSV)
    assert "input file" in err


def test_a_failed_write_keeps_the_old_output(kacz, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    Path("x.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert kacz("-o", "x.csv")[0] == 2
    assert (Path("x.csv").read_text(), sorted(os.listdir())) == ("old", ["M.csv", "b.txt", "x.csv"])


def test_not_converging_has_its_own_exit_status(kacz):
    matrix, b = system(30, 1e6)
    files = {"matrix": ("M.npy", saved(np.save, matrix)), "b": ("b.npy", saved(np.save, b))}
    status, out, _ = kacz("--no-orth", "--maxiter", "3", "--json", "--plot", "run.png", **files)
    assert (status, json.loads(out)["status"], json.loads(out)["phi"]) == (1, "sweep_limit", None)
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_progress_shows_only_on_a_terminal(kacz, monkeypatch):
    assert kacz()[2] == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "sweeps" in kacz()[2]


@pytest.mark.slow
def test_the_demo_as_a_module():
    lines = subprocess.run(
        [sys.executable, "-m", "kacz", "demo"], capture_output=True, text=True, check=True, timeout=300
    ).stdout.splitlines()
    assert lines[-2].startswith("without orth")
    assert lines[-2].endswith("sweep limit")
    assert lines[-1].endswith("solved")
    share, kappa = lines[-1].split()[2:4]
    assert (0 < int(share.rstrip("%")) < 30, 1 < float(kappa) < 5) == (True, True)


def test_a_row_of_rounding_error_is_named_and_rcond_drops_it(kacz):
    files = {"matrix": ("M.csv", "1,0,0\n0,1e-17,0\n0,0,2\n")}
    status, _, complaint = kacz(**files)
    assert (status, "warning" in complaint, "row 1" in complaint) == (0, True, True)
    status, printed, complaint = kacz("--rcond", "1e-12", "--json", **files)
    assert (status, complaint, json.loads(printed)["rank"]) == (0, "", 2)
    assert json.loads(printed)["x"] == pytest.approx([1.5, 0, 1.5])


def test_explain_tells_the_stages_in_text_and_in_json(kacz):
    assert "Began because" not in kacz()[1]
    assert "1. Kaczmarz with Householder QR" in kacz("--explain", "--adjoint")[1]
    assert "stages" not in json.loads(kacz("--json")[1])
    report = json.loads(kacz("--explain", "--json", "--adjoint")[1])
    assert [stage["sweeps"] for stage in report["stages"]] == [report["sweeps"]]
    assert report["explanation"].startswith("Mᴴx = b: 3 equations")
