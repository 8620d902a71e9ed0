"""A growing sample from one filter, whose proposal is refitted as the draws come in.

Each draw is weighed against the mixture that it came from, which earlier draws alone have shaped.
"""

import math
from dataclasses import dataclass, replace

from jumpfit._execution.executor import OutOfTime
from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.adaptation.trials import Trial
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.errors import shortfall
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.tuning import is2 as tuning
from jumpfit._samplers.tuning.proposals import BLOCK


@dataclass(frozen=True)
class Draws:
    trial: Trial
    earlier: tuple[Particles, ...]
    """Samples that help to fit the proposal, and are no part of this one."""
    parts: tuple[Particles, ...] = ()
    proposal: Proposal | None = None
    refit_at: float = 0
    seconds: float = 0

    @property
    def count(self) -> int:
        return sum(map(len, self.parts))

    @property
    def sample(self) -> Particles:
        return Particles.join(self.parts)


def extended(context: Context, draws: Draws, total: int, most: float | None = None) -> Draws:
    """Draws up to `total`, in rounds short enough to refit, report and stop after.

    `most` is given for the draws that are the answer: it is the number that they may grow to.
    """
    limit, end, filter = context.time_limit, context.problem.end, draws.trial.filter
    total = min(_in_blocks(total), context.settings.particles or 2**62)
    fits = total * sum(map(filter.size, range(len(end)))) <= tuning.MOST_STATE
    keeps = fits and all(part.filter.keeps_finished for part in draws.parts)
    filter = replace(filter, keeps_finished=keeps)
    while draws.count < total and not (draws.parts and limit.is_up):
        began, left = limit.elapsed, _time_left(context, draws, total, most)
        context.progress.report("Sampling the posterior", draws.count, total, str(filter), left)
        if draws.count >= draws.refit_at:
            draws = _refitted(context, draws)
        assert draws.proposal
        count = _round(draws, total, limit.room_for(draws.count, draws.seconds))
        try:
            part = importance_sample(context, filter, draws.proposal, count, end)
        except OutOfTime:
            if not draws.parts:
                raise
            break
        seconds = draws.seconds + limit.elapsed - began
        draws = replace(draws, parts=(*draws.parts, part), seconds=seconds)
    return draws


def _time_left(context: Context, draws: Draws, total: int, most: float | None) -> float | None:
    """None until the draws' own errors can say how many more they need."""
    if most is None or not draws.parts:
        return None
    needed = float(total)
    if most > total:
        if draws.sample.ess < tuning.ESS_TO_PROJECT:
            return None
        needed = min(
            max(total, tuning.MARGIN * draws.count * shortfall(context, draws.sample)), most
        )
    return draws.seconds * (needed / draws.count - 1)


def _refitted(context: Context, draws: Draws) -> Draws:
    own, dimension = [draws.sample] if draws.parts else [], context.space.dimension
    is_settled = own and own[0].ess > tuning.WELL_FITTED * dimension * (dimension + 3) / 2
    refit_at = max(tuning.MOST_GROWTH * draws.count, tuning.LEAST_FOR_REFIT)
    proposal = fit_proposal(context, [*draws.earlier, *own])
    return replace(draws, proposal=proposal, refit_at=math.inf if is_settled else refit_at)


def _round(draws: Draws, total: int, in_time: float) -> int:
    """The number of draws to make next."""
    by_work = int(tuning.ROUND_WORK / draws.trial.work)
    count = max(by_work, total // tuning.MOST_ROUNDS, tuning.LEAST_ROUND)
    if draws.refit_at < math.inf:
        count = min(count, max(draws.count, 2 * tuning.LEAST_FOR_REFIT))
    return min(_in_blocks(min(count, max(in_time, 1))), total - draws.count)


def _in_blocks(count: float) -> int:
    return BLOCK * math.ceil(count / BLOCK)
