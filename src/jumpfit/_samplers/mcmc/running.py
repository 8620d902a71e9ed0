"""Runs warmed-up chains of any kind until they are good enough."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._execution.executor import OutOfTime
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.chains import ChainDraws
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import mcmc as tuning

State = TypeVar("State")


def run_chains(
    context: Context,
    state: State,
    advance: Callable[[Context, State, int], tuple[State, Floats]],
    least: int,
    most: int,
    gives_up: Callable[[State], bool] = lambda state: False,
    mixed: float = tuning.MIXED,
) -> tuple[State, ChainDraws]:
    """Returns the last state and the draws, after `iterations` or at the tolerance.

    `advance` takes some steps, and gives their draws on (chain, draw, inferred parameter).
    """
    settings, limit, parts = context.settings, context.time_limit, []
    goal, done, began = settings.iterations or least, 0, limit.elapsed
    needed: float | None = settings.iterations
    stretch = max(least // tuning.REPORTS, tuning.LEAST_DRAWS)
    while True:
        while done < goal and not (done >= tuning.LEAST_DRAWS and (limit.is_up or gives_up(state))):
            left = (limit.elapsed - began) * (needed / done - 1) if needed and done else None
            context.progress.report("Running the chains", done, goal, left=left)
            try:
                state, part = advance(context, state, min(goal - done, stretch))
            except OutOfTime:
                if done < tuning.LEAST_DRAWS:
                    raise
                break
            parts.append(part)
            done += part.shape[1]
        run = ChainDraws.of(context.problem.model, np.concatenate(parts, axis=1))
        least_ess = min(np.nanmin(run.statistics["ess"]), run.bulk_ess)
        shortfall = (
            max(1 / least_ess, is2.ESS_FOR_SPREADS**2 / run.tail_ess) / settings.tolerance**2
        )
        is_enough = shortfall <= 1 and not (run.statistics["r_hat"] > mixed).any()
        if settings.iterations or is_enough or done >= most or limit.is_up or gives_up(state):
            return state, run
        growth = min(max(is2.MARGIN * shortfall, is2.MOST_GROWTH), tuning.MOST_GROWTH)
        goal = min(math.ceil(done * growth), most)
        needed = max(goal, min(done * shortfall, most))
