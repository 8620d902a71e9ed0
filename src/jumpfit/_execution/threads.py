"""Runs kernels on this machine's cores. They release the GIL, so threads are enough."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

import numpy as np

from jumpfit._arrays import Ints
from jumpfit._execution.executor import Handle, Job, OutOfTime, Piece
from jumpfit._execution.machine import usable_cores
from jumpfit._filters.base import Filter, Outcomes, States, take

T = TypeVar("T")
_LEAST_COST = 20_000
"""Of a kernel's call, in state particles over a row: below this, Python's share is felt."""
_JOBS_PER_THREAD = 16
_CPU = "this machine's"


class Threads:
    """An `Executor`. The caller's thread only waits, which keeps it free to hear Ctrl-C."""

    def __init__(self, threads: int | None = None) -> None:
        self._threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="jumpfit")
        self.deadline = math.inf

    def map(self, tasks: Iterable[Callable[[Ints], T]], deadline: float = math.inf) -> list[T]:
        """Each task is given a flag that is set when it should give up."""
        cancel = np.zeros(1, np.int64)
        futures: list[Future[T]] = []
        try:
            futures += (self._pool.submit(task, cancel) for task in tasks)
            for future in futures:
                # Waiting without a limit cannot be interrupted on Windows.
                while not future.done():
                    if (left := deadline - time.monotonic()) <= 0:
                        raise OutOfTime
                    wait([future], timeout=min(left, 0.25))
                future.result()
            return [future.result() for future in futures]
        finally:
            cancel[0] = 1
            for future in futures:
                future.cancel()

    def count_jobs(self, cost: float, calls: int = 1) -> int:
        rounds = min(int(cost / (_LEAST_COST * calls * self._threads)), _JOBS_PER_THREAD)
        return max(rounds, 1) * self._threads

    def run(
        self, filter: Filter, jobs: Sequence[tuple[Job, Sequence[Piece]]], cpu: str | None = None
    ) -> list[tuple[Handle, Outcomes]]:
        def task(job: Job, pieces: Sequence[Piece], cancel: Ints) -> tuple[States, Outcomes]:
            return job.run(filter, self.fetch(pieces), cancel)

        return self.map([partial(task, job, pieces) for job, pieces in jobs], self.deadline)

    def fetch(self, pieces: Sequence[Piece]) -> list[States]:
        return [take(states, slots) for states, slots in pieces]

    def place(self, parts: Sequence[States]) -> list[Handle]:
        return list(parts)

    def home(self, handle: Handle) -> int:
        return 0

    def cpu(self, handle: Handle) -> str:
        return _CPU

    def cpus(self) -> Sequence[str]:
        return [_CPU]

    def close(self) -> None:
        # Compiling cannot be interrupted, so past the deadline it is left to end by itself.
        self._pool.shutdown(wait=time.monotonic() < self.deadline, cancel_futures=True)
