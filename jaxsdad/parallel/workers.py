"""The workers of one machine: a thread for each core or device. XLA runs without the GIL."""

from __future__ import annotations

import functools
import math
import os
import queue
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from .cluster import cluster_workers
from .task import Arrays, Task, Workers, timed

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


@contextmanager
def workers_for(task: Task, count: int | None, scheduler: Any) -> Iterator[Workers]:
    if scheduler is not None:
        with cluster_workers(task, scheduler) as remote:
            yield remote
        return
    local = _Threads(task, count)
    try:
        # BLAS's own threads gain nothing on small matrices, and spin on the workers' cores.
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield local
    finally:
        local.executor.shutdown(wait=False, cancel_futures=True)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def usable_cores() -> int:
    """The cores that this process may use, within a batch job's or a container's limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1


class _Threads:
    def __init__(self, task: Task, count: int | None) -> None:
        devices = jax.local_devices()
        cores = usable_cores() if devices[0].platform == "cpu" else 1
        self.count = count or max(cores, len(devices))
        self.task, self.capacity = task, task.capacity()
        self.executor = ThreadPoolExecutor(self.count, thread_name_prefix="jaxsdad")
        self.idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for place in range(self.count):
            self.idle.put(devices[place % len(devices)])

    def width(self) -> int:
        # Fixed blocks may be brief, so each worker has its next one waiting.
        return self.count * (2 if self.capacity.fixed else 1)

    def submit(self, samples: np.ndarray) -> Future[tuple[Arrays, float]]:
        return self.executor.submit(self._run, samples)

    def result(self, future: Future[tuple[Arrays, float]]) -> tuple[Arrays, float]:
        return future.result()

    def _run(self, samples: np.ndarray) -> tuple[Arrays, float]:
        device = self.idle.get()
        try:
            return timed(self.task, samples, self.capacity.most, device)
        finally:
            self.idle.put(device)
