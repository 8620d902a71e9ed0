"""The record of a sequential pass, with an entry for each row of the data.

Its columns are `series` and `row` (both positions), `ess` (before any resampling), `acceptance`
(NaN without a move), `state_particles`, `log_evidence`, and `NAME_mean`, `NAME_q2.5` and
`NAME_q97.5` for each parameter and derived value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.problem import Step
from jumpfit._model.unknowns import reported, reported_names
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.space import Space
from jumpfit._samplers.weights import moments, quantiles

Entry = dict[str, float]


@dataclass(frozen=True)
class Info:
    """How one step of SMC² went."""

    ess: float
    acceptance: float = np.nan
    stages: int = 0
    """Of tempering, before the last."""


def _summary(space: Space, values: Floats, weights: Floats) -> Entry:
    values, entry = reported(space.model, values), Entry()
    means, (lows, highs) = moments(values, weights)[0], quantiles(values, weights, [0.025, 0.975])
    for name, *numbers in zip(reported_names(space.model), means, lows, highs, strict=True):
        entry |= zip((f"{name}_mean", f"{name}_q2.5", f"{name}_q97.5"), numbers, strict=True)
    return entry


def _posterior(space: Space, particles: Particles) -> Entry:
    return {
        "state_particles": particles.filter.tunable_size or np.nan,
        "log_evidence": particles.log_evidence,
        **_summary(space, space.values(particles.points), particles.weights),
    }


def entries(
    space: Space, step: Step, before: Particles | None, after: Particles, info: Info
) -> list[Entry]:
    """Empty rows say nothing, so their entries are those of the particles `before` the step."""

    def entry(row: int, particles: Particles, ess: float, acceptance: float) -> Entry:
        sampler = {"series": step.series, "row": row, "ess": ess, "acceptance": acceptance}
        return sampler | _posterior(space, particles)

    earlier, ess = (after, info.ess) if before is None else (before, before.ess)
    empty = [entry(row, earlier, ess, np.nan) for row in step.rows[:-1]]
    return [*empty, entry(step.rows[-1], after, info.ess, info.acceptance)]


def ending_with(space: Space, history: Sequence[Entry], particles: Particles) -> list[Entry]:
    """Puts better estimates of the final posterior in the last entry."""
    return [*history[:-1], *(last | _posterior(space, particles) for last in history[-1:])]


def with_last_from(space: Space, history: Sequence[Entry], inference: Inference) -> list[Entry]:
    """Puts a finished fit's estimates in the last entry."""
    last = history[-1] | _summary(space, inference.flat_values, inference.weights)
    if inference.log_evidence is not None:
        last["log_evidence"] = inference.log_evidence
    return [*history[:-1], last]


def to_columns(history: Sequence[Entry]) -> dict[str, Floats]:
    names = history[0] if history else ()
    return {name: np.array([entry[name] for entry in history], float) for name in names}


def from_columns(columns: dict[str, Floats]) -> list[Entry]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
