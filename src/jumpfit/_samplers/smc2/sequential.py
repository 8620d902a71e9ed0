"""The sequential pass: SMC² that finds the posterior, and records it after each row.

The numbers are the steps of the paper's Algorithm 2, from which it departs in three ways. A row
that would collapse the particles is tempered. Moves are defensive, and as many as it takes. And the
filter is changed by drawing the particles afresh, since the exchange step is biased whenever an
estimate can be zero. `published.py` has the algorithm without them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

from jumpfit._filters.base import Filter
from jumpfit._filters.problem import Position, Step
from jumpfit._samplers.adaptation.schedule import Schedule
from jumpfit._samplers.adaptation.tuner import Tuner
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.dead_rows import unexplained_row
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.smc2.history import Entry, Info, entries
from jumpfit._samplers.smc2.refresh import proposal_like, refresh
from jumpfit._samplers.tuning import smc2 as tuning
from jumpfit._samplers.tuning.warnings import HARD_ROW_STAGES


@dataclass(frozen=True)
class State:
    """How far the search for the posterior has come."""

    tuner: Tuner
    schedule: Schedule
    particles: Particles | None = None
    """None before the first row."""
    history: tuple[Entry, ...] = ()
    """It has an entry for each row that a pass took in, and none once a search has taken over."""
    hardest: Step | None = None
    """The row at which the likelihood became too noisy, or else one that took much tempering."""

    @classmethod
    def first(cls, context: Context) -> Self:
        return cls(Tuner.of(context), Schedule.of(context))

    @property
    def sample(self) -> Particles:
        assert self.particles
        return self.particles

    @property
    def position(self) -> Position:
        return self.particles.position if self.particles else self.tuner.context.problem.beginning

    def starting_from(self, particles: Particles) -> Self:
        schedule = replace(self.schedule, inherited_ess=particles.ess)
        return replace(self, schedule=schedule, particles=particles)


def step(context: Context, state: State, rows: Step) -> tuple[State, Info]:
    """Takes one iteration of Algorithm 2 of Golightly and Kypraios (2018)."""
    tuner, schedule = state.tuner, state.schedule
    if state.particles is None:
        # 1. Sample the parameter particles, and start a filter for each.
        particles = _drawn(context, None, tuner.first_filter(), schedule.size, rows)
    else:
        # 2(a), 2(c). Take each filter over the row, and update its estimate of the likelihood.
        particles = context.advance(state.particles, rows.position)
    if not particles.ess:
        particles = _rescued(context, state, particles, rows)
    lowest_ess, acceptance = particles.at_power(1).ess, np.nan
    for stage in count():
        schedule = replace(schedule, is_late=not context.time_limit.allows_searching)
        # 2(b). Weigh by the row's factor, or by as much of it as the particles can bear.
        particles = particles.at_power(schedule.next_power(particles, stage))
        # 3. If the effective sample size is low, resample and move.
        if schedule.needs_refresh(particles):
            schedule, particles, acceptance = refresh(context, tuner, schedule, particles)
        if particles.power == 1:
            break
    info = Info(lowest_ess, acceptance, stage)
    return replace(state, schedule=schedule, particles=particles), info


def run_pass(
    context: Context,
    state: State,
    stop: Position | None = None,
    pause: Callable[[State], bool] = lambda state: False,
) -> State:
    """Steps from the state's rows to `stop` or the end of the data, unless told to `pause`."""
    problem, history, most_stages = context.problem, list(state.history), HARD_ROW_STAGES
    first, total = sum(state.position) + 1, sum(stop or problem.end)
    for rows in problem.steps(state.position):
        before, (state, info) = state, step(context, state, rows)
        history += entries(context.space, rows, before.particles, state.sample, info)
        # Tempering at the first row tells of a vague prior, and not of the row.
        is_harder = before.particles is not None and info.stages > most_stages
        if not before.schedule.has_stopped_moving and (state.schedule.is_too_noisy or is_harder):
            state, most_stages = replace(state, hardest=rows), info.stages
        if state.schedule.has_stopped_moving and rows.position != problem.end:
            state = _thinned(context, state)
        context.note_progress(state.sample)
        context.progress.report(
            "Taking in rows", sum(rows.position), total, str(state.sample.filter)
        )
        if sum(rows.position) >= total or pause(state):
            break
    last = sum(state.position)
    context.route.append(f"SMC² over {f'rows {first:,} to' if last > first else 'row'} {last:,}")
    if state.schedule.has_stopped_moving:
        cause = "the likelihood was too noisy" if state.schedule.is_too_noisy else "time was short"
        context.route.append(f"its moves stopped, as {cause}")
    return replace(state, history=tuple(history))


def _drawn(
    context: Context, before: Particles | None, filter: Filter, size: int, rows: Step
) -> Particles:
    """Draws particles like those `before`, or like the prior, with the last row at power 0."""
    proposal = proposal_like(context, before) if before else Proposal.around_prior(context.space)
    return importance_sample(context, filter, proposal, size, rows.position, power=0)


def _rescued(context: Context, state: State, particles: Particles, rows: Step) -> Particles:
    """When every filter has died, draws the particles again with stronger and stronger ones."""
    while not particles.ess:
        stronger = state.tuner.stronger(particles.filter, particles.outcomes)
        filter = stronger or particles.filter
        particles = _drawn(context, state.particles, filter, state.schedule.size, rows)
        if not stronger and not particles.ess:
            raise unexplained_row(context, state.particles, particles, rows)
    return particles


def _thinned(context: Context, state: State) -> State:
    if state.particles is None or len(state.particles) <= tuning.FEW_PARTICLES:
        return state
    few = state.particles.resampled(context.rng, tuning.FEW_PARTICLES)
    return replace(state, schedule=replace(state.schedule, has_resampled=True), particles=few)
