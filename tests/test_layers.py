"""The layout that docs/architecture.md draws."""

import ast
import re
from importlib.util import resolve_name

import pytest

from .helpers import ROOT

LAYERS = ["_base", "_kernels", "_rows", "_sweeps", "_orth", "_methods", "_policy", "_boundary", "_solver"]


def imported_layers(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            parts = resolve_name("." * node.level + (node.module or ""), package).split(".")
            if parts[0] == "kacz":
                yield from parts[1:2] or [alias.name for alias in node.names]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    paths = list((ROOT / "kacz" / layer).rglob("*.py"))
    assert paths
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    assert [(path.name, name) for path in paths for name in imported_layers(path) if name not in allowed] == []


def test_no_private_module_lies_outside_a_layer():
    assert [path.name for path in (ROOT / "kacz").glob("_[!_]*.py")] == []


def test_only_the_judge_makes_a_status():
    """The solver names the two that it causes itself, by stopping a route."""
    inner = [path for layer in LAYERS[1:] for path in (ROOT / "kacz" / layer).rglob("*.py")]
    makers = [path for path in inner if re.search(r"status=Status|Status\[|Verdict\(|graded\(\(", path.read_text())]
    assert {path.parent.name for path in makers} == {"judge"}
    assert [path.name for path in (ROOT / "kacz" / "_methods").rglob("*.py") if "Status" in path.read_text()] == []


def test_only_the_judge_awards_a_grade():
    paths = [path for path in (ROOT / "kacz").rglob("*.py") if path.parent.name != "judge"]
    awards = r"\b(by_residual|as_minimizer|graded)\((?!system\.rng)|judge\.\w+ = "
    assert [path.name for path in paths if re.search(r"(?<!def )" + awards, path.read_text())] == []
