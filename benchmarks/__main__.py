"""python -m benchmarks [--quick] [--publish] [GROUP ...]"""

import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from kacz._base.threads import core_count

from . import building_blocks, dense, nested_stars, report, scale, sparse
from .harness import THREADS, Mode, Record

_DOCS = Path(__file__).resolve().parents[1] / "docs"
_SECTIONS = {
    "Dense systems": (dense.headline, dense.least_squares, dense.variety),
    "Large sparse systems, square": (nested_stars.square, nested_stars.where_sweeps_win),
    "Large sparse systems, rectangular": (nested_stars.rectangular,),
    "Large sparse systems, size and memory": (
        nested_stars.fill_growth,
        nested_stars.limited_memory,
        nested_stars.sparse_mpi,
    ),
    "Small sparse systems, 3-D grids and operators": (sparse.collection, sparse.convection, sparse.operator),
    "Tomography and noise": (sparse.tomography, sparse.noise_amplification),
    "Steps and sweeps": (building_blocks.orth, building_blocks.row_steps, building_blocks.machine_limits),
    "Start-up and scale": (scale.cold_start, scale.growth, scale.on_disk, scale.arrivals, scale.mpi),
}
_PICTURED = tuple(title for title in _SECTIONS if "systems" in title and "memory" not in title)


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Numba"))
    return (
        f"Measured on {model[1] if model else platform.machine()}, {core_count()} cores, with Python "
        f"{platform.python_version()}, {packages} and {blas['internal_api']} ({blas.get('architecture')} kernels).\n"
    )


def main() -> None:
    names = [group.__name__ for groups in _SECTIONS.values() for group in groups]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="small sizes and one round; the targets are for full size")
    parser.add_argument("--publish", action="store_true", help="rewrite the tables and the picture in docs/")
    arguments = parser.parse_args()
    if set(arguments.groups) - set(names) or (arguments.publish and (arguments.quick or arguments.groups)):
        parser.error(f"the groups are {', '.join(names)}, and --publish needs a full run of all of them")

    mode, text = Mode(arguments.quick), [_machine()]
    pictured: list[Record] = []
    print(text[0])
    with threadpool_limits(THREADS):
        for title, groups in _SECTIONS.items():
            records = [
                record for group in groups if group.__name__ in (arguments.groups or names) for record in group(mode)
            ]
            if records:
                text.append(report.tables(title, records))
                pictured += records if title in _PICTURED else []
                print(text[-1], flush=True)
    if arguments.publish:
        page = _DOCS / "benchmarks.md"
        before, _, after = re.split(r"<!-- (?:end of )?results -->", page.read_text())
        page.write_text(before + "<!-- results -->\n" + "\n".join(text) + "<!-- end of results -->" + after)
        report.draw(pictured, _DOCS / "benchmarks.png")


main()
