"""The record of a sequential pass, with an entry for each row of the data."""

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.problem import Step
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.space import Space, reported, reported_names
from jumpfit._samplers.weights import moments, quantiles


class History:
    """Columns: `series` and `row` (both positions), `ess` (before any resampling), `acceptance`
    (NaN without a move), `state_particles`, `log_evidence`, and `NAME_mean`, `NAME_q2.5` and
    `NAME_q97.5` for each parameter and derived value."""

    def __init__(self, space: Space, columns: dict[str, Floats] | None = None) -> None:
        self._space = space
        columns = columns or {}
        rows = zip(*columns.values(), strict=True)
        self._entries = [dict(zip(columns, row, strict=True)) for row in rows]

    def _posterior(self, particles: Particles) -> dict[str, float]:
        model, weights = self._space.model, particles.weights
        values = reported(model, self._space.values(particles.points))
        means, (lows, highs) = (
            moments(values, weights)[0],
            quantiles(values, weights, [0.025, 0.975]),
        )
        filter = particles.filter
        entry = {
            "state_particles": filter.state_particles if filter.is_random else np.nan,
            "log_evidence": particles.log_evidence,
        }
        for name, *numbers in zip(reported_names(model), means, lows, highs, strict=True):
            entry |= zip((f"{name}_mean", f"{name}_q2.5", f"{name}_q97.5"), numbers, strict=True)
        return entry

    def record(
        self, step: Step, before: Particles | None, after: Particles, ess: float, acceptance: float
    ) -> None:
        """Empty rows say nothing, so their entries are those of the particles `before` the step."""
        for row in step.rows:
            entry = {"series": step.series, "row": row, "ess": ess, "acceptance": acceptance}
            if row < step.rows[-1]:
                entry["acceptance"] = np.nan
            if row < step.rows[-1] and before is not None:
                self._entries.append(entry | {"ess": before.ess} | self._posterior(before))
            else:
                self._entries.append(entry | self._posterior(after))

    def correct_last(self, particles: Particles) -> None:
        """Puts better estimates of the final posterior in the last entry."""
        self._entries[-1] |= self._posterior(particles)

    def columns(self) -> dict[str, Floats]:
        names = self._entries[0] if self._entries else {}
        return {name: np.array([entry[name] for entry in self._entries], float) for name in names}
