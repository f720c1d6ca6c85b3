"""Dense systems."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kacz import gallery

from . import peers
from .harness import Comparison, Figure, Mode, Record, compare, consistent_side, peak_bytes, race, relative_residual

_KRYLOV_PRODUCTS = 400  # by then a Krylov solver has taken longer than a factorization


def _case(
    mode: Mode,
    label: str,
    matrix: Any,
    rivals: str,
    targets: dict[str, float] | None = None,
    rtol: float = 1e-10,
    columns: tuple[int, ...] = (),
) -> Comparison:
    b = consistent_side(matrix, *columns)
    makers: dict[str, Any] = {
        "lstsq": peers.lstsq, "LU": peers.lu, "gels": peers.gels, "gelsy": peers.gelsy,
        "normal_equations": peers.normal_equations,
        "kacz_on_explicit_rows": lambda m, b: peers.ours(m, b, schedule="block"),
        "lsqr": lambda m, b: peers.lsqr(m, b, rtol, _KRYLOV_PRODUCTS // 2),
        "gmres": lambda m, b: peers.gmres(m, b, rtol, _KRYLOV_PRODUCTS, _KRYLOV_PRODUCTS),
    }  # fmt: skip
    contenders = {"kacz": peers.ours(matrix, b, rtol=rtol)}
    contenders |= {name.replace("_", " "): makers[name](matrix, b) for name in rivals.split()}
    name = f"{matrix.shape[0]}×{matrix.shape[1]}, {label}"
    return compare(name, race(mode, contenders, relative_residual(matrix, b), 1.01 * rtol), targets)


def headline(mode: Mode) -> Iterator[Record]:
    size = mode.size
    hard = gallery.conditioned(size(2000), 1e6, rng=0)
    yield _case(mode, "κ = 1e6", hard, "lstsq LU gels gelsy gmres", {"lstsq": 3, "LU": 1 / 1.6})
    yield _case(
        mode, "κ = 1e6", gallery.conditioned(size(4000), 1e6, rng=0), "LU kacz_on_explicit_rows", {"LU": 1 / 1.6}
    )
    for digits, targets in ((8, {}), (11, {"kacz on explicit rows": 0.8})):
        harder = gallery.conditioned(size(2000), 10.0**digits, rng=0)
        yield _case(mode, f"κ = 1e{digits}", harder, "LU kacz_on_explicit_rows", targets)
    yield _case(mode, "100 outliers", gallery.outliers(size(4000), size(100), rng=0), "LU gmres lsqr", {"LU": 2})
    yield _case(mode, "100 outliers", few := gallery.outliers(size(9000), size(100), rng=0), "LU", {"LU": 4})
    share = peak_bytes(peers.ours(few, consistent_side(few))) / few.nbytes
    yield Figure("peak extra memory, with 100 outliers", f"{share:.2f}× the matrix", "at most 0.3×", share <= 0.3)
    del few
    wide = gallery.outliers((size(3000), size(8000)), size(100), rng=0)
    yield _case(mode, "100 outliers", wide, "gels lsqr", {"gels": 4})
    tall = gallery.conditioned((size(20000), size(1000)), 1e6, rng=0)
    yield _case(mode, "κ = 1e6", tall, "gels gelsy lstsq normal_equations", {"gels": 20})
    for name, matrix in (("square", hard), ("wide", wide), ("tall", tall)):
        share = peak_bytes(peers.ours(matrix, consistent_side(matrix))) / matrix.nbytes
        yield Figure(f"peak extra memory, {name} case", f"{share:.2f}× the matrix", "about 2× at most", share <= 2.1)
    b, transposed = consistent_side(wide), np.ascontiguousarray(wide.T)
    conventions = {"kacz": peers.ours(transposed, b, adjoint=True), "kacz, adjoint=False": peers.ours(wide, b)}
    yield compare("the wide case as Aᴴx = b", race(mode, conventions, relative_residual(wide, b), 1e-10))


def least_squares(mode: Mode) -> Iterator[Record]:
    for height, width, kappa, targets in (
        (200_000, 200, 1e2, {"normal equations": 1.0}),
        (200_000, 200, 1e3, {"normal equations": 1 / 1.7}),
        (200_000, 200, 1e6, {}),
        (40000, 1000, 1e6, {"lstsq": 3.0}),
        (40000, 1000, 1e10, {"gels": 1.3}),
    ):
        matrix = gallery.conditioned((mode.size(height), mode.size(width)), kappa, rng=0)
        b = consistent_side(matrix)
        b += 1e-3 * np.std(b) * np.random.default_rng(2).standard_normal(len(b))
        basis = np.linalg.qr(matrix)[0]

        def fittable(x: Any, matrix: Any = matrix, b: Any = b, basis: Any = basis) -> float:
            return float(np.linalg.norm((b - matrix @ np.asarray(x)) @ basis) / np.linalg.norm(b))

        contenders = {"kacz": peers.ours(matrix, b), "lstsq": peers.lstsq(matrix, b), "gels": peers.gels(matrix, b)}
        contenders["normal equations"] = peers.normal_equations(matrix, b)
        name = f"{matrix.shape[0]}×{matrix.shape[1]}, noisy, κ = 1e{np.log10(kappa):.0f}"
        yield compare(name, race(mode, contenders, fittable, 1e-7), targets)


def variety(mode: Mode) -> Iterator[Record]:
    from sklearn.datasets import make_low_rank_matrix

    size = mode.size
    for rank in (25, 50, 100, 200):
        matrix = make_low_rank_matrix(size(4096), size(1024), effective_rank=rank, tail_strength=0.01, random_state=0)
        yield _case(mode, f"effective rank {rank}, to 1e-8", matrix, "gels lsqr", rtol=1e-8)
    yield _case(mode, "κ = 2", gallery.conditioned(size(2000), 2, rng=0), "LU lsqr")
    yield _case(mode, "complex, κ = 1e6", gallery.conditioned(size(1500), 1e6, dtype=complex, rng=0), "LU lstsq")
    yield _case(
        mode,
        "float32, κ = 1e3, to 1e-5",
        gallery.conditioned(size(2000), 1e3, dtype=np.float32, rng=0),
        "LU lstsq",
        rtol=1e-5,
    )
    yield _case(
        mode, "κ = 1e6, 100 right-hand sides", gallery.conditioned(size(2000), 1e6, rng=0), "LU lstsq", columns=(100,)
    )
    yield _case(mode, "κ = 1e6", gallery.conditioned(50, 1e6, rng=0), "lstsq LU", {"lstsq": 1 / 2})
