"""The README's table. A range is over the cases whose names match, against the fastest of the peers that match."""

from typing import NamedTuple

from .sections import KINDS


class Range(NamedTuple):
    peer_in_words: str
    peers: str
    cases: dict[str, str] | None = None  # if they are not all those of the line


_SIMULATIONS, _SMALL = "Simulation systems", "Small sparse systems, 3-D grids and operators"
_SQUARE = ("other large sparse square systems", "Jacobians and flow problems", "saddle points, Helmholtz and Maxwell")

HEADINGS = ["your system", "against SciPy and LAPACK", "against the specialist"]
LINES: dict[str, tuple[dict[str, str], list[Range], list[Range]]] = {
    "dense, tall or wide": (
        KINDS["dense, tall or wide"],
        [Range("`gels`", "gels$")],
        [Range("the normal equations, where those are accurate enough", "normal", {"Dense systems": "noisy.*1e[2-6]"})],
    ),
    "dense kernels": (KINDS["dense kernels"], [Range("Cholesky", "Cholesky")], []),
    "large sparse least squares": (
        KINDS["large sparse least squares and least norm"],
        [Range("`lsmr` on scaled or unscaled columns, whichever is faster", "lsmr")],
        [],
    ),
    "convection and diffusion in 3-D, Péclet numbers from 0.01 to 5": (
        {_SIMULATIONS: "convection", _SMALL: "convection"},
        [Range("the better of `bicgstab` and `gmres`", "bicgstab|gmres")],
        [],
    ),
    "diffusion with high contrast, graph Laplacians": (
        {"Large sparse systems on a graph": ""},
        [],
        [Range("`pyamg`", "pyamg"), Range("`apxchol`", "apxchol")],
    ),
    "other large sparse square systems": (
        {title: pattern for kind in _SQUARE for title, pattern in KINDS[kind].items()},
        [Range("`splu`, winning where the factor fills in", "splu")],
        [Range("PARDISO", "PARDISO")],
    ),
    "non-negative fits, large or many": (
        KINDS["bounds, large or with many right-hand sides"],
        [Range("`nnls`", "nnls")],
        [],
    ),
    "the lasso": (
        {"Damping and penalties": "lasso"},
        [],
        [Range("scikit-learn, but slower on sparse data if x has very few nonzeros", "scikit-learn")],
    ),
}
