"""How `max_time` is shared out. Samplers ask these questions, and never read a clock."""

import math
import time
from dataclasses import dataclass, field

SEARCHING = 0.5
"""The search for the posterior leaves at least half the time for the draws that are the answer."""
TUNING = 0.75
"""After this, what is left is too short to repay a trial of a filter, or a warm-up."""
OVERRUN, GRACE = 1.1, 1.5
"""Work is stopped wherever it is at this multiple of the time, plus these seconds."""


@dataclass(frozen=True)
class TimeLimit:
    seconds: float | None = None
    began: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def left(self) -> float:
        return math.inf if self.seconds is None else max(self.seconds - self.elapsed, 0)

    @property
    def deadline(self) -> float:
        """The reading of the monotonic clock at which filters are stopped."""
        return math.inf if self.seconds is None else self.began + OVERRUN * self.seconds + GRACE

    def _is_before(self, share: float) -> bool:
        return self.seconds is None or self.elapsed < share * self.seconds

    @property
    def allows_searching(self) -> bool:
        return self._is_before(SEARCHING)

    @property
    def allows_tuning(self) -> bool:
        return self._is_before(TUNING)

    @property
    def is_up(self) -> bool:
        return not self._is_before(1)

    def room_for(self, done: float, seconds: float | None = None) -> float:
        """Returns how much more fits in the time, if `done` took these seconds, or all so far."""
        if self.seconds is None:
            return math.inf
        elapsed = self.elapsed
        return max(self.seconds - elapsed, 0) * done / max(seconds or elapsed, 1e-3)
