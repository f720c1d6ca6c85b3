"""python -m benchmarks [--quick] [--publish] [GROUP ...]"""

import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

from kacz._base.threads import core_count

from . import page, report
from .harness import THREADS, Mode
from .sections import SECTIONS


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    blas = min(pools, key=lambda pool: pool["internal_api"] == "mkl")  # PARDISO brings a BLAS that kacz does not use
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Numba"))
    return (
        f"Measured on {model[1] if model else platform.machine()}, {core_count()} cores, with Python "
        f"{platform.python_version()}, {packages} and {blas['internal_api']} ({blas.get('architecture')} kernels).\n"
    )


def main() -> None:
    names = [group.__name__ for groups in SECTIONS.values() for group in groups]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="small sizes and one round; the targets are for full size")
    parser.add_argument("--publish", action="store_true", help="run the groups' whole sections, and put them in docs/")
    arguments = parser.parse_args()
    if set(arguments.groups) - set(names) or (arguments.publish and arguments.quick):
        parser.error(f"the groups are {', '.join(names)}, and --publish needs the full sizes")
    print(_machine())
    mode = Mode(arguments.quick, folder=page.PAGE.parent if arguments.publish else None)
    with threadpool_limits(THREADS):
        for title, groups in SECTIONS.items():
            chosen = [group for group in groups if group.__name__ in (arguments.groups or names)]
            if chosen:
                run = groups if arguments.publish else chosen
                records = [record for group in run for record in group(mode)]
                print(report.tables(title, records, has_targets=True), flush=True)
                if arguments.publish:
                    page.publish({title: f"{report.tables(title, records, has_targets=False)}\n{_machine()}"})


main()
