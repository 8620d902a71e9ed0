"""Looks for an edge of the posterior that the filter has made, and not the data.

A very noisy estimate is almost always far too low, though it is unbiased. Where a filter is that
noisy in only part of the posterior, every sampler leaves the part out and reports small errors.
Trials at the particles cannot show this, since none is there. So look beyond them, and ask
`guided-lna` for a second opinion.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter
from jumpfit._filters.choice import candidates
from jumpfit._samplers.particles import Context
from jumpfit._samplers.proposal import Student
from jumpfit._samplers.weights import log_mean

WITNESS = "guided-lna"
_REACHES = (-4.5, -3.0, 3.0, 4.5)
"""In SDs from the mean."""
_SUSPECT_RANGE = 6.0
"""In nats, between the second lowest and the highest of a few estimates."""
_NEGLIGIBLE = 6.0
"""In nats of posterior density, below the centre's."""
_SHORTFALL = 15.0
"""In nats, of the filter's mean estimate below the witness's. Ordinary noise gives a few."""
_FEW, _MANY, _LEAST_STATE_PARTICLES = 6, 64, 128


def blind_spot(context: Context, filter: Filter, points: Floats, weights: Floats) -> str | None:
    """A parameter whose posterior goes on where the filter cannot see it."""
    problem = context.problem
    rivals = candidates(problem, "auto", None, filter.max_events)
    witness = next((rival for rival in rivals if rival.name == WITNESS), None)
    if not witness or not filter.is_random or filter.name == WITNESS:
        return None
    if context.progress.has_used(1):
        return None
    size = max(filter.state_particles // 4, _LEAST_STATE_PARTICLES)
    witness = replace(witness, state_particles=size, budget=filter.budget)

    def estimates(by: Filter, at: Floats, repeats: int) -> Floats:
        stateless = replace(by, keeps_finished=False)
        runs = context.evaluate(stateless, at.repeat(repeats, axis=0), problem.end)
        return np.sort(runs.log_targets.reshape(-1, repeats))

    def log_densities(by: Filter, at: Floats, repeats: int) -> Floats:
        return np.array([log_mean(logs) for logs in estimates(by, at, repeats)])

    # Each parameter in turn goes out by some SDs, and the others follow as they do on average.
    names, normal = list(problem.model.priors), Student.fit(points, weights)
    centre, covariance = normal.mean, normal.root @ normal.root.T
    axes = covariance / np.sqrt(covariance.diagonal())[:, None]
    probes = centre + np.vstack([reach * axes for reach in _REACHES])

    own = estimates(filter, probes, _FEW)
    suspects = np.flatnonzero(own[:, 1] <= own[:, -1] - _SUSPECT_RANGE)
    if not len(suspects):
        return None
    top = log_densities(witness, np.vstack([centre, points[weights.argmax()]]), _FEW).max()
    seconded = log_densities(witness, probes[suspects], _FEW)
    matters = seconded > top - _NEGLIGIBLE
    for probe, expected in zip(suspects[matters], seconded[matters], strict=True):
        if log_densities(filter, probes[[probe]], _MANY)[0] < expected - _SHORTFALL:
            return names[int(probe) % len(names)]
    return None


def doubts_about_edges(
    context: Context, filter: Filter, points: Floats, weights: Floats
) -> Iterator[str]:
    """Of a filter that the user chose. One that the tuner chose has been checked."""
    settings = context.settings
    is_tuned = settings.filter == "auto" and settings.preset != "classic"
    if not is_tuned and (name := blind_spot(context, filter, points, weights)):
        yield (
            f"The posterior of {name} may be cut short: past its edge, the {filter.name} filter "
            f"is too noisy to see a likelihood that {WITNESS} finds. Fit again with neither a "
            "filter nor a preset, and compare."
        )
