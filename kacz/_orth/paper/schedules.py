"""The paper's four ways to sample edges (i, j), each of which replaces vector i by its part perpendicular to j.

Within a batch no vector is read after it has been replaced, so applying the edges in order reads the old vectors.
"""

import numpy as np

from ..._base.types import Array


def batch_length(schedule: str, count: int) -> int:
    return {"pair": 1, "matching": count // 2}.get(schedule, count - 1)


def draw_batches(
    schedule: str, count: int, batches: int, rng: np.random.Generator, triangular: bool = False
) -> tuple[Array, Array]:
    """The edges of `batches` independent batches on `count` vectors, and where each batch ends.

    With `triangular` every edge has i > j, and is uniform among such pairs.
    """
    if schedule in ("pair", "star"):
        roots = rng.integers(count, size=(batches, 1))
        offsets = rng.integers(1, count, size=(batches, 1)) if schedule == "pair" else np.arange(1, count)
        targets = (roots + offsets) % count
    else:
        shuffled = rng.permuted(np.tile(np.arange(count), (batches, 1)), axis=1)
        targets, roots = shuffled[:, :-1], shuffled[:, 1:]
        if schedule == "matching":
            targets, roots = targets[:, ::2], roots[:, ::2]
    edges = np.stack(np.broadcast_arrays(targets, roots), axis=-1)
    if triangular and schedule in ("pair", "matching"):
        edges = np.sort(edges, axis=-1)[..., ::-1]
    # Turning an edge of a path or a star round would give some vector two roots, so those edges are dropped.
    kept = edges[..., 0] > edges[..., 1] if triangular else np.ones(edges.shape[:2], bool)
    return np.ascontiguousarray(edges[kept]), np.cumsum(kept.sum(axis=1))
