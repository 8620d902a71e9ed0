"""How a sampler says where it is."""

from collections.abc import Callable
from dataclasses import dataclass

from jumpfit._samplers.tuning import warnings as thresholds
from jumpfit._samplers.tuning.time_limit import TimeLimit


@dataclass(frozen=True)
class Status:
    stage: str
    done: float
    total: float
    detail: str = ""
    left: float | None = None
    """The seconds until the fit ends, once they can be told."""


class Progress:
    """Passes on each `Status`, and each note that should stay in view."""

    def __init__(
        self,
        show: Callable[[Status], None] = lambda status: None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._show, self.note, self.time_limit = show, note, TimeLimit()
        self._longest_told = 0.0

    def report(
        self, stage: str, done: float, total: float, detail: str = "", left: float | None = None
    ) -> None:
        if left is not None:
            self._tell_of_long_wait(left)
            left = min(left, self.time_limit.left)
        self._show(Status(stage, done, total, detail, left))

    def _tell_of_long_wait(self, seconds: float) -> None:
        """Tells of a long wait."""
        if seconds > max(thresholds.LONG_WAIT, 2 * self._longest_told):
            self._longest_told = seconds
            self.note(
                f"Reaching the tolerance will take about {duration(seconds)} more. For a rougher "
                "answer sooner, raise tolerance or set max_time."
            )


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"
