"""Systems as simulation codes assemble them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kacz import gallery

System = tuple[Any, Any]


class Assembled(NamedTuple):
    """With boundary values set by rows of the identity, and with those taken out by hand."""

    enforced: System
    condensed: System


def _with_boundary_values(stiffness: Any, load: Any, boundary: Any) -> Assembled:
    import skfem

    values = np.zeros(len(load))
    values[boundary] = 0.01 * np.sin(boundary)
    enforced = skfem.enforce(stiffness, load, x=values, D=boundary)
    return Assembled(enforced, skfem.condense(stiffness, load, x=values, D=boundary, expand=False))


def _cube(points: int) -> Any:
    import skfem

    return skfem.MeshTet.init_tensor(*3 * [np.linspace(0, 1, points)])


def diffusion(points: int) -> Assembled:
    """Linear tetrahedra, with a conductivity that spans four decades."""
    import skfem
    from skfem.helpers import dot, grad
    from skfem.models import unit_load

    def conduction(u: Any, v: Any, at: Any) -> Any:
        return 10 ** (2 * np.prod(np.sin(7 * at.x), axis=0)) * dot(grad(u), grad(v))

    basis = skfem.Basis(_cube(points), skfem.ElementTetP1(), intorder=1)
    stiffness = skfem.BilinearForm(conduction).assemble(basis)
    return _with_boundary_values(stiffness, unit_load.assemble(basis), basis.get_dofs().all())


def elasticity(points: int) -> Assembled:
    return _under_its_weight(_cube(points))


def beam(points: int) -> System:
    """Ten times as long as it is thick, which conjugate gradients find hard."""
    import skfem

    across = np.linspace(0, 1, points)
    return _under_its_weight(skfem.MeshTet.init_tensor(np.linspace(0, 10, 7 * points // 2), across, across)).condensed


def _under_its_weight(mesh: Any) -> Assembled:
    """An elastic body that is held on one face."""
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()), intorder=1)
    load = skfem.LinearForm(lambda v, _: -v[2]).assemble(basis)
    held = basis.get_dofs(lambda x: x[0] == 0).all()
    return _with_boundary_values(linear_elasticity(*lame_parameters(1.0, 0.3)).assemble(basis), load, held)


def stokes(points: int) -> System:
    """Taylor–Hood triangles in a channel with an open end, which fixes the pressure."""
    import skfem
    from skfem.models import vector_laplace
    from skfem.models.general import divergence

    mesh = skfem.MeshTri.init_tensor(*2 * [np.linspace(0, 1, points)])
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    coupling = -divergence.assemble(velocity, velocity.with_element(skfem.ElementTriP1()))
    matrix = sparse.block_array([[vector_laplace.assemble(velocity), coupling.T], [coupling, None]], format="csr")
    force = skfem.LinearForm(lambda v, at: at.x[1] * v[0]).assemble(velocity)
    walls = velocity.get_dofs(mesh.facets_satisfying(lambda x: x[0] < 1, boundaries_only=True)).all()
    return skfem.condense(matrix, np.r_[force, np.zeros(coupling.shape[0])], D=walls, expand=False)


def helmholtz(side: int, dimension: int, absorption: float = 0.0) -> System:
    """A point source, with twelve points to the wavelength. Absorption makes it complex symmetric."""
    poisson = gallery.convection_diffusion(side, dimension=dimension, peclet=0)
    square = (2 * np.pi / 12) ** 2 * (1 + 1j * absorption if absorption else 1)
    source = np.zeros(side**dimension)
    source[len(source) // 3] = 1
    return sparse.csr_array(poisson - square * sparse.eye_array(len(source))), source


def interior_point_step(side: int) -> System:
    """The augmented system of a flow on a grid, late in a run, when the barrier's curvatures span twelve decades."""
    rng, flows = np.random.default_rng(0), gallery.gradient((side, side))[:, 1:]
    curvatures = sparse.diags_array(10 ** rng.uniform(-6, 6, flows.shape[0]))
    matrix = sparse.block_array([[curvatures, flows], [flows.T, None]], format="csr")
    return matrix, matrix @ rng.standard_normal(matrix.shape[0])


def drift_with_contrast(side: int, decades: float = 6) -> Any:
    """Upwind differences, with a random conductivity on each edge of a solid grid and zero boundary values."""
    steps, rng = gallery.gradient(3 * (side + 2,)), np.random.default_rng(0)
    conductances = sparse.diags_array(10 ** rng.uniform(-decades / 2, decades / 2, steps.shape[0]))
    matrix = sparse.csr_array(steps.T @ (conductances @ steps + 0.5 * steps.multiply(steps < 0)))
    inner = np.arange(steps.shape[1]).reshape(3 * (side + 2,))[1:-1, 1:-1, 1:-1].ravel()
    return sparse.csr_array(matrix[inner][:, inner])


def _random_walk(states: int, links: int) -> Any:
    rng = np.random.default_rng(0)
    ends = np.repeat(np.arange(states), links), (states * rng.random(states * links) ** 2).astype(int)
    weights = sparse.csr_array((rng.random(states * links), ends), (states, states))
    return sparse.diags_array(1 / weights.sum(axis=1)) @ weights


def absorption(states: int) -> System:
    """The expected number of steps until a Markov chain reaches one of its last states, which are one in a hundred."""
    kept = states - states // 100
    return sparse.csr_array(sparse.eye_array(kept) - _random_walk(states, 6)[:kept, :kept]), np.ones(kept)


def pagerank(pages: int) -> System:
    return sparse.csr_array(sparse.eye_array(pages) - 0.85 * _random_walk(pages, 8).T), np.full(pages, 0.15 / pages)


def curl_curl(cells: int) -> System:
    """On a staggered grid inside a conductor, with a current without divergence. Every gradient is a null vector."""
    step, edges, nodes = gallery.gradient(cells + 1)[:, 1:-1], sparse.eye_array(cells), sparse.eye_array(cells - 1)

    def block(face: int, along: int) -> Any:
        first, second, third = (nodes if axis == face else edges if axis == along else step for axis in range(3))
        return (-1) ** ((along - face) % 3) * sparse.kron(sparse.kron(first, second), third)

    curl = sparse.block_array([[None if i == j else block(i, j) for j in range(3)] for i in range(3)], format="csr")
    return sparse.csr_array(curl.T @ curl), curl.T @ np.random.default_rng(0).standard_normal(curl.shape[0])


def smoother(points: int, level: float) -> System:
    """Whittaker's, of a noisy wave of height one around `level`."""
    bend = gallery.gradient(points - 1) @ gallery.gradient(points)
    wave = level + np.sin(np.arange(points) / 200) + 0.3 * np.random.default_rng(0).standard_normal(points)
    return sparse.vstack([sparse.eye_array(points), 300 * bend], format="csr"), np.r_[wave, np.zeros(points - 2)]


def obstacle(side: int) -> tuple[Any, Any, Any]:
    """A membrane on a frame, under its weight and above two bumps: its gradient, the load as a flux, and the bumps."""
    inner = np.arange((side + 2) ** 2).reshape(side + 2, -1)[1:-1, 1:-1].ravel()
    x, y = np.meshgrid(*2 * [np.linspace(0, 1, side + 2)[1:-1]])
    bumps = np.maximum(1 - 20 * ((x - 0.3) ** 2 + (y - 0.4) ** 2), 0.7 - 30 * ((x - 0.75) ** 2 + (y - 0.7) ** 2))
    steps = sparse.csr_array(gallery.gradient((side + 2, side + 2))[:, inner])
    steps = steps[np.diff(steps.indptr) > 0]
    flux = np.linspace(2, -2, side + 1) / side
    return steps, np.r_[np.repeat(-flux, side), np.tile(-flux, side)], bumps.ravel()
