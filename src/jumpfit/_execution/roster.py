"""The workers of a Dask cluster that a fit has sessions on, as they come and go.

All that is asynchronous here runs on the client's event loop.
"""

import asyncio
import pickle
import time
import uuid
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

from jumpfit._errors import FitError, JumpfitError
from jumpfit._execution.session import Lease, Peer
from jumpfit._filters.problem import Problem
from jumpfit._version import __version__

WATCH_INTERVAL = 0.25
_FIRST_WAIT, _LATER_WAIT = 5, 600
"""In seconds without a worker: at the start, and once there is work to lose."""
_SCHEDULER_WAIT = 60


@dataclass(eq=False)
class Member:
    number: int
    peer: Peer
    threads: int
    lease: Any
    """The Dask future whose life is the session's."""
    cpu: str = ""
    """Empty until the session is open."""
    is_gone: bool = False
    is_reachable: bool = False
    """Whether the client can talk to it without the scheduler."""
    blocks: "WeakValueDictionary[int, Remote]" = field(default_factory=WeakValueDictionary)


@dataclass(frozen=True, eq=False)
class Remote:
    """The handle of a block on a worker."""

    member: Member
    block: int


def _opener() -> Callable[[str, str, bytes], Any]:
    # A local function is pickled whole, so it can run where jumpfit is missing, and say so.
    def opener(version: str, address: str, problem: bytes) -> Any:
        try:
            import jumpfit

            if jumpfit.__version__ != version:
                return f"it has jumpfit {jumpfit.__version__}"
            from jumpfit._execution.session import open_session
        except ImportError as error:
            return f"it cannot import jumpfit ({error})"
        return open_session(address, problem)

    return opener


def started(work: Awaitable[Any]) -> asyncio.Future[Any]:
    """As a task whose failure is not logged if nobody comes to look."""
    task = asyncio.ensure_future(work)
    task.add_done_callback(lambda task: task.cancelled() or task.exception())
    return task


def result_of(future: Any) -> asyncio.Future[Any]:
    """To give up on it, release the future: cancelling would break gathers that share a request."""
    return started(future.client.gather(future, asynchronous=True))


class Roster:
    def __init__(self, client: Any, problem: Problem, note: Callable[[str], None]) -> None:
        self._client, self._problem, self._note = client, pickle.dumps(problem), note
        self._scheduler = client.scheduler.address
        self._members: dict[str, Member] = {}
        self._opening: dict[Member, asyncio.Future[Any]] = {}
        self._unfit: dict[str, str] = {}
        """What is wrong with each worker that cannot take part."""
        self._probes: list[asyncio.Future[None]] = []
        self._numbers, self._looked, self._has_begun = count(), 0.0, False

    def ready(self, cpu: str | None = None) -> list[Member]:
        members = self._members.values()
        return [member for member in members if member.cpu and cpu in (None, member.cpu)]

    async def begin(self) -> None:
        """Opens the first sessions. A worker that is busy with something else may join later."""
        deadline = time.monotonic() + _FIRST_WAIT
        while True:
            await self.refresh()
            is_late = time.monotonic() > deadline
            if self._unfit:
                raise JumpfitError(next(iter(self._unfit.values())))
            if self.ready() and (is_late or not self._opening):
                break
            if is_late and not self._members:
                raise JumpfitError(
                    f"The Dask scheduler at {self._scheduler} has no workers. Start some with "
                    f"`dask worker {self._scheduler}`, or call client.wait_for_workers(1) first "
                    "if they are on their way."
                )
            await asyncio.sleep(0.01)
        self._has_begun = True

    async def wait_for_workers(self) -> None:
        began, is_noted = time.monotonic(), False
        while not self.ready():
            waited = time.monotonic() - began
            if waited > _LATER_WAIT:
                raise FitError(
                    f"The Dask scheduler at {self._scheduler} has had no workers for "
                    f"{_LATER_WAIT // 60} minutes. Start some and run the fit again; with "
                    "checkpoint, it carries on."
                )
            if waited > _FIRST_WAIT and not is_noted:
                self._note(f"No workers are left. Waiting {_LATER_WAIT // 60} minutes for some.")
                is_noted = True
            await asyncio.sleep(WATCH_INTERVAL)
            await self.refresh()

    async def refresh(self) -> None:
        if time.monotonic() > self._looked + WATCH_INTERVAL:
            threads = await self._running_workers()
            self._looked = time.monotonic()
            for address in self._members.keys() - threads:
                self.drop(self._members[address].peer)
            for address in threads.keys() - self._members.keys() - self._unfit.keys():
                self._invite(address, threads[address])
        for member in [member for member, opening in self._opening.items() if opening.done()]:
            self._admit(member)

    async def _running_workers(self) -> dict[str, int]:
        """Their threads, by address. One that is paused or retiring would never run a task."""
        if self._client.status == "running":
            asking = started(self._client.scheduler.ncores_running())
            deadline = time.monotonic() + _SCHEDULER_WAIT
            while self._client.status == "running" and time.monotonic() < deadline:
                await asyncio.wait([asking], timeout=WATCH_INTERVAL)
                if asking.done() and not asking.exception():
                    threads: dict[str, int] = asking.result()
                    return threads
                if asking.done():
                    break
            asking.cancel()
        raise FitError(
            f"The connection to the Dask scheduler at {self._scheduler} was lost. Start it and "
            "run the fit again; with checkpoint, it carries on."
        )

    def _invite(self, address: str, threads: int) -> None:
        peer = Peer(address, f"jumpfit-session-{uuid.uuid4().hex}")
        lease = self._client.submit(
            _opener(), __version__, address, self._problem, key=peer.session, workers=[address]
        )
        member = self._members[address] = Member(next(self._numbers), peer, threads, lease)
        self._opening[member] = result_of(lease)

    def _admit(self, member: Member) -> None:
        opening, address = self._opening.pop(member), member.peer.address
        if opening.cancelled() or member.lease.cancelled():
            self.drop(member.peer)
            return
        answer = opening.exception() or opening.result()
        if isinstance(answer, Lease):
            member.cpu = answer.cpu
            if self._client.direct_to_workers is not False:
                self._probes.append(started(self._probe(member)))
            return
        self.drop(member.peer)
        fix = f". Install jumpfit {__version__} there, as here, and restart the worker."
        self._unfit[address] = (
            f"The Dask worker at {address} cannot take part: "
            f"{answer}{'' if isinstance(answer, JumpfitError) else fix}"
        )
        if self._has_begun:
            self._note(f"{self._unfit[address]} The fit goes on without it.")

    async def _probe(self, member: Member) -> None:
        asking = member.peer.call(self._client.rpc, "states", pickle.dumps([]))
        await asyncio.wait_for(asking, _FIRST_WAIT)
        member.is_reachable = True

    def drop(self, peer: Peer) -> None:
        """Ends a session. If its worker is still there, it will be invited afresh."""
        member = self._members.get(peer.address)
        if member is not None and member.peer == peer:
            del self._members[peer.address]
            self._opening.pop(member, None)
            member.is_gone = True
            member.lease.release()

    def close(self) -> None:
        for probe in self._probes:
            probe.cancel()
        for member in list(self._members.values()):
            self.drop(member.peer)
