"""The importance stage: IS² on all the data, until the errors are within the tolerance.

Its draws are independent, so their errors are honest, and they shed any bias of the search that
found the posterior. It asks only for whole likelihoods, and for weighted particles near the
posterior, however they were found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.adaptation.tails import missed_tail
from jumpfit._samplers.adaptation.trials import Goal, Trial
from jumpfit._samplers.adaptation.tuner import Tuner
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.errors import shortfall
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.is2.draws import Draws, to_tolerance
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.tuning import filters
from jumpfit._samplers.tuning import is2 as tuning


def sample_posterior(context: Context, tuner: Tuner, found: Particles, margin: float) -> Particles:
    context.route.append("importance sampling")
    runs = context.settings.particles or tuning.RUNS / context.settings.tolerance**2
    source = Filtered(tuner, final_filter(tuner, found, runs), found)
    if source.trial.is_hopeless and not tuner.is_pinned:
        # No number of draws makes up for such a filter. These show the user how things stand.
        return Draws(context, source).extend(tuning.LEAST_DRAWS)
    cheap = min(tuning.CHEAP_DRAWS, tuning.CHEAP_WORK / source.work)
    # In tens of dimensions the search leaves a covariance unknown, and early weights would be wild.
    terms = context.space.dimension**2 // 2
    return to_tolerance(context, source, margin, cheap, pilot=terms * (terms > tuning.LEAST_DRAWS))


def final_filter(tuner: Tuner, found: Particles, runs: float) -> Trial:
    """Returns the best filter for so many runs. One that misses a tail is given up for good."""
    context, goal = tuner.context, Goal(runs=runs)
    context.progress.report("Choosing the filter", 0, 1)
    if not context.time_limit.allows_tuning:
        return Trial(found.filter, 1, found.mean_work)
    trial, values = tuner.best_for(found, goal), context.space.values(found.points)
    if tuner.choice.is_named or not missed_tail(context, trial.filter, values, found.weights):
        return trial
    tuner.choice = tuner.choice.only_reference()
    reference = tuner.choice.sequential[0].in_place_of(trial.filter)
    return tuner.best_for(replace(found, filter=reference), goal)


@dataclass(eq=False)
class Filtered:
    """A `Source` whose every draw has a filter of its own."""

    tuner: Tuner
    trial: Trial
    found: Particles
    _proposal: Proposal = field(init=False)

    def __str__(self) -> str:
        return str(self.trial.filter)

    @property
    def work(self) -> float:
        return self.trial.work

    def refit(self, samples: Sequence[Particles]) -> None:
        self._proposal = fit_proposal(self.tuner.context, [self.found, *samples])
        if samples and samples[-1].ess:
            filter = with_event_budget(self.trial.filter, samples[-1], filters.BUDGET_SHARE_AT_END)
            self.trial = replace(self.trial, filter=filter)

    def draw(self, count: int, total: int) -> Particles:
        context, filter = self.tuner.context, self.trial.filter
        end = context.problem.end
        keeps = total * sum(map(filter.size, range(len(end)))) <= tuning.MOST_STATE
        filter = replace(filter, keeps_finished=keeps)
        return importance_sample(context, filter, self._proposal, count, end)

    def shortfall(self, sample: Particles) -> float:
        return shortfall(self.tuner.context, sample)

    def quieten(self, sample: Particles) -> None:
        self.trial = self.tuner.quieter(self.trial, sample if sample.ess else self.found)
