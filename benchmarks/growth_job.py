"""One solver on one generated system: the least time, and the peak of resident memory that it adds."""

import json
import sys
import time
from pathlib import Path

from . import peers, simulation_systems
from .harness import consistent_side, resident_mebibytes
from .large_systems import diffusion


def main(solver: str, system: str, *sizes: int) -> None:
    make = {"kacz": peers.ours, "splu": peers.splu}[solver]
    if system == "diffusion":
        warm, matrix = diffusion(60), diffusion(*sizes)
    else:
        warm, matrix = simulation_systems.helmholtz(70, 2)[0], getattr(simulation_systems, system)(*sizes)[0]
    make(warm, consistent_side(warm))()
    call, times = make(matrix, consistent_side(matrix)), []
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, peaks = resident_mebibytes("VmRSS"), []
    for _ in range(1 + (system == "diffusion")):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        peaks.append(resident_mebibytes("VmHWM") - before)
    print(json.dumps({"time": min(times), "memory": peaks[0]}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))
