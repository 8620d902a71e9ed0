"""Runs kernels on the workers of a Dask cluster."""

import asyncio
import math
import pickle
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import wait
from dataclasses import replace
from typing import Any, TypeVar

from jumpfit._errors import FitError
from jumpfit._execution.dealing import Dealer, Task
from jumpfit._execution.executor import NOWHERE, Handle, Job, Piece, cost_of
from jumpfit._execution.roster import WATCH_INTERVAL, Member, Remote, Roster
from jumpfit._execution.session import Advance, Place, Reply
from jumpfit._filters.base import Filter, Outcomes, States
from jumpfit._filters.problem import Problem

T = TypeVar("T")
_TASK_SECONDS = 0.001
"""About what one more task costs the client and a worker."""


def jobs_for(seconds: float, threads: int) -> int:
    """For a round of so much work. With n jobs it takes about seconds / n + n × the cost of a task.
    Once every thread has one, more only even out their ends, which is worth less."""
    best = math.sqrt(seconds / _TASK_SECONDS)
    return max(round(best), 1) if best < threads else max(round(best / 2 / threads), 1) * threads


class Cluster:
    """An `Executor` for the filters of one problem. It loses blocks when workers die."""

    def __init__(self, client: Any, problem: Problem, note: Callable[[str], None]) -> None:
        self._client, self._loop = client, client.loop.asyncio_loop
        self._roster = Roster(client, problem, note)
        self.dealer = Dealer(client, self._roster)
        self._seconds_per_cost = 1e-6
        """As in the latest round."""
        self.moved = 0
        """Bytes of states that have gone from worker to worker."""
        try:
            self._wait_for(self._roster.begin())
        except BaseException:
            self.close()
            raise

    def _wait_for(self, work: Coroutine[Any, Any, T]) -> T:
        """The caller's thread only waits, which keeps it free to hear Ctrl-C."""
        if self._is_closed():
            work.close()
        else:
            future = asyncio.run_coroutine_threadsafe(work, self._loop)
            try:
                while not (future.done() or self._is_closed()):
                    wait([future], WATCH_INTERVAL)
                if future.done() and not future.cancelled():
                    return future.result()
            finally:
                if not self._is_closed():
                    future.cancel()
        raise FitError(
            "The Dask client was closed, or lost its scheduler, during the fit. Connect and run "
            "the fit again; with checkpoint, it carries on."
        )

    def _is_closed(self) -> bool:
        return self._client.status in ("closing", "closed")

    def _execute(self, tasks: list[Task], cpu: str | None = None) -> list[tuple[Remote, Reply]]:
        results = self._wait_for(self.dealer.run(tasks, cpu))
        self.moved += sum(reply.moved for _, reply in results)
        return results

    def count_jobs(self, cost: float) -> int:
        threads = sum(member.threads for member in self._roster.ready())
        return jobs_for(cost * self._seconds_per_cost, max(threads, 1))

    def run(
        self, filter: Filter, jobs: Sequence[tuple[Job, Sequence[Piece]]], cpu: str | None = None
    ) -> list[tuple[Handle, Outcomes]]:
        bare = pickle.dumps(replace(filter, problem=None))  # type: ignore[arg-type]
        cost = sum(cost_of(filter, len(job.keys), job.start, job.stop) for job, _ in jobs)
        each = cost * self._seconds_per_cost / len(jobs)
        tasks = [Task(Advance(bare, job), pieces, each) for job, pieces in jobs]
        results = self._execute(tasks, cpu)
        self._seconds_per_cost = sum(reply.seconds for _, reply in results) / max(cost, 1)
        return [(remote, reply.value) for remote, reply in results]

    def fetch(self, pieces: Sequence[Piece]) -> list[States]:
        shares: dict[Member, list[Piece]] = {}
        for piece in pieces:
            shares.setdefault(piece[0].member, []).append(piece)
        results = self._execute([Task(None, share) for share in shares.values()])
        found = {m: iter(reply.value) for m, (_, reply) in zip(shares, results, strict=True)}
        return [next(found[remote.member]) for remote, _ in pieces]

    def place(self, parts: Sequence[States]) -> list[Handle]:
        return [remote for remote, _ in self._execute([Task(Place(part)) for part in parts])]

    def home(self, handle: Remote) -> int:
        return NOWHERE if handle.member.is_gone else handle.member.number

    def cpu(self, handle: Remote) -> str:
        return handle.member.cpu

    def cpus(self) -> Sequence[str]:
        self._wait_for(self._roster.wait_for_workers())
        return sorted({member.cpu for member in self._roster.ready()})

    def close(self) -> None:
        async def release() -> None:
            self._roster.close()

        if not self._is_closed():
            self._wait_for(release())
