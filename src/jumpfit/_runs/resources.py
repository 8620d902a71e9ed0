"""Where and how visibly a request runs. None of this bears on the result."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from jumpfit._errors import JumpfitError
from jumpfit._execution.checkpoints.journal import Identity, Journal, digest
from jumpfit._execution.checkpoints.pool import JournalledPool, open_journal
from jumpfit._execution.dask.connection import connected
from jumpfit._execution.executor import Executor
from jumpfit._execution.pool import Pool
from jumpfit._execution.recovery import RecoveringPool
from jumpfit._execution.threads import Threads
from jumpfit._files import as_path
from jumpfit._filters.problem import Problem
from jumpfit._runs.arguments import whole
from jumpfit._samplers.settings import Settings


def open_threads(threads: int | None) -> closing[Threads]:
    return closing(Threads(None if threads is None else whole("threads", threads, most=4096)))


def _note(text: str) -> None:
    # A closed standard error is no reason to lose a fit.
    with suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(f"{text}\n")


def _identity(problem: Problem, settings: Settings) -> Identity:
    # Where the rows were read from does not matter, so the files may move.
    series = [series.to_dict() | {"places": None} for series in problem.data.series]
    return Identity(digest(problem.model.to_dict()).hex(), digest(series).hex(), asdict(settings))


@dataclass(frozen=True)
class Resources:
    threads: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None
    """None shows progress on a terminal or in a notebook."""
    began: float = field(default_factory=time.monotonic)
    """When the request was made, from which `max_time` is counted."""

    def recorded_seed(self) -> int | None:
        """The seed of the run that left the checkpoint, if there is one."""
        journal = None if self.checkpoint is None else Journal.read(as_path(self.checkpoint))
        return journal.identity.settings["seed"] if journal else None

    @contextmanager
    def pool(self, problem: Problem, settings: Settings) -> Iterator[Pool]:
        given = [name for name in ("checkpoint", "client") if getattr(self, name) is not None]
        if settings.method == "da-mcmc" and given:
            raise JumpfitError(
                f'method="da-mcmc" runs no filters and takes seconds, so it has no use for '
                f"{' or '.join(given)}. Leave that out, or choose another method."
            )
        if self.checkpoint is None:
            with self._executor(problem) as executor:
                yield Pool(executor) if self.client is None else RecoveringPool(executor)
            return
        path = as_path(self.checkpoint).absolute()
        journal = open_journal(path, _identity(problem, settings))
        with self._executor(problem) as executor:
            if journal.rounds and self.progress is not False:
                _note(f"Carrying on from the checkpoint {self.checkpoint}.")
            pool = JournalledPool(executor, path, journal, _note)
            with pool.saving():
                yield pool

    @contextmanager
    def _executor(self, problem: Problem) -> Iterator[Executor]:
        if self.client is None:
            with open_threads(self.threads) as threads:
                yield threads
            return
        with connected(self.client) as client:
            from jumpfit._execution.dask.cluster import Cluster

            with closing(Cluster(client, problem, _note)) as cluster:
                yield cluster
