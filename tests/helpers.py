"""What many tests share."""

import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import kacz

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
DTYPES = (np.float32, np.float64, np.complex64, np.complex128)
STORAGES = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "operator": aslinearoperator,
    "source": lambda matrix: kacz.RowSource(matrix.__getitem__, matrix.shape, matrix.dtype),
}


def norm(array):
    """The 2-norm of all entries, safe from overflow."""
    return float(scipy.linalg.norm(np.ravel(array))) if np.size(array) else 0.0


def error(x, reference):
    return norm(np.asarray(x) - reference) / norm(reference)


def eps(dtype):
    return float(np.finfo(dtype).eps)


def default_rtol(dtype):
    return 1e-5 if eps(dtype) > 1e-10 else 1e-10


def normal(rng, shape, dtype=float):
    rng = np.random.default_rng(rng)
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else values).astype(dtype)


def system(shape, kappa=10, dtype=float, rank=None, noise=0.0, seed=0):
    """(M, b) with b = Mx for a random x, plus relative noise."""
    matrix = kacz.gallery.conditioned(shape, kappa, rank=rank, dtype=dtype, rng=seed)
    b = matrix @ normal(seed + 1, matrix.shape[1], dtype)
    return matrix, b + noise * norm(b) / max(len(b), 1) ** 0.5 * normal(seed + 2, len(b), dtype)


def solve(matrix, b, **options):
    """Mx = b, seeded."""
    return kacz.solve(matrix, b, **{"adjoint": False, "rng": 0, **options})


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), caught


def lstsq(matrix, b):
    """LAPACK's least-norm solution in double precision, with the rank that the input's precision shows."""
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    return np.linalg.lstsq(
        dense.astype(np.promote_types(dense.dtype, float)), b, rcond=max(dense.shape) * eps(dense.dtype)
    )[0]


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the public test data is absent: no ../shared/data/{name}")
    return DATA / name


def load(name):
    """A matrix of the public data, as CSR, or a vector."""
    read = scipy.io.mmread(data_file(f"{name}.mtx"), spmatrix=False)
    read = sparse.csr_array(read, dtype=np.promote_types(read.dtype, float))
    return read.toarray().ravel() if read.shape[1] == 1 else read


def peak_memory(function):
    function()  # so that loading the kernels is not counted
    tracemalloc.start()
    result = function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


def differences(n, order=1):
    matrix = sparse.eye_array(n, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


def grid(n, dimension=2):
    """The Poisson matrix with zero boundary values."""
    matrix = line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    for _ in range(dimension - 1):
        matrix = sparse.kronsum(matrix, line)
    return sparse.csr_array(matrix)


def grid_eigenvalues(n, dimension):
    line = 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
    return sum(np.meshgrid(*[line] * dimension)).ravel()


def gradients(n):
    """Those of an n×n image."""
    steps, same = differences(n), sparse.eye_array(n)
    return sparse.csr_array(sparse.vstack([sparse.kron(steps, same), sparse.kron(same, steps)]))


def stages(result):
    return [stage.name for stage in result.stages]


def methods(result):
    """The stages' names without the orth and the acceleration that they used."""
    return [name.partition(" with ")[0] for name in stages(result)]


def wrong_rank(result, rank, options):
    """None is right too, unless the solve has ended with a complete factor of a plain problem."""
    last = result.stages[-1].name if result.stages else ""
    is_complete = any(name in last for name in ("dense QR", "complete pivoting", "Householder"))
    may_be_unknown = not is_complete or options.get("damp") or {"bounds", "callback"} & options.keys()
    is_right = result.rank == rank or (result.rank is None and may_be_unknown)
    return None if is_right else f"rank {result.rank}, but it is {rank}"


def dummies(codes):
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def weighted_gradients(shape, decades):
    """The squares of the weights span so many decades."""
    steps = kacz.gallery.gradient(shape)
    weights = 10 ** np.random.default_rng(0).uniform(-decades / 4, decades / 4, steps.shape[0])
    return sparse.csr_array(sparse.diags_array(weights) @ steps)


def laplacian(edges, grounded=0.0):
    """`grounded` is added to the first diagonal entry."""
    return sparse.csr_array(edges.T @ edges + sparse.diags_array(np.r_[grounded, np.zeros(edges.shape[1] - 1)]))
