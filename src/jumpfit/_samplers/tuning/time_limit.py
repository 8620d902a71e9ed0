"""How `max_time` is shared out. Samplers ask these questions, and never read a clock."""

import math
import time
from dataclasses import dataclass, field

DISCARDING = 0.3
"""The share of the time after which a pilot's draws are kept, as there is none to replace them."""
SEARCHING = 0.5
"""The search for the posterior leaves at least half the time for the draws that are the answer."""
TUNING = 0.7
"""After this, what is left is too short to repay another trial of a filter or a proposal."""
WARMING_UP = 0.8
"""PMMH's warm-up, which follows the tuning, leaves the last fifth for draws that count."""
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
    def allows_discarding(self) -> bool:
        return self._is_before(DISCARDING)

    @property
    def allows_searching(self) -> bool:
        return self._is_before(SEARCHING)

    @property
    def allows_tuning(self) -> bool:
        return self._is_before(TUNING)

    @property
    def allows_warming_up(self) -> bool:
        return self._is_before(WARMING_UP)

    @property
    def is_up(self) -> bool:
        return not self._is_before(1)

    def room_for(self, done: float, seconds: float | None = None) -> float:
        """How much more can be done in time, if `done` took these seconds, or all so far."""
        if self.seconds is None:
            return math.inf
        elapsed = self.elapsed
        return max(self.seconds - elapsed, 0) * done / max(seconds or elapsed, 1e-3)
