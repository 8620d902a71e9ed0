"""The last stage: fresh draws from a mixture fitted to the particles, one filter each.

Their independence gives honest errors and an unbiased evidence, and sheds any bias of the pass.
The number of draws comes from a pilot: stopping as soon as the errors look small enough would
favour runs that missed the large weights. The mixture is refitted as draws come in. Each draw is
weighed against the mixture that it came from, which earlier draws alone have shaped.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers.errors import log_leverage, shortfall
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.progress import duration
from jumpfit._samplers.proposal import FAMILY, Proposal
from jumpfit._samplers.tuner import HOPELESS, Tuner
from jumpfit._samplers.tuning import Trial

_DEFENSIVE = 0.1
_VARIANCE = 0.9
"""Of the log-likelihood. The cost is least at 1, and the weights' tail lighter below it."""
_USABLE = 0.04
"""The share of effective draws that a pilot must reach."""
_LEAST_EFFICIENCY = 0.01
"""No more draws are made than this share of effective ones would need."""
_CHEAP_DRAWS, _CHEAP_WORK = 4000, 2e9
"""So many draws are made, needed or not, if they take no more work than this."""
_MOST_STATE = 2**26
"""In numbers, of the filters that are kept for `update`."""
_WELL_FITTED = 25
"""Effective draws for each number in a normal's mean and covariance, past which refitting stops."""
_LEAST_FOR_REFIT = 200
_MOST_GROWTH = 1.5
"""Of the draws, at one look. One large weight asks for far more than it takes to dilute it."""
_ROUND_WORK = 2e10
_LONG_WAIT = 120
"""In seconds."""


def _for_fitting(points: Floats, log_weights: Floats) -> Floats:
    """Log weights that sum to the effective number of distinct points.

    The largest are cut down. They are mostly a filter's luck, and would drown all the rest.
    """
    alive = np.sort(log_weights[log_weights > -np.inf])
    cap = alive[-math.ceil(math.sqrt(len(alive)) / 4)]
    capped = np.minimum(log_weights - cap, 0)
    merged = np.bincount(np.unique(points, axis=0, return_inverse=True)[1].ravel(), np.exp(capped))
    scaled: Floats = capped + math.log(merged.sum() / np.square(merged).sum())
    return scaled


def _fit(context: Context, *samples: Particles) -> Proposal:
    """Each sample counts by its effective size."""
    samples = tuple(sample for sample in samples if sample.ess)
    best = max(sample.log_evidence for sample in samples)
    # One that misses most of the evidence has missed where the posterior is.
    samples = tuple(s for s in samples if s.log_evidence > best - 5 or s is samples[-1])

    def pooled(parts: list[Floats]) -> Floats:
        pairs = zip(samples, parts, strict=True)
        return np.concatenate([_for_fitting(sample.points, part) for sample, part in pairs])

    points = np.concatenate([sample.points for sample in samples])
    log_weights = pooled([sample.log_weights for sample in samples])
    log_weights += log_leverage(context, points, log_weights)
    scouting_weights = pooled([sample.scouting_weights for sample in samples])
    return Proposal.fit(context.space, points, log_weights, _DEFENSIVE, scouting_weights)


@dataclass(eq=False)
class _Draws:
    """One attempt at a sample, with one filter."""

    context: Context
    trial: Trial
    earlier: list[Particles]
    """Samples that help to fit the proposal, and are no part of this one."""
    _parts: list[Particles] = field(default_factory=list)
    _refit_at: float = 0
    _foretold: float = 0
    _proposal: Proposal = field(init=False)

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    @property
    def sample(self) -> Particles:
        return Particles.join(self._parts)

    def _refit(self) -> None:
        samples = [*self.earlier, self.sample] if self._parts else self.earlier
        self._proposal, dimension = _fit(self.context, *samples), self.context.space.dimension
        enough = _WELL_FITTED * dimension * (dimension + 3) / 2
        is_settled = self._parts and samples[-1].ess > enough
        self._refit_at = math.inf if is_settled else max(_MOST_GROWTH * len(self), _LEAST_FOR_REFIT)

    def extend(self, total: int, outlook: float = 0) -> None:
        """Draws up to `total`, in rounds short enough to refit, report and stop after.

        `outlook` is the number that the tolerance seems to need in the end.
        """
        context, progress, filter = self.context, self.context.progress, self.trial.filter
        total = min(FAMILY * math.ceil(total / FAMILY), context.settings.particles or 2**62)
        state = sum(map(filter.size, range(len(context.problem.end))))
        keeps = total * state <= _MOST_STATE and all(p.filter.keeps_finished for p in self._parts)
        filter = replace(filter, keeps_finished=keeps)
        most = max(int(_ROUND_WORK / self.trial.work), total // 6, 64)
        began, first, speed = progress.elapsed, len(self), 0.0
        while (done := len(self)) < total and not (done and progress.has_used(1)):
            progress.report("Sampling the posterior", done, total, str(filter))
            if done >= self._refit_at:
                self._refit()
            count = min(total - done, most)
            if self._refit_at < math.inf:
                count = min(count, max(done, 2 * _LEAST_FOR_REFIT))
            if progress.time_left < math.inf:
                count = int(min(count, max(speed * progress.time_left, FAMILY)))
            count = min(FAMILY * math.ceil(count / FAMILY), total - done)
            self._parts.append(context.draw(filter, self._proposal, count, context.problem.end))
            speed = (done + count - first) / max(progress.elapsed - began, 1e-9)
            self._warn_of_wait((max(total, outlook) - len(self)) / speed)

    def _warn_of_wait(self, seconds: float) -> None:
        if seconds > max(_LONG_WAIT, 2 * self._foretold):
            self._foretold = seconds
            self.context.progress.note(
                f"Reaching the tolerance will take about {duration(seconds)} more. For a rougher "
                "answer sooner, raise tolerance or set max_time."
            )

    def complete(self, pilot: Particles, margin: float, persist: bool) -> bool:
        """Makes the draws that the pilot calls for. Says whether to settle for them."""
        context, settings = self.context, self.context.settings
        least = 1 / settings.tolerance**2
        most = max(least / _LEAST_EFFICIENCY, _CHEAP_DRAWS)
        # A small pilot tends to ask for too much: it takes no credit for balance, and its proposal
        # has since been bettered. So a large request is met in steps.
        wanted = min(0.7 * margin * len(pilot) * shortfall(context, pilot), 4 * least)
        cheap = min(_CHEAP_DRAWS, _CHEAP_WORK / self.trial.work)
        total = settings.particles or max(wanted, least, cheap)
        outlook = 0.0
        while True:
            self.extend(math.ceil(total), outlook)
            short = shortfall(context, self.sample)
            if short <= 1 or settings.particles or total >= most or context.progress.has_used(1):
                return True
            if short > 5 and not persist:
                return False
            outlook = min(len(self) * short, most)
            total = min(len(self) * min(margin * short, _MOST_GROWTH), most)


def sample_posterior(
    context: Context, tuner: Tuner, particles: Particles, size: int, margin: float
) -> Particles:
    """`size` is that of a pilot. `margin` times the draws that seem to be needed are made."""
    settings, progress = context.settings, context.progress
    progress.report("Choosing the filter", 0, 1)
    if progress.has_used(0.7):
        trial = Trial(particles.filter, 1, max(particles.outcomes["work"].mean(), 1))
    else:
        runs = settings.particles or 5 / settings.tolerance**2
        trial = tuner.for_posterior(particles, _VARIANCE, runs)
    # No number of draws makes up for a hopeless filter. A few show the user how things stand.
    is_hopeless = tuner.is_beaten and trial.variance > HOPELESS
    samples, restarts = [particles], 0
    while True:
        draws = _Draws(context, trial, list(samples))
        draws.extend(size)
        samples.append(pilot := draws.sample)
        if is_hopeless and (len(samples) > 3 or progress.has_used(0.7)):
            return pilot
        last_chance = restarts == 2 or len(samples) > 8 or progress.has_used(0.7)
        if is_hopeless or (pilot.ess < _USABLE * size and len(samples) < 5 and not last_chance):
            continue
        trial = tuner.roomier(trial, pilot) if pilot.ess else trial
        if settings.particles is None and not progress.has_used(0.3):
            # The pilot came from the roughest proposal, and its large weights would set the errors.
            draws = _Draws(context, trial, list(samples))
        if draws.complete(pilot, margin, persist=last_chance):
            return draws.sample
        # A few weights dwarf the rest: cover where they lie, and calm the filter's own noise.
        samples[-1], restarts = draws.sample, restarts + 1
        trial = tuner.calmer(trial, samples[-1])
