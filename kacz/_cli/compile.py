"""kacz compile"""

import argparse
import time


def run_compile(_: argparse.Namespace) -> int:
    from .._kernels.cache import is_stored
    from .._kernels.signatures import kernels

    start, wanted, compiled = time.perf_counter(), list(kernels()), 0
    for number, (name, kernel, signatures) in enumerate(wanted, 1):
        print(f"{number:2}/{len(wanted)} {name}", flush=True)
        for signature in signatures:
            if is_stored(kernel, signature):
                continue
            kernel.compile(signature)
            compiled += 1
            if not is_stored(kernel, signature):
                raise OSError("the compiled loops cannot be stored: set NUMBA_CACHE_DIR to a writable folder with room")
    total, seconds = sum(len(signatures) for *_, signatures in wanted), time.perf_counter() - start
    print(f"All {total} variants of the loops are ready; compiled {compiled} of them in {seconds:.0f} s.")
    print(f"The cache is in {wanted[0][1].stats.cache_path}")
    return 0
