"""How a sampler says where it is."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Status:
    stage: str
    done: float
    total: float
    detail: str = ""


class Progress:
    """Passes on each `Status`, and each note that should stay in view, and keeps the time."""

    def __init__(
        self,
        show: Callable[[Status], None] = lambda status: None,
        note: Callable[[str], None] = lambda text: None,
        max_time: float | None = None,
    ) -> None:
        self._show, self.note, self._max_time = show, note, max_time
        self._began = time.monotonic()

    def report(self, stage: str, done: float, total: float, detail: str = "") -> None:
        self._show(Status(stage, done, total, detail))

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def time_left(self) -> float:
        return float("inf") if self._max_time is None else self._max_time - self.elapsed

    def has_used(self, share: float) -> bool:
        """Whether this share of `max_time` has passed."""
        return self._max_time is not None and self.elapsed >= share * self._max_time


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
