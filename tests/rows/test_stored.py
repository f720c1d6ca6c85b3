"""Rows on disk, and rows on request."""

import subprocess
import sys

import dask.array
import h5py
import numpy as np
import pytest
import zarr
from threadpoolctl import threadpool_info, threadpool_limits

import kacz
from kacz._rows import dense
from kacz._rows.stored import StoredRows

from ..helpers import error, lstsq, norm, peak_memory, solve, system


@pytest.fixture(params=["memmap", "hdf5", "zarr"])
def store(request, tmp_path):
    def save(array):
        if request.param == "memmap":
            np.save(tmp_path / "a.npy", np.ascontiguousarray(array))
            return np.load(tmp_path / "a.npy", mmap_mode="r")
        if request.param == "zarr":
            return zarr.create_array(tmp_path / "a.zarr", data=array, chunks=tuple(min(n, 500) for n in array.shape))
        files.append(h5py.File(tmp_path / "a.h5", "w"))
        return files[-1].create_dataset("a", data=array)

    files = []
    yield save
    for file in files:
        file.close()


def counting_source(matrix):
    read = []
    return kacz.RowSource(lambda ids: read.append(len(ids)) or matrix[ids], matrix.shape, matrix.dtype), read


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(("shape", "noise"), [((1500, 20), 0), ((1500, 20), 0.1), ((30, 200), 0), ((80, 80), 0)])
@pytest.mark.slow
def test_arrays_on_disk_in_both_conventions(store, shape, noise, adjoint):
    matrix, b = system(shape, 1e3, complex, noise=noise)
    result = solve(store(matrix.conj().T if adjoint else matrix), b, adjoint=adjoint, memory=2**21)
    assert result.converged
    assert error(result, lstsq(matrix, b)) < 1e-7


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.slow
def test_the_matrix_is_never_copied_whole(store, adjoint):
    matrix, b = system((20_000, 100), 1e6)
    stored = store(matrix.T if adjoint else matrix)
    result, peak = peak_memory(lambda: solve(stored, b, adjoint=adjoint, memory=2**22))
    assert norm(b - matrix @ result.x) <= 1e-10 * norm(b)
    assert peak < matrix.nbytes / 3


def test_nan_on_disk_is_found(store):
    matrix, b = system((600, 10))
    matrix[555, 3] = np.nan
    with pytest.raises(ValueError, match=r"A contains NaN.*row 555"):
        solve(store(matrix), b, memory=2**16)


@pytest.mark.parametrize("kind", ["ill-conditioned", "rare rows", "rank deficient"])
def test_a_consistent_tall_system_takes_three_passes(kind):
    matrix, b = system((6000, 50), 1e8, rank=30 if kind == "rank deficient" else None)
    if kind == "rare rows":
        matrix[:, :5] = 0
        matrix[-5:, :5] = np.eye(5)
        b = matrix.sum(axis=1)
    source, read = counting_source(matrix)
    assert norm(b - matrix @ solve(source, b, memory=2**20).x) <= 1e-10 * norm(b)
    assert sum(read) <= 3 * 6000


def test_a_kappa_that_already_holds_needs_no_sketch():
    matrix, b = system((600, 10), 2)
    result = solve(counting_source(matrix)[0], b, kappa=100)
    assert result.orth_steps == 0
    assert error(result, lstsq(matrix, b)) < 1e-9


def test_a_source_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"A\.rows returned shape"):
        solve(kacz.RowSource(lambda ids: np.ones((len(ids), 3)), (5, 4)), np.ones(5))


CAPPED = """
import resource, sys
import numpy as np, scipy.sparse, kacz

path, cap, (m, d) = sys.argv[1], 48 * 2**20, (100_000, 256)
matrix = np.lib.format.open_memmap(path, "w+", float, (m, d))
assert matrix.nbytes > 4 * cap
rng, mix = np.random.default_rng(0), kacz.gallery.conditioned(d, 1e4, rng=0)
for start in range(0, m, 5000):
    matrix[start : start + 5000] = rng.standard_normal((5000, d)) @ mix
matrix = np.load(path, mmap_mode="r")
b, noise = matrix @ rng.standard_normal(d), 1e-3 * rng.standard_normal(m)
kacz.solve(mix, b[:d])  # BLAS reserves its buffers on first use

in_use = next(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if line.startswith("VmData"))
resource.setrlimit(resource.RLIMIT_DATA, (in_use + cap, in_use + cap))
try:
    np.array(matrix)
    sys.exit("the cap is not enforced")
except MemoryError:
    pass
exact, noisy = (kacz.solve(matrix, side, adjoint=False, memory=cap // 2, rng=0) for side in (b, b + noise))
assert np.linalg.norm(b - matrix @ exact.x) <= 1e-10 * np.linalg.norm(b)
assert noisy.converged and np.linalg.norm((b + noise - matrix @ noisy.x) @ matrix) <= 1e-10 * np.linalg.norm(b)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set with Linux's RLIMIT_DATA")
@pytest.mark.slow
def test_a_system_four_times_an_enforced_memory_cap(tmp_path):
    subprocess.run([sys.executable, "-c", CAPPED, tmp_path / "big.npy"], check=True, timeout=300)
    (tmp_path / "big.npy").unlink()


class LazyVariable:
    """Like a netCDF variable: the mask appears only in what is read."""

    def __init__(self, array):
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, index):
        return self._array[index]

    def __array__(self, dtype=None, copy=None):
        return self._array


def lazily(array):
    return dask.array.from_array(array, chunks=20, asarray=False)


MASK_CARRIERS = {
    "dask": lazily,
    "variable": LazyVariable,
    "list of rows": list,
    "source": lambda array: kacz.RowSource(array.__getitem__, array.shape),
    "source of lists": lambda array: kacz.RowSource(lambda ids: [array[i] for i in ids], array.shape),
}


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("carrier", MASK_CARRIERS)
def test_a_mask_is_refused_however_the_matrix_is_read(carrier, adjoint):
    matrix, b = system(30)
    masked = np.ma.masked_array(matrix.T if adjoint else matrix, mask=False)
    assert error(solve(MASK_CARRIERS[carrier](masked), b, adjoint=adjoint), lstsq(matrix, b)) < 1e-8
    masked[25, 3] = np.ma.masked
    with pytest.raises(ValueError, match=r"^A has masked entries"):
        solve(MASK_CARRIERS[carrier](masked), b, adjoint=adjoint)


@pytest.mark.parametrize("carrier", [lazily, LazyVariable, list])
@pytest.mark.parametrize("name", ["b", "x0", "weights"])
def test_a_mask_is_refused_in_a_lazy_vector(name, carrier):
    matrix, b = system(30)
    with pytest.raises(ValueError, match=f"^{name} has masked entries"):
        kacz.solve(matrix, **{"b": b, name: carrier(np.ma.masked_array(np.ones(30), mask=np.arange(30) == 7))})


@pytest.mark.parametrize(("count", "is_computed", "is_serial"), [(1, True, True), (64, True, False), (1, False, False)])
def test_the_threads_of_a_row_function_have_the_cores_to_themselves(monkeypatch, count, is_computed, is_serial):
    def threads():
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    rng, theirs, ours, multiply = np.random.default_rng(0), set(), set(), dense.long_product
    matrix, x, y = rng.standard_normal((600, 500)), rng.standard_normal((count, 500)), rng.standard_normal((count, 600))
    source = kacz.RowSource(lambda ids: theirs.add(threads()) or matrix[ids], matrix.shape)
    rows = StoredRows(source if is_computed else matrix, False, matrix.dtype, None, "A")
    monkeypatch.setattr(dense, "long_product", lambda *given: ours.add(threads()) or multiply(*given))
    with threadpool_limits(2):
        if threads() < 2:
            pytest.skip("BLAS has one thread")
        found = rows.apply(x), rows.adjoint(y), rows.residual_and_gradient(y, x)[1]
        assert (threads(), ours, theirs) == (2, {1 if is_serial else 2}, {2} if is_computed else set())
    for image, plain in zip(found, (x @ matrix.T, y @ matrix, (y - x @ matrix.T) @ matrix), strict=True):
        assert error(image, plain) < 1e-14
