"""SMC²: parameter particles take in the rows one by one, and are refreshed as they degenerate.

It departs from the paper's Algorithm 2 in three ways. A row that would collapse the particles is
tempered. Moves are defensive, and as many as it takes. And the filter is changed by drawing the
particles afresh, since the exchange step is biased whenever an estimate can be zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from jumpfit._filters.base import Filter
from jumpfit._filters.problem import Position, Step
from jumpfit._samplers.diagnosis import unexplained_row
from jumpfit._samplers.history import History
from jumpfit._samplers.moves import resample_and_move
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.proposal import Proposal
from jumpfit._samplers.tuner import Tuner
from jumpfit._samplers.weights import largest_power

_DEFENSIVE = 0.3
_MOST_PARTICLES, _LEAST_PARTICLES, _IN_A_HURRY = 600, 250, 64
_SWEEP_WORK = 5e8
"""The pass only has to find the posterior, so it takes fewer particles once sweeps cost more."""
_REFRESH_BELOW, _TEMPER_BELOW, _RESCUE_BELOW = 0.4, 0.12, 0.03
"""Of the particles, in effective sample size."""
_MOST_TEMPERING_STEPS = 40
_LOST_MASS = 2.5
"""In nats of evidence that fresh draws find and the particles lack."""


@dataclass(eq=False)
class Pass:
    context: Context
    tuner: Tuner
    history: History
    size: int
    refreshes: int = 0
    is_hurried: bool = False
    """Whether `max_time`, or a likelihood too noisy to use, has put a stop to the refreshing."""
    hardest: Step | None = None
    """The row at which the likelihood became too noisy, or else the one most tempered."""
    tempering_steps: int = 0
    inherited_ess: float = np.inf
    """Of the particles that it was given, which may be all that a loose tolerance needs."""

    @classmethod
    def of(cls, context: Context, history: History | None = None) -> "Pass":
        size = context.settings.particles or max(_MOST_PARTICLES, 80 * context.space.dimension)
        return cls(context, Tuner(context), history or History(context.space), size)

    @property
    def _full_ess(self) -> float:
        return self.size if self.refreshes else min(self.size, self.inherited_ess)

    def run(self, particles: Particles | None = None, stop: Position | None = None) -> Particles:
        """From these particles, or else from the prior, to `stop` or the end of the data."""
        problem, progress = self.context.problem, self.context.progress
        self.inherited_ess = particles.ess if particles else np.inf
        for step in problem.steps(particles.position if particles else problem.beginning):
            particles = self._take_in(particles, step)
            done, total = sum(step.position), sum(stop or problem.end)
            progress.report("Taking in rows", done, total, str(particles.filter))
            if done >= total:
                break
        assert particles is not None
        return particles

    def _take_in(self, before: Particles | None, step: Step) -> Particles:
        particles, was_hurried = self._arrive(before, step), self.is_hurried
        lowest, acceptance = particles.at_power(1).ess, np.nan
        for attempt in range(_MOST_TEMPERING_STEPS + 1):
            self.is_hurried |= self.tuner.is_beaten or self.context.progress.has_used(0.5)
            last = self.is_hurried or attempt == _MOST_TEMPERING_STEPS
            particles = particles.at_power(1 if last else self._next_power(particles))
            if not self.is_hurried and self._is_worn(particles):
                particles, acceptance = self._refresh(particles)
            if particles.power == 1:
                break
        # Tempering at the first row tells of a vague prior, and not of the row.
        is_hardest = before is not None and attempt > self.tempering_steps
        if not was_hurried and (self.tuner.is_beaten or is_hardest):
            self.hardest, self.tempering_steps = step, attempt
        self.history.record(step, before, particles, lowest, acceptance)
        rows_remain = step.position != self.context.problem.end
        if self.is_hurried and rows_remain and len(particles) > _IN_A_HURRY:
            self.refreshes += 1
            return particles.resampled(self.context.rng, _IN_A_HURRY)
        return particles

    def _is_worn(self, particles: Particles) -> bool:
        threshold = (self.context.settings.ess_threshold or _REFRESH_BELOW) * self._full_ess
        needs_room = self.tuner.with_room(particles) != particles.filter
        return particles.power < 1 or particles.ess < threshold or needs_room

    def _next_power(self, particles: Particles) -> float:
        if particles.at_power(1).ess >= min(_TEMPER_BELOW * self._full_ess, particles.ess / 2):
            return 1
        wanted = min(2 * _TEMPER_BELOW * self.size, particles.ess / 2)
        rise = largest_power(
            particles.log_weights, particles.outcomes["last"], 1 - particles.power, wanted
        )
        return min(particles.power + rise, 1)

    def _arrive(self, before: Particles | None, step: Step) -> Particles:
        """The particles at a new row, at power 0. Tempering cannot revive a filter that has died:
        if nearly all have, they are drawn again with stronger ones."""
        context = self.context

        def afresh(filter: Filter, count: int) -> Particles:
            if before is None:
                proposal = Proposal.around_prior(context.space)
            else:
                proposal = self._proposal(before)
            return context.draw(filter, proposal, count, step.position, 0)

        if before is None:
            particles = afresh(self.tuner.first_filter(), self.size)
        else:
            particles = context.advance(before, step.position)
        best = particles
        while not best.ess or (best.ess < _RESCUE_BELOW * self._full_ess and not self.is_hurried):
            stronger = self.tuner.stronger(particles)
            particles = afresh(stronger or particles.filter, self.size * (1 if stronger else 4))
            best = max(best, particles, key=lambda candidate: candidate.ess)
            if stronger is None or (best.ess and context.progress.has_used(0.5)):
                break
        if not best.ess:
            raise unexplained_row(context, before, particles, step)
        return best

    def _proposal(self, particles: Particles) -> Proposal:
        weights, scouting = particles.log_weights, particles.scouting_weights
        return Proposal.fit(self.context.space, particles.points, weights, _DEFENSIVE, scouting)

    def _refresh(self, particles: Particles) -> tuple[Particles, float]:
        """Resamples and moves. Fresh draws take the particles' place if the filter must change,
        or if they turn up a region that the particles have lost."""
        context, self.refreshes = self.context, self.refreshes + 1
        filter = replace(self.tuner.for_pass(particles), keeps_finished=False)
        particles = replace(particles, filter=replace(particles.filter, keeps_finished=False))
        if self.tuner.is_beaten:
            return particles, np.nan
        if context.settings.particles is None:
            affordable = int(_SWEEP_WORK / max(particles.outcomes["work"].mean(), 1))
            least = max(_LEAST_PARTICLES, 40 * context.space.dimension)
            self.size = max(min(affordable, self.size), least)

        def draw(like: Particles, filter: Filter) -> tuple[Proposal, Particles]:
            proposal = self._proposal(like)
            return proposal, context.draw(filter, proposal, self.size, like.position, like.power)

        proposal, fresh = draw(particles, filter)
        for _ in range(6):
            found_more = fresh.log_evidence > particles.log_evidence + _LOST_MASS
            if fresh.ess == 0 or (fresh.filter == particles.filter and not found_more):
                break
            particles = fresh
            proposal, fresh = draw(particles, filter)
            if particles.ess < _RESCUE_BELOW * self.size and fresh.ess > 2 * particles.ess:
                particles = fresh
                proposal, fresh = draw(particles, filter)
        if fresh.filter != particles.filter:
            proposal, fresh = draw(particles, particles.filter)
        return resample_and_move(context, particles, proposal, fresh)
