"""One round of tasks on a cluster: which worker gets which, and what is done when one dies."""

import pickle
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from itertools import count
from typing import Any

from jumpfit._errors import FitError
from jumpfit._execution.dask.messages import Action, Part, Reply, Request
from jumpfit._execution.dask.session import serve_requests
from jumpfit._execution.dask.workers import WATCH_INTERVAL, RemoteBlock, Worker, Workers, has_failed
from jumpfit._execution.executor import Lost, OutOfTime, Piece

_MOST_DEATHS = 4
"""Of workers while they had one and the same task. Dask gives up on its own tasks as soon."""

Queues = dict[Worker | None, deque[int]]
"""The tasks that are yet to be sent, by their homes."""


@dataclass(frozen=True, eq=False)
class Task:
    action: Action
    pieces: Sequence[Piece] = ()

    @property
    def home(self) -> Worker | None:
        """The worker that has most of its states."""
        held: Counter[Worker] = Counter()
        for block, slots in self.pieces:
            held[block.worker] += len(slots)
        return max(held, key=held.__getitem__, default=None)


@dataclass(frozen=True, eq=False)
class _Batch:
    """Tasks that went to a worker in one message, at most one for each of its threads."""

    worker: Worker
    blocks: dict[int, RemoteBlock]
    """What each task is making."""


class Dispatcher:
    def __init__(self, client: Any, workers: Workers) -> None:
        self._client, self._workers = client, workers
        self._block_numbers = count()
        self._running: dict[Future[dict[str, bytes]], _Batch] = {}
        self.sent = self.received = 0
        """In bytes."""

    def run(
        self, tasks: Sequence[Task], cpu: str | None, deadline: float
    ) -> list[tuple[RemoteBlock, Reply]]:
        try:
            return self._run(tasks, cpu, deadline)
        finally:
            # A worker's next message leaves these blocks out, and so stops their kernels.
            while self._running:
                call, batch = self._running.popitem()
                for block in batch.blocks.values():
                    del batch.worker.blocks[block.number]
                call.cancel()

    def _run(
        self, tasks: Sequence[Task], cpu: str | None, deadline: float
    ) -> list[tuple[RemoteBlock, Reply]]:
        queues: Queues = defaultdict(deque)
        for index, task in enumerate(tasks):
            queues[task.home].append(index)
        done: dict[int, tuple[RemoteBlock, Reply]] = {}
        deaths: Counter[int] = Counter()
        sources, unchecked = {block.worker for task in tasks for block, _ in task.pieces}, 0
        while unchecked < len(tasks):
            if time.monotonic() > deadline:
                raise OutOfTime
            self._workers.refresh()
            if not sources:
                self._workers.wait_for_one()
            workers = self._workers.ready(cpu)
            if not workers or any(source.is_gone for source in sources):
                raise Lost
            for worker, indices in self._assign(queues, workers):
                self._send(worker, {index: tasks[index] for index in indices})
            wait(self._running, WATCH_INTERVAL, FIRST_COMPLETED)
            for index, block, reply in self._ended():
                if reply.lost is None:
                    done[index] = block, reply
                    continue
                self._workers.drop(reply.lost)
                deaths[index] += 1
                if deaths[index] == _MOST_DEATHS:
                    raise FitError(
                        f"{_MOST_DEATHS} Dask workers in turn died or were paused during the same "
                        "task. See their logs; if they ran out of memory, give them more."
                    )
                queues[None].appendleft(index)
            # In order, so that the error is the one that threads would give.
            while unchecked in done:
                if error := done[unchecked][1].error:
                    raise error
                unchecked += 1
        return [done[index] for index in range(len(tasks))]

    def _assign(self, queues: Queues, workers: list[Worker]) -> Iterator[tuple[Worker, list[int]]]:
        """Idle workers take the tasks whose states they have, and then steal any. While plenty are
        left, each worker also gets a batch in reserve, to run while its last results travel."""

        def own(worker: Worker) -> list[int]:
            taken: list[int] = []
            while len(taken) < worker.threads and (queue := queues[worker] or queues[None]):
                taken.append(queue.popleft())
            return taken

        busy = Counter(batch.worker for batch in self._running.values())
        for worker, taken in [(worker, own(worker)) for worker in workers if not busy[worker]]:
            while len(taken) < worker.threads and (queue := max(queues.values(), key=len)):
                taken.append(queue.pop())
            if taken:
                yield worker, taken
        if sum(map(len, queues.values())) > 2 * sum(worker.threads for worker in workers):
            for worker in workers:
                if busy[worker] < 2 and (taken := own(worker)):
                    yield worker, taken

    def _send(self, worker: Worker, tasks: dict[int, Task]) -> None:
        requests, blocks = [], {}
        for index, task in tasks.items():
            number = next(self._block_numbers)
            blocks[index] = worker.blocks[number] = RemoteBlock(worker, number)
            parts = [Part(block.worker.peer, block.number, slots) for block, slots in task.pieces]
            requests.append(Request(number, task.action, parts))
        message, peer = pickle.dumps((requests, frozenset(worker.blocks))), worker.peer
        call = self._workers.call(
            self._client.run, serve_requests, peer, message, workers=[peer.address]
        )
        self._running[call] = _Batch(worker, blocks)
        self.sent += len(message)

    def _ended(self) -> Iterator[tuple[int, RemoteBlock, Reply]]:
        """The tasks that have ended, or whose workers have."""
        for call, batch in list(self._running.items()):
            worker, peer = batch.worker, batch.worker.peer
            if not (call.done() or worker.is_gone):
                continue
            del self._running[call]
            if worker.is_gone or has_failed(call):
                call.cancel()
                replies = [Reply(lost=peer)] * len(batch.blocks)
            else:
                replies = pickle.loads(answer := call.result()[peer.address])
                self.received += len(answer)
            yield from zip(batch.blocks, batch.blocks.values(), replies, strict=True)
