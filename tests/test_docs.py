"""The examples in the README, the manual and the docstrings."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kacz
from benchmarks import headlines
from benchmarks import page as benchmark_page

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(kacz.__path__, "kacz.") if "__main__" not in module.name]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_of_a_page_run_in_order(page, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings = {"cwd": tmp_path, "env": os.environ | {"MPLBACKEND": "Agg", "PATH": path}, "check": True, "timeout": 600}
    subprocess.run([sys.executable, "-W", "error::RuntimeWarning", "-c", "\n".join(blocks(page, "python"))], **settings)
    for command in re.findall(r"^kacz solve .*", "".join(blocks(page, "sh")), re.MULTILINE):
        subprocess.run(command, shell=True, **settings)


@pytest.mark.slow
def test_docstring_examples():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.attempted for result in results) > 20
    assert not any(result.failed for result in results)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_table_of_methods_names_files_that_exist():
    paths = re.findall(r"`(_\w+/[\w/.]*)`", (ROOT / "docs" / "how-it-works.md").read_text())
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / "kacz" / path).exists()] == []


def test_the_ranges_of_the_readme_are_those_of_the_benchmark():
    table = benchmark_page.headline_table(benchmark_page.published())
    assert table.count("×") == sum(len(first + second) for _, first, second in headlines.LINES.values())
    assert table in (ROOT / "README.md").read_text()


def test_the_reference_names_the_whole_public_interface():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "api.md").read_text()))
    modules = [kacz, kacz.linalg, kacz.theory, kacz.gallery, kacz.plot, kacz.mpi]
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    functions = [kacz.RandomizedKaczmarz, kacz.RandomizedKaczmarz.solve, *filter(inspect.isfunction, public.values())]
    arguments = {name for function in functions for name in inspect.signature(function).parameters} - {"self"}
    assert (public.keys() | arguments) - words == set()
