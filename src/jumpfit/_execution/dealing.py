"""One round of tasks on a cluster: which worker gets which, and what is done when one dies.

A task that goes through Dask's scheduler takes some ten times the overhead of a call straight to a
worker, and as long as a small round's work. So short ones go straight, where the network allows.
"""

import asyncio
import operator
import pickle
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from jumpfit._errors import FitError
from jumpfit._execution.executor import Lost, Piece
from jumpfit._execution.roster import WATCH_INTERVAL, Member, Remote, Roster, result_of, started
from jumpfit._execution.session import Action, Order, Part, Reply

_MOST_DEATHS = 4
"""Of workers while they had one and the same task."""
_LONG_TASK = 2.0
"""In seconds. A short one also goes through the scheduler this often, lest it think itself idle."""
_MOST_SCHEDULED = 10
"""Tasks a second. On a large cluster, a task must be longer to count as long."""


@dataclass(frozen=True, eq=False)
class Task:
    action: Action
    pieces: Sequence[Piece] = ()
    seconds: float = 0.0
    """Roughly how long it will take."""

    @property
    def home(self) -> Member | None:
        """The worker that has most of its states."""
        held: Counter[Member] = Counter()
        for remote, slots in self.pieces:
            held[remote.member] += len(slots)
        return max(held, key=held.__getitem__, default=None)


@dataclass(frozen=True, eq=False)
class _Sent:
    index: int
    remote: Remote
    stop: Callable[[], Any]

    def abandon(self) -> None:
        self.remote.member.blocks.pop(self.remote.block, None)
        self.stop()


class Dealer:
    """Runs rounds on the client's event loop, one at a time."""

    def __init__(self, client: Any, roster: Roster) -> None:
        self._client, self._roster = client, roster
        self._blocks = self._rounds = 0
        self._running: dict[asyncio.Future[bytes], _Sent] = {}
        self._scheduled = 0.0
        self._turn = asyncio.Lock()
        self.sent = self.received = 0
        """In bytes."""

    async def run(self, tasks: Sequence[Task], cpu: str | None) -> list[tuple[Remote, Reply]]:
        async with self._turn:
            self._rounds += 1
            try:
                return await self._run(tasks, cpu)
            finally:
                for waiting in list(self._running):
                    self._running.pop(waiting).abandon()

    async def _run(self, tasks: Sequence[Task], cpu: str | None) -> list[tuple[Remote, Reply]]:
        queues: dict[Member | None, deque[int]] = defaultdict(deque)
        for index, task in enumerate(tasks):
            queues[task.home].append(index)
        done: dict[int, tuple[Remote, Reply]] = {}
        deaths: Counter[int] = Counter()
        unchecked = 0
        while unchecked < len(tasks):
            await self._roster.refresh()
            if not any(task.pieces for task in tasks):
                await self._roster.wait_for_workers()
            if not (members := self._roster.ready(cpu)):
                raise Lost
            long = max(_LONG_TASK, sum(member.threads for member in members) / _MOST_SCHEDULED)
            for index, member in self._deal(queues, members):
                self._send(index, tasks[index], member, tasks[index].seconds > long)
            await asyncio.wait(self._running, timeout=WATCH_INTERVAL, return_when="FIRST_COMPLETED")
            for sent, reply in self._ended():
                if reply is not None:
                    done[sent.index] = sent.remote, reply
                    continue
                deaths[sent.index] += 1
                if deaths[sent.index] == _MOST_DEATHS:
                    raise FitError(
                        f"{_MOST_DEATHS} Dask workers in turn died or were paused during the same "
                        "task. See their logs; if they ran out of memory, give them more."
                    )
                queues[None].appendleft(sent.index)
            # In order, so that the error is the one that threads would give.
            while unchecked in done:
                if error := done[unchecked][1].error:
                    raise error
                unchecked += 1
        return [done[index] for index in range(len(tasks))]

    def _deal(
        self, queues: dict[Member | None, deque[int]], members: list[Member]
    ) -> Iterator[tuple[int, Member]]:
        """Idle threads take the tasks whose states they have, and then any. While plenty are left,
        each worker also gets one in reserve, to run while its last result travels."""
        busy = Counter(sent.remote.member for sent in self._running.values())
        first = self._rounds % len(members)
        members = members[first:] + members[:first]

        def fill(reserve: int, steals: bool) -> Iterator[tuple[int, Member]]:
            takers = members
            while takers := [m for m in takers if busy[m] < m.threads + reserve]:
                for member in takers.copy():
                    queue = queues[member] or queues[None]
                    if not queue and steals:
                        queue = max(queues.values(), key=len)
                        queue.rotate()
                    if queue:
                        busy[member] += 1
                        yield queue.popleft(), member
                    else:
                        takers.remove(member)

        yield from fill(reserve=0, steals=False)
        yield from fill(reserve=0, steals=True)
        if sum(map(len, queues.values())) > 2 * sum(member.threads for member in members):
            yield from fill(reserve=1, steals=False)

    def _send(self, index: int, task: Task, member: Member, is_long: bool) -> None:
        if any(remote.member.is_gone for remote, _ in task.pieces):
            raise Lost
        self._blocks += 1
        block, peer, now = self._blocks, member.peer, time.monotonic()
        is_direct = member.is_reachable and not is_long and now < self._scheduled + _LONG_TASK
        key = None if is_direct else f"{peer.session.replace('session', 'job')}-{block}"
        remote = member.blocks[block] = Remote(member, block)
        parts = [Part(held.member.peer, held.block, slots) for held, slots in task.pieces]
        order = pickle.dumps(Order(key, block, frozenset(member.blocks), task.action, parts))
        self.sent += len(order)
        if is_direct:
            waiting = started(peer.call(self._client.rpc, "order", order))
            self._running[waiting] = _Sent(index, remote, waiting.cancel)
            return
        future = self._client.submit(
            operator.call, member.lease, order, key=key, workers=[peer.address]
        )
        self._running[result_of(future)] = _Sent(index, remote, future.release)
        self._scheduled = now

    def _ended(self) -> Iterator[tuple[_Sent, Reply | None]]:
        """The tasks that have ended, with no reply if the worker did."""
        for waiting, sent in list(self._running.items()):
            member = sent.remote.member
            if not (waiting.done() or member.is_gone):
                continue
            self._running.pop(waiting).stop()
            if member.is_gone or waiting.cancelled() or waiting.exception():
                reply = Reply(silent=member.peer)
            else:
                reply = pickle.loads(waiting.result())
                self.received += len(waiting.result())
            if reply.silent is not None:
                self._roster.drop(reply.silent)
                if reply.silent != member.peer:
                    raise Lost
            yield sent, reply if reply.silent is None else None
