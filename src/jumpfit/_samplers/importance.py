"""The last stage: fresh draws from a mixture fitted to the particles, one filter each.

Their independence gives honest errors and an unbiased evidence, and sheds any bias of the pass.
The number of draws comes from a pilot: stopping as soon as the errors look small enough would
favour runs that missed the large weights.
"""

import math
from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.progress import duration
from jumpfit._samplers.proposal import FAMILY, Proposal
from jumpfit._samplers.space import reported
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
_ROUND_WORK = 2e10
_LONG_WAIT = 120
"""In seconds."""


def errors(context: Context, sample: Particles) -> tuple[Floats, float]:
    """Of each reported mean, and of the log evidence."""
    weights = sample.weights
    values = reported(context.problem.model, context.space.values(sample.points))
    # Too few families give no error worth having. Ignoring their balance is on the safe side.
    families = np.arange(len(sample)) // FAMILY if len(sample) >= 40 * FAMILY else None
    of_means = weighing.errors_of_means(values, weights, families)
    return of_means, weighing.error_of_log_mean(weights, families)


def shortfall(context: Context, sample: Particles) -> float:
    """How many times as many draws would bring every error to the tolerance."""
    if not sample.ess:
        return math.inf
    values = reported(context.problem.model, context.space.values(sample.points))
    of_means, of_evidence = errors(context, sample)
    with np.errstate(all="ignore"):
        relative = of_means / weighing.moments(values, sample.weights)[1]
    # Spreads and quantiles gain little from balance, so the effective draws must suffice too.
    worst = max([*relative[np.isfinite(relative)], of_evidence, 0.7 / math.sqrt(sample.ess)])
    return float(worst / context.settings.tolerance) ** 2


def _fit(context: Context, *samples: Particles) -> Proposal:
    """Each sample counts by its effective size."""
    samples = tuple(sample for sample in samples if sample.ess)
    best = max(sample.log_evidence for sample in samples)
    # One that misses most of the evidence has missed where the posterior is.
    samples = tuple(s for s in samples if s.log_evidence > best - 5 or s is samples[-1])

    def pooled(parts: list[Floats]) -> Floats:
        sizes = [math.log(weighing.ess(part) / len(part)) for part in parts]
        return np.concatenate(
            [p - weighing.log_mean(p) + n for p, n in zip(parts, sizes, strict=True)]
        )

    points = np.concatenate([sample.points for sample in samples])
    log_weights = pooled([sample.log_weights for sample in samples])
    scouting_weights = pooled([sample.scouting_weights for sample in samples])
    return Proposal.fit(context.space, points, log_weights, _DEFENSIVE, scouting_weights)


def _extend(
    context: Context, parts: list[Particles], trial: Trial, proposal: Proposal, total: int
) -> None:
    """Draws up to `total`, in rounds short enough to report on and to stop after."""
    progress, filter = context.progress, trial.filter
    total = min(FAMILY * math.ceil(total / FAMILY), context.settings.particles or 2**62)
    state = sum(map(filter.size, range(len(context.problem.end))))
    keeps = total * state <= _MOST_STATE and all(part.filter.keeps_finished for part in parts)
    filter = replace(filter, keeps_finished=keeps)
    most = max(int(_ROUND_WORK / trial.work), total // 6, 64)
    began, first, speed = progress.elapsed, sum(map(len, parts)), 0.0
    while (done := sum(map(len, parts))) < total and not (parts and progress.has_used(1)):
        progress.report("Sampling the posterior", done, total, str(filter))
        count = min(total - done, most)
        if progress.time_left < math.inf:
            count = int(min(count, max(speed * progress.time_left, FAMILY)))
        count = min(FAMILY * math.ceil(count / FAMILY), total - done)
        parts.append(context.draw(filter, proposal, count, context.problem.end))
        speed = (done + count - first) / max(progress.elapsed - began, 1e-9)
        if done == first > 0 and (wait := (total - done - count) / speed) > _LONG_WAIT:
            progress.note(
                f"Reaching the tolerance will take about {duration(wait)} more. For a rougher "
                "answer sooner, raise tolerance or set max_time."
            )


def _complete(
    context: Context,
    pilot: Particles,
    trial: Trial,
    proposal: Proposal,
    margin: float,
    persist: bool,
) -> tuple[Particles, bool]:
    """The pilot and the further draws that it calls for, and whether to settle for them."""
    settings, parts = context.settings, [pilot]
    least = 1 / settings.tolerance**2
    most = max(least / _LEAST_EFFICIENCY, _CHEAP_DRAWS)
    # A small pilot tends to ask for too much: it takes no credit for balance, and its proposal
    # has since been bettered. So a large request is met in two steps.
    wanted = min(0.7 * margin * len(pilot) * shortfall(context, pilot), 4 * least)
    total = settings.particles or max(wanted, least, min(_CHEAP_DRAWS, _CHEAP_WORK / trial.work))
    while True:
        _extend(context, parts, trial, proposal, math.ceil(total))
        sample = Particles.join(parts)
        short = shortfall(context, sample)
        if short <= 1 or settings.particles or total >= most or context.progress.has_used(1):
            return sample, True
        if short > 5 and not persist:
            return sample, False
        total = min(len(sample) * min(margin * short, 4), most)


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
        parts: list[Particles] = []
        _extend(context, parts, trial, _fit(context, *samples), size)
        samples.append(pilot := Particles.join(parts))
        if is_hopeless and (len(samples) > 3 or progress.has_used(0.7)):
            return pilot
        last_chance = restarts == 2 or len(samples) > 8 or progress.has_used(0.7)
        if is_hopeless or (pilot.ess < _USABLE * size and len(samples) < 5 and not last_chance):
            continue
        sample, settled = _complete(
            context, pilot, trial, _fit(context, *samples), margin, last_chance
        )
        if settled:
            return sample
        # A few weights dwarf the rest: cover where they lie, and calm the filter's own noise.
        samples[-1], restarts = sample, restarts + 1
        trial = tuner.calmer(trial, sample)
