"""One solver on one diffusion problem: the least time, and the peak of resident memory that it adds."""

import json
import sys
import time
from pathlib import Path

from . import peers
from .harness import consistent_side, resident_mebibytes
from .large_systems import diffusion


def main(solver: str, n: int) -> None:
    make = {"kacz": peers.ours, "splu": peers.splu}[solver]
    warm, matrix = diffusion(60), diffusion(n)
    make(warm, consistent_side(warm))()
    call, times = make(matrix, consistent_side(matrix)), []
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, peaks = resident_mebibytes("VmRSS"), []
    for _ in range(2):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        peaks.append(resident_mebibytes("VmHWM") - before)
    print(json.dumps({"time": min(times), "memory": peaks[0]}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
