"""Containers, archives and limits."""

import bz2
import gzip
import io
import json
import lzma
import sys
import tarfile
import zipfile
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from kacz._cli import inputs, main, reading
from kacz._cli.reading import matrix_market
from kacz._cli.reading.found import Request

from ..helpers import error, lstsq, normal, peak_memory
from .files import CSV, MTX, B, M, X, saved

B_MTX = "%%MatrixMarket vector array real general\n3\n1.5\n-2.25\n3.0\n"
SYMMETRIC = np.array([[4.0, -1, 0], [-1, 5, -2], [0, -2, 6]])
RSA = """A title                                                                 KEY
             4             1             1             1             1
RSA                        3             3             5             0
(4I1)           (5I1)           (1P,5D10.3)         (3F5.2)
F                          1             0
1356
12233
 4.000D+00-1.000D+00 5.000D+00-2.000D+00 0.600+001
 1.50-2.25 3.00
"""


def tar(members, mode="w:gz"):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=mode) as archive:
        for name, text in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(text)
            archive.addfile(info, io.BytesIO(text.encode()))
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return file.getvalue()


def hdf5(is_matlab=False, **arrays):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512 * is_matlab) as root:
        for name, array in arrays.items():
            if sparse.issparse(array):
                group = root.create_group(name)
                names = ("data", "ir", "jc") if is_matlab else ("data", "indices", "indptr")
                group.update(zip(names, (array.data, array.indices, array.indptr), strict=True))
                group.attrs.update(
                    {"MATLAB_sparse": 3} if is_matlab else {"encoding-type": "csc_matrix", "shape": (3, 3)}
                )
            else:
                root[name] = np.atleast_2d(array).T if is_matlab else array
    return b"MATLAB 7.3 MAT-file" + file.getvalue()[19:] if is_matlab else file.getvalue()


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        for name, values in sheets.items():
            pd.DataFrame(values).to_excel(book, sheet_name=name, header=False, index=False, startrow=2, startcol=1)
    return file.getvalue()


def octave(name, kind, sizes, body):
    return f"# name: {name}\n# type: {kind}\n{sizes}{body}\n\n"


PAIRS = np.dtype([("real", float), ("imag", float)])
BOTH_IN_ONE = {
    "suite.tar.gz": tar({"X/X.mtx": MTX, "X/X_b.mtx": B_MTX, "X/X_coord.mtx": B_MTX, "X/._X.mtx": "junk"}),
    "suite.tar.xz": tar({"M.csv": CSV, "b.mtx": B_MTX}, "w:xz"),
    "files.zip": zipped({"M.mtx": MTX, "rhs.txt": "1.5 -2.25 3"}),
    "plain.h5": hdf5(**{"run/A": M, "run/b": B, "run/t": B + 1}),
    "sparse.h5.gz": gzip.compress(hdf5(K=sparse.csc_array(M), b=B)),
    "dense73.mat": hdf5(True, A=M, b=B),
    "complex73.mat": hdf5(True, A=M.astype(complex).view(PAIRS), b=B),
    "sparse73.mat": hdf5(True, A=sparse.csc_array(M), b=B),
    "packed.mat": saved(scipy.io.savemat, {"A": M, "b": B, "notes": np.array([1, "a"], object)}, do_compression=True),
    "version4.mat": saved(scipy.io.savemat, {"A": M, "b": B}, format="4"),
    "pickle-beside.npz": saved(np.savez, A=M, B=B, t=B + 1, settings=np.array({"a": 1})),
    "sheets.xlsx": workbook(b=B, M=M),
    "octave.mat": octave("A", "sparse matrix", "# nnz: 6\n# rows: 3\n# columns: 3\n", MTX.split("\n", 3)[3])
    + octave("b", "complex matrix", "# rows: 3\n# columns: 1\n", "(1.5,0)\n(-2.25,0)\n(3,0)"),
}


@pytest.mark.parametrize("name", BOTH_IN_ONE)
def test_one_file_that_holds_both(kacz, name):
    status, out, complaint = kacz("--json", matrix=(name, BOTH_IN_ONE[name]), b=(name, BOTH_IN_ONE[name]))
    assert status == 0, complaint
    assert error(json.loads(out)["x"], X) < 1e-12
    assert json.loads(out)["read"]["b"]["taken"]
    assert [path.name for path in Path().iterdir()] == [name]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("content", [MTX.encode(), CSV.encode(), saved(np.save, M)])
def test_any_compression_also_on_standard_input(kacz, pack, content, monkeypatch, capsys):
    assert error(json.loads(kacz("--json", matrix=("M", pack(content)))[1])["x"], X) < 1e-12
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(content))))
    main(["solve", "-", "b.txt", "--json"])
    assert error(json.loads(capsys.readouterr().out)["x"], X) < 1e-12


def test_harwell_boeing_as_scipy_and_as_fortran_write_it(kacz):
    text = io.StringIO()
    scipy.io.hb_write(text, sparse.csc_array(M))
    assert error(json.loads(kacz("--json", matrix=("M.rua", text.getvalue()))[1])["x"], X) < 1e-12
    found = json.loads(kacz("--json", matrix=("M.rsa", RSA), b=("M.rsa", RSA))[1])
    assert error(found["x"], np.linalg.solve(SYMMETRIC, B)) < 1e-9
    assert "claims 5 values" in kacz(matrix=("M.rsa", RSA[:-30]))[2]


def test_an_unknown_vector_is_not_taken_for_b(kacz):
    content = saved(scipy.io.savemat, {"A": M, "svals": B})
    assert "FILE:NAME" in kacz(matrix=("a.mat", content), b=("a.mat", content))[2]
    assert kacz(matrix=("a.mat", content), b=("a.mat:svals", content))[0] == 0


@pytest.mark.parametrize(("module", "name"), [("h5py", "plain.h5"), ("openpyxl", "sheets.xlsx")])
def test_a_missing_reader_is_named(kacz, monkeypatch, module, name):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, complaint = kacz(matrix=(name, BOTH_IN_ONE[name]))
    assert (status, module in complaint, "kacz[" in complaint) == (2, True, True)


def market(text):
    """As a large file is read."""
    with mock.patch.object(matrix_market, "_FEW_ENTRIES", 0):
        return matrix_market.read_matrix_market(io.BytesIO(text.encode()), Request("M", 2**30)).values


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("line_end", ["\n", " % so NumPy reads it\n"])
def test_matrix_market_agrees_with_scipy(symmetry, wrap, line_end):
    half = np.tril(normal(0, (5, 5), complex if symmetry == "hermitian" else float), -1)
    matrix = half + {"general": 2, "skew-symmetric": -1}.get(symmetry, 1) * half.conj().T
    *head, body = saved(scipy.io.mmwrite, wrap(matrix), symmetry=symmetry).decode().split("\n", 3)
    assert np.array_equal(sparse.coo_array(market("\n".join([*head, body.replace("\n", line_end)]))).toarray(), matrix)


@given(st.lists(st.text("0123.-+eE", max_size=6), min_size=2, max_size=4))
def test_no_entry_is_read_otherwise_than_python_reads_it(cells):
    text = f"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 1 0\n{' '.join(['2', *cells])}\n"
    try:
        column, value = map(float, " ".join(cells).split())
    except ValueError:
        column = value = 0
    if column in (1, 2, 3):
        assert market(text).toarray()[1, int(column) - 1] == value
    else:
        with pytest.raises(ValueError, match="line 4"):
            market(text)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.csv", lambda: CSV * 10**5),
        ("short-numbers.csv", lambda: "1,2,3\n" * 10**5),
        ("packed.csv.gz", lambda: gzip.compress(CSV.encode() * 10**6)),
        ("packed.csv.xz", lambda: lzma.compress(b"\n" * 10**7, preset=0)),
        ("archive.zip", lambda: zipped({"M.csv": CSV * 10**5})),
        ("packed.npz", lambda: saved(np.savez_compressed, np.zeros((1000, 1000)))),
        ("packed.mat", lambda: saved(scipy.io.savemat, {"P": {"A": np.zeros((1000, 1000))}}, do_compression=True)),
        ("packed.parquet", lambda: saved(pd.DataFrame({"a": np.zeros(10**6)}).to_parquet)),
    ],
)
def test_input_past_the_limit_is_refused(kacz, name, content):
    status, _, complaint = kacz("--max-input", "1M", matrix=(name, content()))
    assert (status, "1.0 MiB; --max-input" in complaint) == (2, True), complaint


def test_running_out_of_memory_is_called_that(kacz, monkeypatch):
    monkeypatch.setattr(reading, "read_table", lambda *_: np.empty(2**55))
    assert kacz()[2] == "kacz: error: out of memory (while reading M.csv)\n"


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--adjoint", "--intercept"]])
@pytest.mark.parametrize("kind", ["C.npy", "F.npy", "h5", "mat"])
def test_a_large_matrix_is_solved_from_disk(kacz, kind, flags, monkeypatch, capsys):
    matrix, b = normal(0, (20_000, 60)), normal(1, 20_000)
    stored = matrix.T if flags else matrix
    content = saved(np.save, np.asarray(stored, order=kind[0])) if "npy" in kind else hdf5(kind == "mat", A=stored)
    Path("M").write_bytes(content)
    np.save("b.npy", b)
    monkeypatch.setattr(inputs, "_LARGE", 2**20)
    _, peak = peak_memory(lambda: main(["solve", "M", "b.npy", "--memory", "2M", "-o", "x.npy", *flags]))
    assert "solved from disk" in capsys.readouterr().out
    assert peak < matrix.nbytes / 2
    assert error(np.load("x.npy"), lstsq(np.column_stack([np.ones(20_000), matrix]) if flags else matrix, b)) < 1e-9


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("", "", ""), ("2 2 ", "2 2.0 ", ""), ("1.25", "1.2x5", "line 6"), ("general", "symmetric", "both sides")],
)
def test_a_large_file_is_handed_to_scipy_only_if_it_is_clean(kacz, monkeypatch, old, new, cause):
    monkeypatch.setattr(matrix_market, "_FEW_ENTRIES", 0)
    _, out, complaint = kacz("--json", matrix=("M.mtx", MTX.replace(old, new)))
    assert cause in complaint if cause else error(json.loads(out)["x"], X) < 1e-12
