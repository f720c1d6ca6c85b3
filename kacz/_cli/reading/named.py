"""Choosing among the arrays of a file."""

from collections.abc import Callable, Mapping

from .found import Request, listed

_USUAL_NAMES = {
    "M": (("A", "M"), ("a", "m", "matrix")),
    "b": (("b",), ("rhs", "b"), ("y", "f", "load", "force", "target", "response", "measurements", "sinogram")),
    "penalty": (("L", "penalty"),),
    "weights": (("w", "weights"),),
    "x0": (("x0",), ("x",)),
}


def _last_part(name: str) -> str:
    return name.replace("/", ".").rpartition(".")[2]


def choose(shapes: Mapping[str, tuple[int, ...]], request: Request, stem: Callable[[str], str] = _last_part) -> str:
    """The array named; or else the only one, the one with a usual name, or the only matrix.

    The only vector could be anything, such as singular values or times, so it is not taken for b.
    """
    if not shapes:
        raise ValueError("it holds no numeric array")
    if request.name is not None:
        exact = [name for name in shapes if name == request.name.lstrip("/")]
        if len(found := exact or [name for name in shapes if stem(name) == request.name]) != 1:
            raise ValueError(f"it has no numeric array named {request.name!r}, only {listed(shapes)}")
        return found[0]
    usual = _USUAL_NAMES.get(request.role, ((request.role,),))
    axes = {name: sum(size > 1 for size in shape) for name, shape in shapes.items()}
    arrays = [name for name in shapes if axes[name] or sum(axes.values()) < 2]  # a scalar m beside them is a size
    matrices = [name for name in arrays if request.is_matrix and axes[name] == 2]
    groups = [[name for name in arrays if stem(name) in usual[0]]]
    groups += [[name for name in matrices or arrays if stem(name).lower() in names] for names in usual[1:]]
    found = next(group for group in (*groups, matrices, arrays) if group)
    if len(found) != 1:
        raise ValueError(f"it holds {listed(shapes)}: say which is {request.role} with FILE:NAME")
    request.passed_over.extend(name for name in shapes if name != found[0])
    return found[0]
