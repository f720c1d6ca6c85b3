"""python -m benchmarks.compare COMMIT [GROUP ...]

The cases of the quick benchmark, as the working tree has them, on its kacz and on that of a commit. Each has a process
of its own, and they take turns group by group. A time has moved if the two sets of rounds lie well apart.
"""

import importlib
import io
import json
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections import defaultdict
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from .harness import THREADS, Comparison, Mode

_ROOT = Path(__file__).resolve().parents[1]
_ROUNDS = 3
_NOISE = 1.15  # the least ratio between the slowest round of one and the quickest of the other
_PATIENCE = 1.0  # seconds for a case, after which its group gets no further round


def _serve() -> None:
    """For each group named on standard input, one line with our times, or with why it cannot run."""
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        module, name = line.split()
        found: dict[str, float] | str
        try:
            with threadpool_limits(THREADS), redirect_stdout(sys.stderr):
                records = list(getattr(importlib.import_module(module), name)(Mode(quick=True, has_peers=False)))
            found = {each.name: each.ours.seconds for each in records if isinstance(each, Comparison)}
        except Exception as error:  # an older kacz may lack what a group calls
            found = f"{type(error).__name__}: {error}"
        print(json.dumps(found), flush=True)


def _server(folder: Path) -> Any:
    command = [sys.executable, "-m", "benchmarks.compare", "--serve"]
    return subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit, "kacz"], cwd=_ROOT, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        sys.exit(f"{commit} is not a commit of this repository")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "benchmarks").symlink_to(_ROOT / "benchmarks")
    return folder


def has_moved(then: list[float], now: list[float]) -> bool:
    return min(now) > _NOISE * max(then) or min(then) > _NOISE * max(now)


def _report(group: Any, servers: list[Any]) -> int:
    """Returns how many cases were compared."""
    times: dict[str, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    for _ in range(_ROUNDS):
        for side, server in enumerate(servers):
            print(group.__module__, group.__name__, file=server.stdin, flush=True)
            if isinstance(found := json.loads(server.stdout.readline()), str):
                print(f"{group.__name__} cannot run on {('that commit', 'the working tree')[side]}: {found}")
                return 0
            for name, seconds in found.items():
                times[name][side].append(seconds)
        if not times or max(max(then) for then, _ in times.values()) > _PATIENCE:
            break
    for name, (then, now) in times.items():
        if has_moved(then, now):
            before, after = min(then), min(now)
            change = f"{max(before / after, after / before):.2f}× {'slower' if after > before else 'faster'}"
            print(f"{change:>16}  {before:9.2g} s → {after:7.2g} s  {group.__name__}: {name}", flush=True)
    return len(times)


def main(commit: str, *names: str) -> None:
    from .sections import SECTIONS, WITHOUT_OWN_RACES

    groups = {group.__name__: group for each in SECTIONS.values() for group in each if group not in WITHOUT_OWN_RACES}
    if unknown := set(names) - set(groups):
        sys.exit(f"no group is called {min(unknown)}: they are {', '.join(groups)}")
    with ExitStack() as stack:
        folders = _checked_out(commit, Path(stack.enter_context(tempfile.TemporaryDirectory()))), _ROOT
        servers = [stack.enter_context(_server(folder)) for folder in folders]
        count = sum(_report(groups[name], servers) for name in names or groups)
    print(f"{count} cases were compared with {commit}. Those not listed are within the noise.")


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    _serve() if sys.argv[1] == "--serve" else main(*sys.argv[1:])
