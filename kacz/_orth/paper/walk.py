"""The paper's random process on dense unit rows, with Φ tracked along the way."""

import math
from concurrent.futures import Future

import numpy as np

from ..._base.threads import run_together, start_beside
from ..._base.types import Array, real_dtype
from .potential import exact_potential
from .schedules import batch_length, draw_batches

_CHUNK_ENTRIES = 5e6  # a compiled call stays well under a second, so Ctrl-C is heard
_THREADED_ENTRIES = 1e6  # a smaller batch is done before a second thread has woken
_PATIENCE = 12  # a single coherent pair escapes 2n² steps with probability e⁻⁴ at most


def apply_batch(rows: Array, edges: Array, cosines: Array, sines: Array, gains: Array, workers: int) -> None:
    """One batch, shared among threads. `rows` has `workers` spare rows at its end."""
    from ..._kernels.pairs import orth_edges

    cuts = [len(edges) * part // workers for part in range(workers + 1)]
    jobs = []
    for part in range(workers):
        span = slice(cuts[part], cuts[part + 1])
        share = edges[span]
        if len(share) > 0 and span.stop < len(edges) and share[-1, 1] == edges[span.stop, 0]:
            share = share.copy()  # on a path the next thread replaces this root, so read a copy of it
            rows[-1 - part] = rows[share[-1, 1]]
            share[-1, 1] = len(rows) - 1 - part
        jobs.append((rows, share, cosines[span], sines[span], gains[span]))
    run_together(orth_edges, jobs)


class Walk:
    """Orth steps under one of the paper's schedules, until an exact Φ is at most `target`.

    `record` starts as the identity. With `undo` it keeps start = recordᵀ·rows, and otherwise rows = record·start.
    """

    def __init__(
        self, start: Array, schedule: str, target: float, rng: np.random.Generator, workers: int, *,
        undo: bool, triangular: bool = False,
    ) -> None:  # fmt: skip
        count, width = start.shape
        self._padded = np.zeros((count + workers, width), start.dtype)
        self.rows = self._padded[:count]
        self.rows[:] = start
        self.record = np.eye(count, dtype=start.dtype)
        self._schedule, self._target, self._rng, self._workers = schedule, target, rng, workers
        self._undo, self._triangular = undo, triangular
        self._recording: Future[object] | None = None
        self.steps = 0
        self.gained = 0.0
        self._failures, self._exact = 0, math.inf
        self.evaluate()
        self.history = [(0, self.phi)]

    @property
    def is_exact(self) -> bool:
        return self._evaluated_at == self.steps

    @property
    def finished(self) -> bool:
        return self.is_exact and (self.phi <= self._target or self._failures >= _PATIENCE or self.phi == math.inf)

    def evaluate(self) -> None:
        """Replace the running Φ, which drifts, by the exact one."""
        self.phi = exact_potential(self.rows)
        self._failures = self._failures + 1 if self.phi > self._exact - 1e-3 * min(self._exact, 1) else 0
        self._exact, self._evaluated_at = self.phi, self.steps

    def advance(self, steps: float, cut_batch: bool = False) -> None:
        """Take about `steps` more steps: whole batches, unless the last may be cut."""
        count, width = self.rows.shape
        end = self.steps + steps
        while self.steps < end and not self.finished:
            wanted = min(end - self.steps, max(16, count * count // 8), _CHUNK_ENTRIES / width)
            batches = math.ceil(wanted / batch_length(self._schedule, count))
            edges, ends = draw_batches(self._schedule, count, batches, self._rng, self._triangular)
            if cut_batch:
                ends = np.minimum(ends, int(min(end - self.steps, len(edges))))
            # The running sum loses its digits as Φ falls, so it is trusted only part of the way down.
            trusted = max(self._target, 1e-6 * min(self._exact, 1))
            self._apply(edges, ends, self.phi - trusted)
            if self.phi <= trusted or self.steps - self._evaluated_at >= max(2 * count * count, 64):
                self.evaluate()
            self.history.append((self.steps, self.phi))
        self._wait_for_record()

    def _wait_for_record(self) -> None:
        if self._recording is not None:
            self._recording.result()
            self._recording = None

    def _apply(self, edges: Array, ends: Array, wanted: float) -> None:
        from ..._kernels.pairs import orth_batches, repeat_edges, undo_edges

        (count, width), dtype = self.rows.shape, self.rows.dtype
        cosines, sines, gains = (
            np.empty(len(edges), dtype),
            np.empty(len(edges), real_dtype(dtype)),
            np.empty(len(edges)),
        )
        if self._workers > 1 and batch_length(self._schedule, count) * width >= _THREADED_ENTRIES:
            done, gained = 0, 0.0
            for end in ends:
                span = slice(done, done := int(end))
                apply_batch(self._padded, edges[span], cosines[span], sines[span], gains[span], self._workers)
                gained = np.cumsum(np.append(gained, gains[span]))[-1]  # summed in the order of the compiled loop
                if gained >= wanted:
                    break
        else:
            done = orth_batches(self._padded, edges, ends, cosines, sines, gains, wanted)

        # Nothing reads the record during the walk, so a second thread can write it while the next steps are taken.
        job = (undo_edges if self._undo else repeat_edges, self.record, edges[:done], cosines, sines)
        self._wait_for_record()
        if self._workers > 1 and done * count >= _THREADED_ENTRIES:
            self._recording = start_beside(*job)
        else:
            job[0](*job[1:])
        gain = float(gains[:done].sum())
        self.steps, self.phi, self.gained = self.steps + done, self.phi - gain, self.gained + gain
