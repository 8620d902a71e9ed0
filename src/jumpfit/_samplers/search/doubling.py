"""A way in by exact estimates alone: for many series, or when the approximate likelihood misleads.

Its bias adds up over the rows, so on a long series of small counts it can lead to a false mode.
"""

from collections.abc import Callable

import numpy as np

from jumpfit._filters.base import Filter
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.tuning import search as tuning


def is_misled(context: Context, early: Particles, rough: Particles, filter: Filter) -> bool:
    """Whether the search has left the first rows' posterior for a place that is less likely."""
    centre, spread = weighing.moments(early.points, early.weights)
    if not (np.abs(rough.weights @ rough.points - centre) > tuning.SUSPECT * spread).any():
        return False

    def best(particles: Particles) -> float:
        points = particles.points[
            context.rng.choice(len(particles), tuning.WITNESSES, p=particles.weights)
        ]
        return float(context.evaluate(filter, points, rough.position).log_targets.max())

    return best(early) > best(rough) + tuning.CLEARLY_BETTER


def by_doubling(
    context: Context, early: Particles, filter_after: Callable[[Particles], Filter], size: int
) -> Particles | None:
    """Importance samples on up to twice the rows each time, which cost a few times the last.

    None if some rows move the posterior too far for that, or time runs short.
    """
    problem, particles = context.problem, early
    growth = 1 + min(tuning.DOUBLED_DIMENSIONS / context.space.dimension, 1)
    for step in problem.steps(early.position):
        if sum(step.position) >= growth * sum(particles.position) or step.position == problem.end:
            if not context.time_limit.allows_searching:
                return None
            filter, proposal = filter_after(particles), fit_proposal(context, [particles])
            context.progress.report("Finding the posterior", 0, 1, str(filter))
            particles = importance_sample(context, filter, proposal, size, step.position)
            if particles.ess < tuning.USABLE * size:
                return None
    return particles
