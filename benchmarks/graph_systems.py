"""Systems with a graph behind them: meshes, neighbour graphs, image gradients and fixed effects."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from kacz import gallery

from .large_systems import dummies


def weighted_gradients(side: int, decades: float, dimension: int = 3) -> Any:
    """The squares of the weights are spread evenly over so many decades."""
    steps = gallery.gradient([side] * dimension)
    weights = 10 ** np.random.default_rng(0).uniform(-decades / 4, decades / 4, steps.shape[0])
    return sparse.csr_array(sparse.diags_array(weights) @ steps)


def contrast_grid(side: int, decades: float = 12, dimension: int = 3) -> Any:
    """Diffusion with a random coefficient on each link, grounded along one face."""
    steps = weighted_gradients(side, decades, dimension)
    grounded = np.arange(side**dimension) < side ** (dimension - 1)
    return sparse.csr_array(steps.T @ steps + sparse.diags_array(grounded * 1.0))


def neighbour_graph(count: int, neighbours: int = 8) -> Any:
    """The Laplacian of random points in space, with weights of one over the squared distance."""
    points = np.random.default_rng(0).standard_normal((count, 3))
    distances, nearest = KDTree(points).query(points, neighbours + 1)
    pairs = np.repeat(np.arange(count), neighbours), nearest[:, 1:].ravel()
    links = sparse.csr_array((distances[:, 1:].ravel() ** -2, pairs), (count, count))
    links = links.maximum(links.T)
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)


class Panel(NamedTuple):
    """Eight years of each worker, of whom few move, and those to a firm nearby."""

    codes: Any  # worker, firm and year
    covariates: Any
    b: Any

    @classmethod
    def of(cls, rows: int) -> "Panel":
        rng, workers, firms = np.random.default_rng(0), rows // 8, rows // 80
        moves = (rng.random((workers, 8)) < 0.02) * rng.integers(-30, 31, (workers, 8))
        employers = (rng.integers(firms, size=(workers, 1)) + moves.cumsum(axis=1)).ravel() % firms
        codes = np.column_stack([np.repeat(np.arange(workers), 8), employers, np.tile(np.arange(8), workers)])
        covariates = np.c_[
            rng.normal(40, 10, len(codes)), rng.lognormal(10, 1, len(codes)), rng.random(len(codes)) / 1e3
        ]
        return cls(codes, covariates, np.sin(codes[:, 0]) + np.cos(employers) + rng.standard_normal(len(codes)))

    def design(self, sets: int, has_covariates: bool = False) -> Any:
        parts = [dummies(codes) for codes in self.codes.T[:sets]] + [self.covariates] * has_covariates
        return sparse.hstack(parts, format="csr")
