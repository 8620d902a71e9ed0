"""The `Executor` that runs kernels on the workers of a Dask cluster."""

import math
import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from jumpfit._execution.dask.dispatcher import Dispatcher, Task
from jumpfit._execution.dask.messages import Advance, Place, Reply
from jumpfit._execution.dask.workers import RemoteBlock, Worker, Workers
from jumpfit._execution.executor import NOWHERE, Handle, Job, Piece, cost_of
from jumpfit._filters.base import Filter, Outcomes, States
from jumpfit._filters.problem import Problem

_TASK_SECONDS = 0.002
"""About what one more task costs the client, the scheduler and a worker."""


def jobs_for(seconds: float, threads: int) -> int:
    """For a round of so much work. With n jobs it takes about seconds / n + n × the cost of a task.
    Once every thread has one, more only even out their ends, which is worth less."""
    best = math.sqrt(seconds / _TASK_SECONDS)
    return max(round(best), 1) if best < threads else max(round(best / 2 / threads), 1) * threads


class Cluster:
    """An `Executor` for the filters of one problem. It loses blocks when workers die."""

    def __init__(self, client: Any, problem: Problem, note: Callable[[str], None]) -> None:
        self._workers = Workers(client, problem, note)
        self.dispatcher = Dispatcher(client, self._workers)
        self._seconds_per_cost = 1e-6
        """As in the latest round."""
        self.deadline = math.inf
        self.moved = 0
        """Bytes of states that have gone from worker to worker."""
        try:
            self._workers.begin()
        except BaseException:
            self.close()
            raise

    def _execute(
        self, tasks: list[Task], cpu: str | None = None, deadline: float = math.inf
    ) -> list[tuple[RemoteBlock, Reply]]:
        results = self.dispatcher.run(tasks, cpu, deadline)
        self.moved += sum(reply.moved for _, reply in results)
        return results

    def count_jobs(self, cost: float, calls: int = 1) -> int:
        threads = sum(worker.threads for worker in self._workers.ready())
        return jobs_for(cost * self._seconds_per_cost, max(threads, 1))

    def run(
        self, filter: Filter, jobs: Sequence[tuple[Job, Sequence[Piece]]], cpu: str | None = None
    ) -> list[tuple[Handle, Outcomes]]:
        bare = pickle.dumps(replace(filter, problem=None))  # type: ignore[arg-type]
        tasks = [Task(Advance(bare, job), pieces) for job, pieces in jobs]
        results = self._execute(tasks, cpu, self.deadline)
        cost = sum(cost_of(filter, len(job.keys), job.start, job.stop) for job, _ in jobs)
        self._seconds_per_cost = sum(reply.seconds for _, reply in results) / max(cost, 1)
        return [(block, reply.value) for block, reply in results]

    def fetch(self, pieces: Sequence[Piece]) -> list[States]:
        shares: dict[Worker, list[Piece]] = {}
        for piece in pieces:
            shares.setdefault(piece[0].worker, []).append(piece)
        results = self._execute([Task(None, share) for share in shares.values()])
        found = {w: iter(reply.value) for w, (_, reply) in zip(shares, results, strict=True)}
        return [next(found[block.worker]) for block, _ in pieces]

    def place(self, parts: Sequence[States]) -> list[Handle]:
        return [block for block, _ in self._execute([Task(Place(part)) for part in parts])]

    def home(self, handle: RemoteBlock) -> int:
        return NOWHERE if handle.worker.is_gone else handle.worker.number

    def cpu(self, handle: RemoteBlock) -> str:
        return handle.worker.cpu

    def cpus(self) -> Sequence[str]:
        self._workers.wait_for_one()
        return sorted({worker.cpu for worker in self._workers.ready()})

    def close(self) -> None:
        self._workers.close()
