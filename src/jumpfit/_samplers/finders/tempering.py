"""Tempered SMC (Del Moral, Doucet and Jasra 2006), from the prior to the posterior."""

from dataclasses import replace

from jumpfit._filters.base import Filter
from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.adaptation.schedule import full_size
from jumpfit._samplers.context import Context, GaveWay
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.smc2.refresh import proposal_like, resample_and_move
from jumpfit._samplers.tuning import search as tuning
from jumpfit._samplers.weights import largest_power


def from_prior(context: Context, filter: Filter) -> Particles:
    """Draws particles whose whole likelihood is known, and is at power 0."""
    context.progress.report("Finding the posterior", 0, 1, str(filter))
    prior, whole = Proposal.around_prior(context.space), replace(filter, joins_rows=True)
    return importance_sample(context, whole, prior, full_size(context), context.problem.end, 0)


def tempered(context: Context, particles: Particles, most_stages: int) -> Particles:
    filter, size, end = particles.filter, len(particles), context.problem.end
    for _ in range(most_stages):
        if not particles.ess:
            raise GaveWay("the likelihood was 0 at every draw")
        context.progress.report("Finding the posterior", 0, 1, str(filter))
        # Raise the likelihood's power as far as the particles can bear.
        rest, kept = 1 - particles.power, tuning.ESS_KEPT * particles.ess
        rise = largest_power(particles.log_weights, particles.outcomes["last"], rest, kept)
        is_last = rise == rest or not context.time_limit.allows_tuning
        particles = particles.at_power(1 if is_last else particles.power + rise)
        context.note_progress(particles)
        # Resample and move them. The prior's costly corner is left to the roulette.
        filter = with_event_budget(filter, particles, share=1 / 2)
        proposal, particles = proposal_like(context, particles), replace(particles, filter=filter)
        proposed = importance_sample(context, filter, proposal, size, end, particles.power)
        particles, _ = resample_and_move(context, particles, proposal, proposed)
        if is_last:
            return particles
    raise GaveWay(f"it had not reached the posterior in {most_stages} stages")
