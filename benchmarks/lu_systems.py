"""Sparse systems without symmetry, and fits that the normal equations serve badly."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from kacz import gallery


def _entries(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """From arrays that broadcast against each other."""
    values, rows, columns = map(np.ravel, np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape)


def newton_step_on_a_line(points: int, reach: int = 1) -> Any:
    """Of Burgers' equation at a rough state, by differences that reach so many points to each side."""
    speed, offsets = 0.3 * np.random.default_rng(0).standard_normal(points), range(1, reach + 1)
    sides = {sign * k: (sign * speed[k:] - 1) / k**2 for k in offsets for sign in (-1, 1)}
    middle = np.full(points, 1e-3 + sum(2 / k**2 for k in offsets))
    return sparse.diags_array([middle, *sides.values()], offsets=[0, *sides], format="csr")


def cyclic_chain(states: int, discount: float = 1 - 1e-8) -> Any:
    """I − discount·P, for a walk that goes one to three states ahead around a circle."""
    own, chances = np.arange(states)[:, None], np.random.default_rng(0).dirichlet(np.ones(3), states)
    walk = _entries(chances, own, (own + np.arange(1, 4)) % states, (states, states))
    return sparse.csr_array(sparse.eye_array(states) - discount * walk)


def burnup_step(nuclides: int) -> Any:
    """At a complex pole, for decay rates over eighteen decades, slow capture, and fission of the last few."""
    rng, own, shape = np.random.default_rng(0), np.arange(nuclides), (nuclides, nuclides)
    daughters = np.maximum(own - rng.integers(1, 25, (2, nuclides)), 0)
    rates = _entries(10 ** rng.uniform(-6, 12, nuclides) * [[0.8], [0.2]], daughters, own, shape)
    rates += _entries(10 ** rng.uniform(-5, -1, nuclides), np.minimum(own + 7, nuclides - 1), own, shape)
    fragments, fuel = own[nuclides // 4 : nuclides // 2, None], own[-nuclides // 40 :]
    rates += _entries(10 ** rng.uniform(-14, -4, (len(fragments), len(fuel))), fragments, fuel, shape)
    rates.setdiag(0)
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=0) + (-8 + 9j)))


def leontief(products: int, decades: float) -> Any:
    """I − A, where each product takes ten inputs, nearly all from upstream, and has its own unit."""
    rng, own = np.random.default_rng(0), np.arange(products)
    reach = np.where(rng.random((10, products)) < 0.02, products, own)
    inputs = 10 ** rng.uniform(-5, 0, reach.shape)
    inputs *= rng.uniform(0.2, 0.9, products) / inputs.sum(axis=0)
    sources, units = (reach * rng.random(reach.shape) ** 3).astype(int), 10 ** (decades * rng.random(products))
    needs = _entries(inputs * units[sources] / units, sources, own, (products, products))
    return sparse.csr_array(sparse.eye_array(products) - needs)


def oseen(points: int) -> Any:
    """Taylor–Hood tetrahedra in a duct with an open end, at a viscosity of 2e-3."""
    import skfem
    from skfem.helpers import ddot, div, dot, grad

    across = np.linspace(0, 1, points)
    mesh = skfem.MeshTet.init_tensor(np.linspace(0, 3, 5 * points // 2), across, across)
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP2()), intorder=4)

    def momentum(u: Any, v: Any, at: Any) -> Any:
        wind = 16 * np.prod(at.x[1:] * (1 - at.x[1:]), axis=0)
        return 2e-3 * ddot(grad(u), grad(v)) + dot(wind * grad(u)[:, 0], v)

    pressure = velocity.with_element(skfem.ElementTetP1())
    coupling = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)
    matrix = sparse.block_array([[skfem.BilinearForm(momentum).assemble(velocity), coupling.T], [coupling, None]])
    walls = velocity.get_dofs(mesh.facets_satisfying(lambda x: x[0] < 3, boundaries_only=True)).all()
    free = np.delete(np.arange(matrix.shape[0]), walls)
    return sparse.csr_array(matrix)[free][:, free]


def pose_graph(poses: int) -> Any:
    """The weighted Jacobian of a long planar track with a few loops, whose positions are measured very tightly."""
    rng = np.random.default_rng(0)
    turned = np.exp(1j * np.cumsum(0.05 * rng.standard_normal(poses)))
    places, closing = np.cumsum(2e4 * turned), rng.integers(poses - poses // 20, size=poses // 100)
    starts = np.r_[np.arange(poses - 1), closing]
    ends = np.r_[np.arange(1, poses), closing + rng.integers(2, poses // 20, len(closing))]
    frame, edges, shape = turned[starts].conj(), np.arange(len(starts)), (len(starts), 3 * poses)
    slopes = [-frame, -1j * frame, -1j * frame * (places[ends] - places[starts]), frame, 1j * frame]
    moves = _entries(slopes, edges, [3 * starts, 3 * starts + 1, 3 * starts + 2, 3 * ends, 3 * ends + 1], shape)
    turns = _entries([[-1.0], [1.0]], edges, [3 * starts + 2, 3 * ends + 2], shape)
    return sparse.vstack(
        [1e3 * sparse.eye_array(3, 3 * poses), 5e5 * moves.real, 5e5 * moves.imag, 1e3 * turns]
    ).tocsr()


def state_estimate(jacobian: Any, weight: float) -> Any:
    """All injections of a network, of which three in ten are exact and get this weight, and all its unknowns."""
    weights = np.where(np.random.default_rng(0).random(jacobian.shape[0]) < 0.3, weight, 1.0)
    return sparse.vstack([sparse.diags_array(weights) @ jacobian, sparse.eye_array(jacobian.shape[1])], format="csr")


def gravity(side: int, stations: int) -> tuple[Any, Any]:
    """The vertical pull of buried cells at stations above them, and a penalty on the cells' slopes and sizes."""
    shape = side, side, side // 2
    cells = np.indices(shape).reshape(3, -1).T + 1.0
    above = np.random.default_rng(0).random((stations, 3)) * [side, side, 0]
    penalty = sparse.vstack([gallery.gradient(shape), 0.05 * sparse.eye_array(len(cells))], format="csr")
    return cells[:, 2] / cdist(above, cells) ** 3, penalty
