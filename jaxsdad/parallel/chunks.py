"""Cutting samples into chunks, keeping every worker fed, and gathering what comes back."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from concurrent import futures
from dataclasses import replace

import numpy as np

from .checkpoint import Checkpoint
from .compute import Compute
from .compute import Progress as Progress
from .task import Arrays, Task, Workers, row_count
from .workers import workers_for

# Chunks grow until one takes about this long: little to lose in a kill, and little overhead.
_SECONDS_FOR_A_CHUNK = 3.0
_FASTEST_GROWTH = 128
_RETESTED = 64  # of the stored members that other code ran


def run_chunks(task: Task, samples: np.ndarray, compute: Compute) -> tuple[Arrays, int]:
    """The task's arrays for all the samples, in order, and how many came from the checkpoint."""
    gathered, folder = _Gathered(len(samples), compute.progress), compute.checkpoint
    store = None if folder is None else Checkpoint.open(folder, task, samples)
    for start, arrays in store.chunks() if store else ():
        gathered.add(start, arrays)
    resumed = gathered.count
    if store and resumed and not store.is_certain:
        resumed -= _retest(task, samples, gathered, store, compute)

    def receive(start: int, arrays: Arrays) -> None:
        if store:
            store.save(start, arrays)
        gathered.add(start, arrays)

    if gathered.count < len(samples):
        with workers_for(task, compute.workers, compute.scheduler) as pool:
            _feed(pool, samples, _Queue(gathered.done, pool), receive)
    return gathered.arrays, resumed


def _retest(
    task: Task, samples: np.ndarray, gathered: _Gathered, store: Checkpoint, compute: Compute
) -> int:
    """Run some stored members again, and refuse them all if those disagree.

    Members that failed are replaced, since other code has other causes. Gives their number.
    """
    stored, capacity = gathered.arrays, task.capacity()
    failed = kept = np.flatnonzero(gathered.done)
    if capacity.fixed:
        failed, tested = kept[:0], kept[: capacity.most]
    else:
        failed = kept[stored["status"][kept] != 0]
        kept = np.setdiff1d(kept, failed)
        tested = kept[:: max(1, math.ceil(len(kept) / _RETESTED))]
    again = replace(compute, checkpoint=None, progress=None)
    fresh, _ = run_chunks(task, samples[np.concatenate([tested, failed])], again)
    if fresh.keys() != stored.keys() or not all(
        _agree(stored[name][tested], array[: len(tested)], task.tolerance())
        for name, array in fresh.items()
    ):
        raise store.refusal("a different study, or a release of jaxsdad that gave other results")
    for name, array in fresh.items():
        stored[name][failed] = array[len(tested) :]
    return len(failed)


def _agree(stored: np.ndarray, fresh: np.ndarray, tolerance: float) -> bool:
    if stored.shape != fresh.shape or fresh.dtype.kind != "f" or not fresh.size:
        return np.array_equal(stored, fresh)
    # A solver's error is relative to how large each result gets, in any member or at any time.
    sizes = np.where(np.isfinite(fresh), abs(fresh), 0).max(axis=(0, 1)[: 1 + (fresh.ndim > 2)])
    close = np.isclose(stored, fresh, tolerance, tolerance * sizes / 10, equal_nan=True)
    return bool(close.all())


class _Gathered:
    def __init__(self, total: int, progress: Progress | None) -> None:
        self.arrays: Arrays = {}
        self.done = np.zeros(total, bool)
        self.count = 0
        self.progress = progress or (lambda done, total: None)
        self.progress(0, total)

    def add(self, start: int, chunk: Arrays) -> None:
        rows = slice(start, start + row_count(chunk))
        for name, array in chunk.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((len(self.done), *array.shape[1:]), array.dtype)
            widest = np.result_type(self.arrays[name], array)  # text may get longer
            self.arrays[name] = self.arrays[name].astype(widest, copy=False)
            self.arrays[name][rows] = array
        self.count += int((~self.done[rows]).sum())
        self.done[rows] = True
        self.progress(self.count, len(self.done))


class _Queue:
    """The members still to run, handed out in chunks whose size follows their speed."""

    def __init__(self, done: np.ndarray, pool: Workers) -> None:
        edges = np.flatnonzero(np.diff(done, prepend=True, append=True))
        self.ranges = deque(edges.reshape(-1, 2).tolist())
        self.left = int((~done).sum())
        self.fewest = self.size = min(pool.capacity.fewest, math.ceil(self.left / pool.width()))
        self.capacity = pool.capacity.most
        if pool.capacity.fixed:
            self.fewest = self.size = self.capacity

    def take(self, workers: int) -> slice:
        # Chunks shrink near the end, so that the workers finish together.
        share = max(math.ceil(self.left / workers), self.size // 8, self.fewest)
        start, end = self.ranges.popleft()
        stop = min(start + min(self.size, share), end)
        if stop < end:
            self.ranges.appendleft([stop, end])
        self.left -= stop - start
        return slice(start, stop)

    def timed(self, count: int, seconds: float) -> None:
        fitting = int(count * _SECONDS_FOR_A_CHUNK / max(seconds, 1e-6))
        most = min(max(self.size, count * _FASTEST_GROWTH), self.capacity)
        self.size = min(max(fitting, self.fewest), most)


def _feed(
    pool: Workers, samples: np.ndarray, queue: _Queue, receive: Callable[[int, Arrays], None]
) -> None:
    running: dict[futures.Future[tuple[Arrays, float]], slice] = {}

    def top_up() -> None:
        width = pool.width()
        while queue.left and len(running) < width:
            rows = queue.take(width)
            running[pool.submit(samples[rows])] = rows

    top_up()
    while running:
        # The timeout lets a growing cluster be noticed, and Ctrl-C on every platform.
        finished = futures.wait(running, 1.0, futures.FIRST_COMPLETED).done
        for future in finished:
            rows, (arrays, seconds) = running.pop(future), pool.result(future)
            queue.timed(rows.stop - rows.start, seconds)
            top_up()
            receive(rows.start, arrays)
        top_up()
