"""Run under mpiexec by test_mpi. Every rank checks every answer against the serial one."""

import sys
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

import kacz
from benchmarks.traffic import counting
from kacz._boundary.mpi_team import MpiTeam
from kacz._orth.working import Orth
from kacz._policy.budget.rule import MARKUP

from .helpers import (
    differences,
    dummies,
    error,
    gradients,
    grid,
    laplacian,
    lstsq,
    methods,
    norm,
    normal,
    solve,
    stages,
    system,
    weighted_gradients,
    with_warnings,
)

COMM = MPI.COMM_WORLD
LAST = COMM.rank == COMM.size - 1


def my_rows(height, idle=None):
    working = [rank for rank in range(COMM.size) if rank != idle or COMM.size == 1]
    return (
        np.array_split(np.arange(height), len(working))[working.index(COMM.rank)]
        if COMM.rank in working
        else np.arange(0)
    )


def check(matrix, b, tolerance=1e-7, idle=None, weights=None, **options):
    mine = my_rows(matrix.shape[0], idle)
    result = kacz.mpi.solve(
        matrix[mine].conj().T, b[mine], rng=COMM.rank, weights=None if weights is None else weights[mine], **options
    )
    assert result.converged, result
    alone = solve(matrix, b, weights=weights, **options)
    assert error(result, alone.x) < tolerance, result
    assert None in (result.rank, alone.rank) or result.rank == alone.rank
    assert all(np.array_equal(x, result.x) for x in COMM.allgather(result.x))
    assert len({repr(seen) for seen in COMM.allgather((result.status, result.sweeps, result.phi))}) == 1
    return result


def dense_systems():
    for idle in (None, 0):
        check(*system(150, 1e5), tolerance=1e-5, idle=idle)
        check(*system((60, 140), 100, complex), idle=idle)
        check(*system((900, 40), 100), idle=idle)
        assert check(*system((900, 40), 100, noise=0.1), idle=idle).status is kacz.Status.LEAST_SQUARES
    check(*system((2, 5)))
    decay = np.c_[np.exp(-18.0 * np.arange(12)), 1e-5 * normal(0, (12, 2))]
    for stored in (decay, sparse.csr_array(decay)):
        assert "complete pivoting" in check(stored, decay @ [1, 2, -1] + 1e-8 * normal(1, 12)).explain()
    check(*system((70, 90), 10, np.float32), tolerance=1e-3)
    check(*system((70, 90), 10, rank=30, noise=0.1))
    matrix = kacz.gallery.outliers(400, 8, 1e3, rng=0)
    assert "partial" in stages(check(matrix, matrix @ normal(0, (400, 2))))[0]
    matrix, b = system(100, 1e6)
    assert check(matrix, b, kappa=1).history.phi[0] == pytest.approx(kacz.potential(matrix.T))
    matrix = normal(0, (2000, 20))
    matrix[:-1, 0] = 0
    check(matrix, matrix.sum(axis=1))


def many_null_vectors_and_no_solution():
    """Orth magnifies the part of b that no x fits, and a later stage must not start from what that has left."""
    parts = laplacian(gradients(5))
    matrix, b = sparse.block_diag([parts] * 40, format="csr"), normal(0, 1000)
    exact = (b.reshape(40, -1) @ np.linalg.pinv(parts.toarray(), 1e-10)).ravel()
    for seed in range(3):
        mine = np.flatnonzero(np.random.default_rng(seed).integers(COMM.size, size=1000) == COMM.rank)
        result = kacz.mpi.solve(matrix[mine], b[mine], adjoint=False, rng=0)
        assert result.converged
        assert error(result, exact) < 1e-9


def inner_products():
    for idle in (None, 1):
        result = check(*system((150, 260), 1e4, complex), tolerance=1e-6, idle=idle)
        assert (stages(result), result.rank) == (["Kaczmarz with pivoted Cholesky and CGLS"], 150)
    check(*system(140, 100, np.float32), tolerance=1e-3)
    check(*system((170, 140), 100, noise=0.1))
    assert check(*system((160, 200), 10, rank=135)).rank == 135
    matrix, b = system(200, 1e10)
    assert norm(b - matrix @ check(matrix, b, tolerance=1e-3).x) < 1e-14 * norm(b)


def definite_systems():
    points = normal(0, (400, 2))
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(axis=2)) + 1e-3 * np.eye(400)
    phases = np.exp(1j * np.arange(400))
    for idle, matrix in ((None, kernel), (0, kernel * phases * phases[:, None].conj()), (1, -kernel)):
        assert methods(check(matrix, np.sin(points[:, 0]), tolerance=1e-5, idle=idle)) == ["conjugate gradients"]
    check(kernel - 0.5 * np.eye(400), np.ones(400), assume_a="pos")
    singular = system((60, 57))[0]
    assert check(singular @ singular.T, normal(0, 60)).rank == 57
    mine, asked = my_rows(400), []
    source = kacz.RowSource(lambda ids: asked.append(len(ids)) or kernel[mine[ids]], (len(mine), 400))
    result = kacz.mpi.solve(source, np.ones(len(mine)), adjoint=False, assume_a="pos", memory=2**19)
    assert error(result, np.linalg.solve(kernel, np.ones(400))) < 1e-5
    assert sum(asked) < 1.2 * COMM.allreduce(sum(asked)) / COMM.size


def forced_prices(**markups):
    return mock.patch.dict(MARKUP, {Orth[name]: markup for name, markup in markups.items()})


def only_sampled_cholesky():
    return forced_prices(GATHERED_CHOLESKY=np.inf, SPARSE_CHOLESKY=np.inf, SAMPLED_CHOLESKY=0.0, LAPLACIAN=0.0)


def sparse_definite_systems():
    edges = weighted_gradients([14] * 3, 6)
    solid, floating, b = laplacian(edges, 1.0), laplacian(edges), normal(0, 14**3)
    flips = sparse.diags_array(np.sign(normal(1, len(b))))
    shuffled = np.random.default_rng(0).permutation(len(b))
    islands = sparse.block_diag(
        [floating, solid, sparse.csr_array((2, 2)), floating[:1, :1], -flips @ -floating @ flips]
    )
    with only_sampled_cholesky():
        for idle, matrix in (
            (None, solid),
            (0, -solid),
            (1, flips @ solid @ flips),
            (None, solid[shuffled][:, shuffled]),
        ):
            result = check(sparse.csr_array(matrix), b, tolerance=1e-5, idle=idle)
            assert "sampled Cholesky" in stages(result)[0], result
            assert result.sweeps < 60, result
        assert check(floating, np.c_[b, 1j * b[::-1]], tolerance=1e-5).rank == len(b) - 1
        for idle in (None, 1):
            result = check(sparse.csr_array(islands), normal(2, islands.shape[0]), tolerance=1e-5, idle=idle)
            assert result.rank == islands.shape[0] - 4
        check(grid(40).astype(np.float32), np.ones(1600, np.float32), tolerance=1e-3)
        check(solid, b, tolerance=1e-5, kappa=3)
    assert "SSOR" in stages(check(grid(30), np.ones(900), orthogonalize=False, assume_a="pos"))[0]
    plate, phases = sparse.csr_array(grid(30) @ grid(30)), sparse.diags_array(np.exp(1j * np.arange(900)))
    for matrix in (plate, sparse.csr_array(phases @ plate @ phases.conj())):
        assert "supernodal Cholesky" in stages(check(matrix, np.ones(900), tolerance=1e-5, idle=0))[0]
    check(plate, np.ones(900), tolerance=1e-5, memory=0)
    check(sparse.csr_array(grid(30) - sparse.eye_array(900)), np.ones(900), assume_a="pos")


def tall_sparse_systems():
    rng = np.random.default_rng(0)
    codes = np.c_[np.repeat(np.arange(600), 5), rng.integers(60, size=3000), np.tile(np.arange(5), 600)]
    b, covariates = normal(1, 3000), normal(2, (3000, 2)) * [1, 1e4]
    sets = [dummies(each) for each in codes.T]
    with only_sampled_cholesky():
        for idle, parts in ((None, sets[:2]), (0, [*sets, covariates]), (1, [np.ones((3000, 1)), *sets])):
            matrix = sparse.hstack(parts, format="csr")
            result = check(matrix, b, tolerance=1e-6, idle=idle)
            assert methods(result)[-1] == "conjugate gradients on a graph Laplacian", result
            assert result.rank == np.linalg.matrix_rank(matrix.toarray())
        check(gradients(30), normal(3, 1740), damp=0.1, weights=np.linspace(1, 2, 1740))
        check(gradients(30), normal(3, 1740), tolerance=1e-3, penalty=gradients(30), l1=0.1, rtol=1e-6)
    bends = sparse.vstack([grid(30), sparse.kron(differences(30, 2), differences(30))], format="csr")
    twice, b = sparse.hstack([bends, bends[:, :3]], format="csr"), normal(4, bends.shape[0])
    with forced_prices(SPARSE_CHOLESKY=0.0, DENSE_COLUMNS=np.inf), pytest.MonkeyPatch.context() as patch:
        patch.delattr("kacz._rows.base.Rows.gathered_csr")
        for idle, matrix, side in ((None, bends, b), (0, twice, b), (1, bends * (1 + 2j), b * 1j)):
            result = check(matrix, side, idle=idle)
            assert (methods(result)[-1], result.rank) == ("iterative refinement", 900), result
        check(bends.astype(np.float32), b.astype(np.float32), tolerance=1e-3)
    steep = differences(1504, 4)[:, 1:-3]
    steep = sparse.vstack([steep, steep[::7]], format="csr")  # κ = 3e11
    with forced_prices(SPARSE_CHOLESKY=0.0, DENSE_COLUMNS=np.inf, LU=np.inf):
        assert "QR" in "".join(stages(check(steep, normal(5, steep.shape[0]), tolerance=1e-3)))


def numbers_sent(matrix, **options):
    """By this rank in a sweep, at the least."""
    sent = []
    with counting(sent):
        counts = []
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("kacz._policy.trace.Trace.count_sweep", lambda _: counts.append(sum(sent)))
            mine = my_rows(matrix.shape[0])
            b = normal(0, matrix.shape[0])[mine]
            with_warnings(kacz.mpi.solve, matrix[mine], b, adjoint=False, maxiter=40, **options)
    return np.diff(counts).min()


def exchanges():
    """A strip 20 wide is cut across, so a rank shares 20 unknowns with each neighbour, or 40 as Kaczmarz sees it."""
    steps = weighted_gradients([300, 20], 2)
    strip, tall = laplacian(steps, 1.0), steps[np.argsort(steps.indices[steps.indptr[:-1]])]
    assert numbers_sent(strip, orthogonalize=False) <= 50
    assert numbers_sent(strip, assume_a="gen", orthogonalize=False) <= 100
    assert numbers_sent(sparse.vstack([strip] * 5, format="csr")[np.argsort(np.tile(np.arange(6000), 5))]) <= 100
    with only_sampled_cholesky():
        assert numbers_sent(strip, kappa=5) <= 130
        assert numbers_sent(tall) <= 130


class ShortCounts(MPI.Intracomm):
    """As Open MPI, but it counts only to 50."""

    @staticmethod
    def count(*buffers):
        for buffer in buffers:
            assert (buffer[0] if isinstance(buffer, list) else buffer).size <= 50

    def Dup(self):
        return ShortCounts(super().Dup())

    def Allreduce(self, sent, received, **options):
        self.count(received)
        super().Allreduce(sent, received, **options)

    def Allgatherv(self, *buffers):
        self.count(*buffers)
        super().Allgatherv(*buffers)

    def Alltoallv(self, *buffers):
        self.count(*buffers)
        super().Alltoallv(*buffers)

    def Bcast(self, buffer, root):
        self.count(buffer)
        super().Bcast(buffer, root)

    def Isend(self, buffer, rank):
        self.count(buffer)
        return super().Isend(buffer, rank)


def long_arrays():
    with mock.patch("kacz._boundary.mpi_team._MOST_COUNTED", 50):
        team, everyone = MpiTeam(MPI, ShortCounts(COMM)), range(COMM.size)
        parts = [normal(rank, (3, 40 * rank), complex) for rank in everyone]
        mine = parts[COMM.rank]
        assert np.array_equal(team.join(mine, 40 * np.arange(COMM.size)), np.hstack(parts))
        received = team.exchange([mine + rank for rank in everyone], [part.shape for part in parts])
        assert all(np.array_equal(got, part + COMM.rank) for got, part in zip(received, parts, strict=True))
        terms = np.array([normal(rank, (11, 13)) for rank in everyone])
        assert np.allclose(team.sum(terms[COMM.rank].T), terms.sum(0).T)
        assert np.array_equal(team.largest(terms[COMM.rank]), terms.max(0))
        check(grid(30), np.ones(900))
        check(*system((90, 20), noise=0.1), idle=1)


def options():
    for shape in ((80, 20), (20, 50)):
        matrix, b = system(shape, 10, complex, noise=0.1)
        for storage in (np.asarray, sparse.csr_array):
            check(storage(matrix), b, damp=0.1, weights=np.linspace(0, 2, shape[0]), idle=1)
            check(storage(matrix), b, damp=0.1, real=True, bounds=(0, None))
    check(*system((30, 50)), orthogonalize=False, x0=np.ones(50))
    check(*system((90, 20), noise=0.1), orthogonalize=False)


def sparse_systems():
    matrix = kacz.gallery.convection_diffusion(25, dimension=2, peclet=5)
    for idle in (None, 1):
        assert "coherent pairs" in stages(check(matrix, np.ones(625), memory=0, idle=idle))[0]
    wide = sparse.csr_array(normal(0, (80, 200)) * (normal(1, (80, 200)) > 1.5))
    assert error(check(wide, np.ones(80), memory=0), lstsq(wide, np.ones(80))) < 1e-8
    check(wide.T.tocsr(), normal(2, 200), memory=0)
    stubborn, b = system(80, 1e9)
    assert norm(b - stubborn @ check(sparse.csr_array(stubborn), b, tolerance=1).x) <= 1e-10 * norm(b)


def sparse_factors():
    matrix, steps = grid(50), gradients(40)
    for idle in (None, 1):
        result = check(matrix * (1 + 1j), np.ones(2500), idle=idle)
        assert result.sweeps - result.history.sweeps[result.history.orth_steps == 0].max() < 5, result
    check(matrix.astype(np.float32), np.ones(2500, np.float32), tolerance=1e-4, assume_a="gen")
    assert check(matrix, np.ones(2500), kappa=1.5, assume_a="gen").history.phi[0] > 0
    shuffled = np.random.default_rng(0).permutation(2500)
    check(matrix[shuffled], np.ones(2500), memory=20_000_000)
    for singular in (steps, steps.T.tocsr(), sparse.csr_array(steps.T @ steps)):
        check(singular, singular @ normal(0, singular.shape[1]), tolerance=1e-6)
        check(singular, normal(1, singular.shape[0]), tolerance=1e-6)
    check(steps, normal(1, steps.shape[0]), damp=0.01)
    small = grid(30)
    assert check(small, np.ones(900), assume_a="gen").history.phi[0] == pytest.approx(kacz.potential(small.toarray()))


def adjoints():
    """Of the working rows that a team has left."""
    mesh, errors = grid(30), []

    def compare(given, *_):
        factor, (r, v) = given.reporting.working, (normal(k, (2, size)) for k, size in enumerate(given.rows.shape))
        assert factor.progress.steps, factor
        errors.append(error(factor.solve(r) @ v.T, r @ factor.solve_adjoint(v).T))

    cases = [(system(200, 100)[0], {}, {}), (system((300, 60), 100)[0], {}, {})]
    cases += [(mesh, {"assume_a": "gen", **kappa}, {"SPARSE_CHOLESKY": 0.0}) for kappa in ({}, {"kappa": 1.5})]
    cases += [(mesh, {}, {"SAMPLED_CHOLESKY": 0.0, "GATHERED_CHOLESKY": np.inf, "SPARSE_CHOLESKY": np.inf})]
    for matrix, settings, prices in cases:
        with forced_prices(**prices), pytest.MonkeyPatch.context() as patch:
            patch.setattr("kacz._solver.run.warn_of_doubts", compare)  # while the team is still together
            mine = my_rows(matrix.shape[0])
            kacz.mpi.solve(matrix[mine], (matrix @ normal(0, matrix.shape[1]))[mine], adjoint=False, **settings)
    assert [each < 1e-9 for each in errors] == [True] * len(cases), errors


def failures():
    matrix, b = system(120, 1e4)
    mine = my_rows(120)

    def attempt(**changes):
        return kacz.mpi.solve(**{"A": matrix[mine], "b": b[mine], "adjoint": False, **(changes if LAST else {})})

    for changes, message in (
        ({"A": matrix[mine] * np.nan}, "NaN"),
        ({"b": b[:7]}, "b has 7 rows"),
        ({"selection": "greedy"}, "selection"),
        ({"threads": 0}, "threads"),
    ):
        with pytest.raises(ValueError, match=message):
            attempt(**changes)
    with pytest.raises(ZeroDivisionError):
        attempt(callback=lambda state: 1 / 0)
    assert attempt(callback=lambda state: True).sweeps == 1
    if COMM.size > 1:
        for changes, message in (
            ({"rtol": 1e-3}, "rtol must be the same"),
            ({"A": matrix[mine, :9]}, "unknowns must be the same"),
        ):
            with pytest.raises(ValueError, match=message):
                attempt(**changes)

    def run_out_of_memory(*_):
        raise MemoryError

    with pytest.MonkeyPatch.context() as patch:
        if LAST:
            patch.setattr("kacz._orth.dense.gram_schmidt.subtract_product", run_out_of_memory)
        with pytest.raises(MemoryError):
            attempt()
    assert attempt().converged

    mine = my_rows(900)
    with only_sampled_cholesky(), pytest.MonkeyPatch.context() as patch:
        if LAST:
            patch.setattr("kacz._orth.sampled.elimination._Part.eliminate", run_out_of_memory)
        with pytest.raises(MemoryError):
            kacz.mpi.solve(grid(30)[mine], np.ones(len(mine)), adjoint=False)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
    print("finished", flush=True)
