"""The importance stage: IS² on all the data, until the errors are within the tolerance.

Its draws are independent, so their errors are honest, and they shed any bias of the search that
found the posterior. It asks only for whole likelihoods, and for weighted particles near the
posterior, however they were found.
"""

import math
from dataclasses import replace

from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.adaptation.trials import Trial
from jumpfit._samplers.adaptation.tuner import Tuner
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.errors import shortfall
from jumpfit._samplers.is2.draws import Draws, extended
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning import filters
from jumpfit._samplers.tuning import is2 as tuning


def sample_posterior(
    context: Context, tuner: Tuner, found: Particles, pilot_size: int, margin: float
) -> Particles:
    """Makes `margin` times the draws that seem to be needed."""
    context.route.append("importance sampling")
    tuner, trial = _final_filter(context, tuner, found)
    earlier: tuple[Particles, ...] = (found,)
    while True:
        draws = extended(context, Draws(trial, earlier), pilot_size)
        pilot = draws.sample
        if tuner.is_too_noisy and trial.variance > filters.HOPELESS:
            # No number of draws makes up for such a filter. These show the user how things stand.
            return pilot
        if pilot.ess:
            filter = with_event_budget(trial.filter, pilot, filters.BUDGET_SHARE_AT_END)
            trial = replace(trial, filter=filter)
        is_first = len(earlier) == 1
        if is_first and context.settings.particles is None and context.time_limit.allows_discarding:
            # The pilot came from the roughest proposal, and its large weights would set the errors.
            draws = Draws(trial, (*earlier, pilot))
        persist = len(earlier) > tuning.MOST_RESTARTS or not context.time_limit.allows_tuning
        sample, is_final = _to_tolerance(context, draws, pilot, margin, persist)
        if is_final:
            return sample
        # A few weights dwarf the rest: cover where they lie, and lower the filter's own noise.
        context.route.append("again with a quieter filter, as a few weights dwarfed the rest")
        earlier = (*earlier, sample)
        tuner, trial = tuner.with_lower_variance(trial, sample)


def _final_filter(context: Context, tuner: Tuner, found: Particles) -> tuple[Tuner, Trial]:
    context.progress.report("Choosing the filter", 0, 1)
    if not context.time_limit.allows_tuning:
        return tuner, Trial(found.filter, 1, found.mean_work)
    runs = context.settings.particles or tuning.RUNS / context.settings.tolerance**2
    return tuner.for_posterior(found, tuning.VARIANCE, runs)


def _to_tolerance(
    context: Context, draws: Draws, pilot: Particles, margin: float, persist: bool
) -> tuple[Particles, bool]:
    """The sample, and whether to settle for it.

    The first number of draws comes from the pilot, and each later look adds many: stopping as soon
    as the errors seemed small enough would favour runs that had missed the large weights.
    """
    pinned, least = context.settings.particles, 1 / context.settings.tolerance**2
    most = max(least / tuning.LEAST_EFFICIENCY, tuning.CHEAP_DRAWS)
    wanted = tuning.PILOT_DISCOUNT * margin * len(pilot) * shortfall(context, pilot)
    cheap = min(tuning.CHEAP_DRAWS, tuning.CHEAP_WORK / draws.trial.work)
    total = pinned or max(min(wanted, tuning.LARGEST_FIRST_REQUEST * least), least, cheap)
    while True:
        draws = extended(context, draws, math.ceil(total), pinned or most)
        short = shortfall(context, sample := draws.sample)
        if short <= 1 or pinned or total >= most or context.time_limit.is_up:
            return sample, True
        if short > tuning.RESTART_SHORTFALL and not persist:
            return sample, False
        total = min(draws.count * min(margin * short, tuning.MOST_GROWTH), most)
