"""A fit's presence on one Dask worker: its problem, its blocks of states, and its running kernels.

Blocks are kept here and not as Dask's results, so that a job is a single task, and so that a worker
can ask another for just the particles that it needs. A session lasts as long as the task that
opened it is wanted: the scheduler thus ends it even for a client that was killed.
"""

import asyncio
import pickle
import time
from collections.abc import Sequence
from concurrent.futures import wait
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from distributed import get_worker

from jumpfit._arrays import Ints
from jumpfit._errors import JumpfitError
from jumpfit._execution.executor import Job
from jumpfit._filters.base import Filter, States, take
from jumpfit._filters.problem import Problem
from jumpfit._kernel.compiler import host
from jumpfit._kernel.faults import Cancelled

_WATCH_INTERVAL = 0.1
"""In seconds."""
_WANTED = ("executing", "long-running", "memory")
"""The states, on a worker, of a task that has started and that a client still wants."""
_sessions: dict[str, "Session"] = {}


class Peer(NamedTuple):
    address: str
    session: str


class Part(NamedTuple):
    """Some of a block's particles."""

    peer: Peer
    block: int
    slots: Ints


@dataclass(frozen=True)
class Advance:
    filter: bytes
    """Pickled without its problem, which the session has."""
    job: Job


@dataclass(frozen=True)
class Place:
    states: States


Action = Advance | Place | None
"""With none, the parts themselves are the answer."""


@dataclass(frozen=True)
class Order:
    key: str
    block: int
    """The number to keep the new states under."""
    keep: frozenset[int]
    """All other blocks with lower numbers are no longer wanted."""
    action: Action
    parts: Sequence[Part]


@dataclass(frozen=True)
class Reply:
    value: Any = None
    error: JumpfitError | None = None
    silent: Peer | None = None
    """A session that did not hand over its states."""
    seconds: float = 0.0
    """Of processor time."""
    moved: int = 0
    """Bytes that came from other workers."""


class _Silent(Exception):
    """A peer, or its block, is gone."""


@dataclass(frozen=True)
class Lease:
    """The result of the task that opens a session. Later tasks call it with a pickled `Order`."""

    peer: Peer
    cpu: str

    def __call__(self, order: bytes) -> bytes:
        session = _sessions.get(self.peer.session)
        reply = session.serve(pickle.loads(order)) if session else Reply(silent=self.peer)
        return pickle.dumps(reply)


def open_session(address: str, problem: bytes) -> Lease:
    """Run as a task, whose key becomes the session's name."""
    worker = get_worker()
    name = str(worker.get_current_task())
    lease = Lease(Peer(address, name), f"{host().cpu} with {host().lanes} lanes")
    _sessions[name] = Session(worker, lease.peer, pickle.loads(problem))
    return lease


class Session:
    def __init__(self, worker: Any, peer: Peer, problem: Problem) -> None:
        self._worker, self._peer, self._problem = worker, peer, problem
        self._blocks: dict[int, States] = {}
        self._cancels: dict[str, Ints] = {}
        """By the key of each running task."""
        self._filter: tuple[bytes, Filter] | None = None
        worker.handlers[peer.session] = self._hand_over
        self._watching = asyncio.run_coroutine_threadsafe(self._watch(), worker.loop.asyncio_loop)

    async def _watch(self) -> None:
        """Dask cannot stop a running task, but it marks one that is no longer wanted."""
        worker, name = self._worker, self._peer.session

        def is_wanted(key: str) -> bool:
            return key in worker.state.tasks and worker.state.tasks[key].state in _WANTED

        try:
            while is_wanted(name) and worker.status.name != "closed":
                for key, cancel in self._cancels.copy().items():
                    cancel[0] |= not is_wanted(key)
                await asyncio.sleep(_WATCH_INTERVAL)
        finally:
            _sessions.pop(name, None)
            worker.handlers.pop(name, None)
            self._blocks.clear()
            for cancel in self._cancels.copy().values():
                cancel[0] = 1

    def serve(self, order: Order) -> Reply:
        for block in self._blocks.copy():
            if block < order.block and block not in order.keep:
                self._blocks.pop(block, None)
        cancel = self._cancels[order.key] = np.zeros(1, np.int64)
        began = time.thread_time()
        try:
            parts, moved = self._collect(order.parts, cancel)
            value = self._act(order, parts, cancel)
            return Reply(value, seconds=time.thread_time() - began, moved=moved)
        except JumpfitError as error:
            return Reply(error=error)
        except _Silent as silence:
            return Reply(silent=silence.args[0])
        except Cancelled:
            return Reply(silent=self._peer)
        finally:
            del self._cancels[order.key]

    def _act(self, order: Order, parts: list[States], cancel: Ints) -> Any:
        match order.action:
            case Advance(filter, job):
                self._blocks[order.block], outcomes = job.run(self._whole(filter), parts, cancel)
                return outcomes
            case Place(states):
                self._blocks[order.block] = states
                return None
        return parts

    def _whole(self, bare: bytes) -> Filter:
        latest = self._filter
        if latest is None or latest[0] != bare:
            latest = self._filter = bare, replace(pickle.loads(bare), problem=self._problem)
        return latest[1]

    def _own(self, parts: Sequence[Part]) -> list[States]:
        try:
            return [take(self._blocks[part.block], part.slots) for part in parts]
        except KeyError:
            raise _Silent(self._peer) from None

    def _hand_over(self, request: bytes) -> bytes:
        return pickle.dumps(self._own(pickle.loads(request)))

    async def _ask(self, peer: Peer, parts: Sequence[Part]) -> bytes:
        try:
            handler = getattr(self._worker.rpc(peer.address), peer.session)
            answer: bytes = await handler(request=pickle.dumps(parts))
        except Exception as error:
            raise _Silent(peer) from error
        return answer

    def _collect(self, parts: Sequence[Part], cancel: Ints) -> tuple[list[States], int]:
        """The parts' states, and the bytes that travelled. A particle's copies travel as one."""
        distinct = [np.unique(part.slots, return_inverse=True) for part in parts]
        wanted: dict[Peer, list[Part]] = {}
        for part, (slots, _) in zip(parts, distinct, strict=True):
            wanted.setdefault(part.peer, []).append(part._replace(slots=slots))
        loop = self._worker.loop.asyncio_loop
        found, moved = {self._peer: iter(self._own(wanted.pop(self._peer, [])))}, 0
        asked = {
            peer: asyncio.run_coroutine_threadsafe(self._ask(peer, theirs), loop)
            for peer, theirs in wanted.items()
        }
        try:
            for peer, answer in asked.items():
                while wait([answer], _WATCH_INTERVAL).not_done:
                    if cancel[0]:
                        raise Cancelled
                found[peer] = iter(pickle.loads(answer.result()))
                moved += len(answer.result())
        finally:
            for answer in asked.values():
                answer.cancel()
        pairs = zip(parts, distinct, strict=True)
        return [take(next(found[part.peer]), copies) for part, (_, copies) in pairs], moved
