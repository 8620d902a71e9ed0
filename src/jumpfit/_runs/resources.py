"""Where and how visibly a request runs. None of this bears on the result."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from jumpfit._execution.pool import Pool
from jumpfit._execution.threads import Threads
from jumpfit._filters.problem import Problem
from jumpfit._runs.arguments import whole
from jumpfit._samplers.settings import Settings


def open_threads(threads: int | None) -> closing[Threads]:
    return closing(Threads(None if threads is None else whole("threads", threads, most=4096)))


@dataclass(frozen=True)
class Resources:
    threads: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None
    """None shows progress on a terminal or in a notebook."""

    def recorded_seed(self) -> int | None:
        """The seed of the run that left the checkpoint, if there is one."""
        return None

    @contextmanager
    def pool(self, problem: Problem, settings: Settings) -> Iterator[Pool]:
        with open_threads(self.threads) as threads:
            yield Pool(threads)
