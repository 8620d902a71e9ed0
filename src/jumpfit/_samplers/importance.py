"""The last stage: independent draws from a mixture fitted to the particles, one filter each.

Independence gives honest errors and an unbiased evidence, and sheds any bias of the pass. The
number of draws comes from a pilot: stopping as soon as the errors look small enough would favour
runs that missed the large weights.
"""

import math
from dataclasses import replace

import numpy as np

from jumpfit._filters.base import Filter
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.progress import duration
from jumpfit._samplers.proposal import Proposal
from jumpfit._samplers.space import reported
from jumpfit._samplers.tuner import Tuner
from jumpfit._samplers.tuning import Trial

_DEFENSIVE = 0.1
_VARIANCE = 0.7
"""Of the log-likelihood. The cost is least at 1 and hardly more here, where the tail is lighter."""
_LEAST_EFFICIENCY = 0.01
"""No more draws are made than this share of effective ones would need."""
_CHEAP_DRAWS, _CHEAP_WORK = 4000, 2e9
"""So many draws are made, needed or not, if they take no more work than this."""
_MOST_STATE = 2**26
"""In numbers, of the filters that are kept for `update`."""
_ROUND_WORK = 2e10
_LONG_WAIT = 120
"""In seconds."""


def shortfall(context: Context, sample: Particles) -> float:
    """How many times as many draws would bring every error to the tolerance."""
    if not sample.ess:
        return math.inf
    weights = sample.weights
    values = reported(context.problem.model, context.space.values(sample.points))
    with np.errstate(all="ignore"):
        relative = weighing.errors_of_means(values, weights) / weighing.moments(values, weights)[1]
    errors = [*relative[np.isfinite(relative)], weighing.error_of_log_mean(weights)]
    return float(max(errors) / context.settings.tolerance) ** 2


def _fit(context: Context, *samples: Particles) -> Proposal:
    """Each sample counts by its effective size."""
    samples = tuple(sample for sample in samples if sample.ess)
    best = max(sample.log_evidence for sample in samples)
    # One that misses most of the evidence has missed where the posterior is.
    samples = tuple(s for s in samples if s.log_evidence > best - 5 or s is samples[-1])
    log_weights = [s.log_weights - s.log_evidence + math.log(s.ess / len(s)) for s in samples]
    points = np.concatenate([sample.points for sample in samples])
    return Proposal.fit(context.space, points, np.concatenate(log_weights), _DEFENSIVE)


def _pilot(
    context: Context, particles: Particles, filter: Filter, size: int
) -> tuple[Proposal, Particles]:
    """Refits the proposal until it draws well, or no better."""
    samples = [particles]
    for attempt in range(6):
        context.progress.report("Fitting the proposal", attempt, attempt + 1)
        pilot = context.draw(filter, _fit(context, *samples), size, context.problem.end)
        samples.append(pilot)
        if pilot.ess > (0.1 if attempt < 2 else 0.04) * size or context.progress.has_used(0.7):
            break
    return _fit(context, *samples), pilot


def _extend(
    context: Context, parts: list[Particles], trial: Trial, proposal: Proposal, total: int
) -> None:
    """Draws up to `total`, in rounds short enough to report on and to stop after."""
    progress, filter = context.progress, trial.filter
    state = sum(map(filter.size, range(len(context.problem.end))))
    keeps = total * state <= _MOST_STATE and all(part.filter.keeps_finished for part in parts)
    filter = replace(filter, keeps_finished=keeps)
    most = max(int(_ROUND_WORK / trial.work), total // 50, 64)
    began, first, speed = progress.elapsed, sum(map(len, parts)), 0.0
    while (done := sum(map(len, parts))) < total and not (parts and progress.has_used(1)):
        progress.report("Sampling the posterior", done, total, f"{filter.name} filter")
        count = min(total - done, most)
        if progress.time_left < math.inf:
            count = int(min(count, max(speed * progress.time_left, 64)))
        parts.append(context.draw(filter, proposal, count, context.problem.end))
        speed = (done + count - first) / max(progress.elapsed - began, 1e-9)
        if done == first and (wait := (total - done - count) / speed) > _LONG_WAIT:
            progress.note(
                f"Reaching the tolerance will take about {duration(wait)} more. For a rougher "
                "answer sooner, raise tolerance or set max_time."
            )


def sample_posterior(
    context: Context, tuner: Tuner, particles: Particles, size: int, margin: float
) -> Particles:
    """`size` is that of a pilot. `margin` times the draws that seem to be needed are made."""
    settings, progress = context.settings, context.progress
    least = 1 / settings.tolerance**2
    most = max(math.ceil(least / _LEAST_EFFICIENCY), _CHEAP_DRAWS)
    progress.report("Choosing the filter", 0, 1)
    if progress.has_used(0.7):
        trial = Trial(particles.filter, 1, max(particles.outcomes["work"].mean(), 1))
    else:
        trial = tuner.for_posterior(particles, _VARIANCE, settings.particles or 5 * least)
    proposal, pilot = _pilot(context, particles, replace(trial.filter, keeps_finished=False), size)
    needed = size * shortfall(context, pilot)

    for attempt in range(3):
        cheap = min(_CHEAP_DRAWS, _CHEAP_WORK / trial.work)
        total = settings.particles or math.ceil(
            max(min(margin * needed, 30 * least), least, size, cheap)
        )
        parts: list[Particles] = []
        while True:
            _extend(context, parts, trial, proposal, total)
            sample = Particles.join(parts)
            needed = len(sample) * shortfall(context, sample)
            if needed <= len(sample) or settings.particles or progress.has_used(1) or total >= most:
                return sample
            if needed > 4 * len(sample) and attempt < 2:
                break
            total = math.ceil(min(margin * needed, 4 * total, most))
        # A few weights dwarf the rest: cover where they lie, and calm the filter's own noise.
        proposal, needed = _fit(context, particles, pilot, sample), len(sample)
        if trial.filter.is_random and settings.state_particles is None:
            trial = trial.resized(trial.size_for(trial.variance / 2))
    raise AssertionError("the last attempt returns")
