"""Brings chains from the prior to the posterior, and tunes their kernel on the way.

The likelihood's power rises to 1 window by window, and then the windows double. Nothing here need
be exact, since the draws that count come afterwards.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._errors import FitError
from jumpfit._filters.base import Filter
from jumpfit._model import unknowns
from jumpfit._samplers.adaptation.budget import with_budget_for
from jumpfit._samplers.adaptation.trials import Goal
from jumpfit._samplers.adaptation.tuner import TrialPoints, Tuner
from jumpfit._samplers.diagnostics.chains import chain_statistics
from jumpfit._samplers.diagnostics.dead_rows import explain_death
from jumpfit._samplers.pooling.gibbs import Kernel, step
from jumpfit._samplers.pooling.levels import Chains, Levels
from jumpfit._samplers.pooling.marginal import Marginal
from jumpfit._samplers.pooling.sites import Sites, Tried
from jumpfit._samplers.tuning import filters
from jumpfit._samplers.tuning import pooling as tuning


@dataclass(eq=False)
class WarmUp:
    tuner: Tuner
    kernel: Kernel
    chains: Chains
    tried: list[Tried] = field(default_factory=list)
    """What the sites were last fitted to."""
    path: list[Chains] = field(default_factory=list)
    """Of the last window."""

    @classmethod
    def search(cls, levels: Levels) -> Self:
        """Runs chains until they are about where the posterior is."""
        tuner, limit = Tuner.of(levels.context), levels.context.time_limit
        start = "the earlier fit's draws" if levels.context.earlier else "the prior"
        levels.context.route.append(f"tempered chains from {start}")
        self, full = cls(tuner, *_first(levels, tuner.first_filter())), 0
        while self.kernel.is_searching:
            self._run(tuning.WINDOW)
            is_late, full = not limit.allows_searching, full + (self.kernel.power == 1)
            self._refit(1 if is_late else min(tuning.POWER_GROWTH * self.kernel.power, 1))
            # One window at full power takes the chains there, and a second shows the shape.
            goes_on = full < 2 and not is_late
            self.kernel = replace(self.kernel, is_searching=goes_on)
            self._regroup(is_early=not full)
        return self

    def settle(self) -> None:
        """Runs them until they mix."""
        context, length = self.kernel.levels.context, 2 * tuning.WINDOW
        while True:
            self._run(length)
            self._refit(1)
            is_late = not context.time_limit.allows_searching
            if is_late or _is_warm(self.path, length, context.settings.tolerance):
                self.chains = _alive(self.kernel, self.chains)
                return
            self._regroup(is_early=False)
            length *= 2

    def _run(self, length: int) -> None:
        """Runs a window, and another with a stronger filter if some series dies in every chain."""
        while True:
            kernel = self.kernel
            kernel.levels.context.progress.report("Warming up the chains", 0, 1, str(kernel.filter))
            self.chains, latest, self.path = _window(kernel, self.chains, length)
            values = kernel.levels.values(self.chains.shared, self.chains.own)
            kernel.levels.context.latest = values, np.zeros(len(values))
            self.tried = [*self.tried[-len(latest) // 2 :] * (not kernel.is_searching), *latest]
            if not self.chains.is_dead.all(axis=0).any():
                return
            self.kernel = replace(kernel, filter=_stronger(self.tuner, kernel, self.chains))
            self.chains = _run_again(self.kernel, self.chains)

    def _refit(self, power: float) -> None:
        self.kernel = _refitted(self.kernel, self.path, self.tried, power)

    def _regroup(self, is_early: bool) -> None:
        chains = _without_strays(self.kernel, self.chains)
        self.kernel, self.chains = _with_filter(self.tuner, self.kernel, chains, is_early)


def _first(levels: Levels, filter: Filter) -> tuple[Kernel, Chains]:
    context, rng = levels.context, levels.context.rng
    count = context.settings.chains or tuning.CHAINS
    draws = 4 * count  # The likeliest are kept, as the prior's wildest draws cost the most.
    named = unknowns.draw(levels.own.model, rng, draws, levels.series, _known(levels, draws))
    shared = levels.shared.points_among(named, rng)
    own = levels.own.points(np.stack([named[name] for name in levels.own.priors], axis=-1), rng)
    chosen = np.argsort(-levels.shared.log_prior(shared), kind="stable")[:count]
    chains = levels.evaluate(filter, shared[chosen], own[chosen], levels.new_keys(count))
    losses = (chains.log_likelihoods.max(axis=0) - chains.log_likelihoods)[~chains.is_dead]
    spread = float(np.median(losses)) if len(losses) else 0
    fewest, most = tuning.STAGES
    stages = math.ceil(math.log(1 + spread, tuning.POWER_GROWTH))
    power = tuning.POWER_GROWTH ** -min(max(stages, 1 if context.earlier else fewest), most)
    marginal = _marginal(levels, sites := Sites.flat(levels), power, shared)
    return Kernel(levels, filter, sites, marginal, power, is_searching=True), chains


def _known(levels: Levels, count: int) -> dict[str, Floats]:
    """Returns draws of the fit that is being updated, by name, with NaN for its new series."""
    if (old := levels.context.earlier) is None:
        return {}
    model = levels.own.model
    named = unknowns.by_name(model, old.draws(levels.context.rng, count))
    for name in model.own_priors:
        new = (0, 0), (0, levels.series - named[name].shape[1])
        named[name] = np.pad(named[name], new, constant_values=np.nan)
    return named


def _marginal(levels: Levels, sites: Sites, power: float, draws: Floats) -> Marginal | None:
    return Marginal.of(levels, sites, power, draws) if draws.shape[1] else None


def _window(
    kernel: Kernel, chains: Chains, length: int
) -> tuple[Chains, list[Tried], list[Chains]]:
    tried, path = list[Tried](), list[Chains]()
    while len(path) < length and (len(path) < 4 or kernel.levels.context.time_limit.allows_tuning):
        chains, latest = step(kernel, chains)
        tried += latest
        path.append(chains)
    return chains, tried, path


def _refitted(kernel: Kernel, path: list[Chains], tried: list[Tried], power: float) -> Kernel:
    sites, settled = kernel.sites.refitted(kernel.levels, tried), path[len(path) // 4 :]
    marginal = _marginal(kernel.levels, sites, power, np.vstack([each.shared for each in settled]))
    if marginal and not kernel.is_searching:
        marginal = marginal.corrected(np.stack([each.shared for each in settled]))
    return replace(kernel, sites=sites, marginal=marginal, power=power)


def _is_warm(path: list[Chains], length: int, tolerance: float) -> bool:
    watched = [np.column_stack([c.shared, c.log_likelihoods.sum(axis=1)]) for c in path]
    r_hat = chain_statistics(np.stack(watched, axis=1))["r_hat"]
    is_mixed = not (r_hat > 1 + tuning.WARM * tolerance).any()
    return is_mixed or length >= tuning.LAST_WINDOW


def _without_strays(kernel: Kernel, chains: Chains) -> Chains:
    """A chain that is far behind, in one series or in all, takes another's values."""
    levels, rng = kernel.levels, kernel.levels.context.rng
    logs = kernel.power * chains.log_likelihoods
    if (is_stray := logs < _typical(logs) - tuning.NEAR).any():
        donors = np.where(is_stray, -1, rng.random(logs.shape)).argsort(axis=0)[::-1]
        donors = donors[
            np.arange(len(chains))[:, None] % (~is_stray).sum(axis=0), range(levels.series)
        ]
        own = chains.own[donors, range(levels.series)]
        new = levels.evaluate(
            kernel.filter, chains.shared, own, levels.new_keys(len(chains)), chains
        )
        chains = chains.with_series(is_stray & (new.log_likelihoods > chains.log_likelihoods), new)
    totals = kernel.power * chains.log_likelihoods.sum(axis=1)
    slack = tuning.NEAR + 3 * np.sqrt(levels.series * levels.own.dimension)
    is_sound = totals >= _typical(totals) - slack
    others = rng.choice(np.flatnonzero(is_sound), len(chains))
    return chains.take(np.where(is_sound, np.arange(len(chains)), others))


def _typical(logs: Floats) -> Floats:
    """Returns the chains' upper quartile, as most may be behind; or the best, if that is dead."""
    quartile = np.quantile(logs, 0.75, axis=0, method="higher")
    return np.where(quartile < logs.max(axis=0) - 1e3, logs.max(axis=0), quartile)


def _with_filter(
    tuner: Tuner, kernel: Kernel, chains: Chains, is_early: bool
) -> tuple[Kernel, Chains]:
    """Gives the kernel a filter quiet enough for the next window, and chains to suit its cost."""
    levels, context = kernel.levels, kernel.levels.context
    needed = np.quantile(chains.outcomes["firings"].max(axis=1), filters.BUDGET_SHARE_IN_PASS)
    least = 0 if levels.in_likelihood.any() else tuning.LEAST_VARIANCE
    variance = min(max(tuning.TOTAL_VARIANCE / levels.series, least), filters.VARIANCE)
    # Filters are compared in the last two stages, whose chains are near enough to the posterior.
    runs = tuning.WARM_UP_RUNS * (is_early and kernel.power * tuning.POWER_GROWTH >= 1)
    goal = Goal(variance / kernel.power**2, min(variance / 2, filters.OFTEN_DEAD), runs)
    points = TrialPoints.for_each_series(context, levels.theta(chains.shared, chains.own))
    tuner.compared_at *= not runs
    trial = tuner.best(with_budget_for(kernel.filter, float(needed)), points, goal)
    if kernel.power == 1 and is_early:
        halvings = int(np.searchsorted(tuning.MOST_WORK, trial.work / levels.series))
        count = context.settings.chains or 2 * tuning.CHAINS >> halvings
        chains = chains.take(np.arange(count) % len(chains))
    kernel = replace(kernel, filter=trial.filter)
    return kernel, _run_again(kernel, chains)


def _run_again(kernel: Kernel, chains: Chains) -> Chains:
    keys = kernel.levels.new_keys(len(chains))
    return kernel.levels.evaluate(kernel.filter, chains.shared, chains.own, keys)


def _stronger(tuner: Tuner, kernel: Kernel, chains: Chains) -> Filter:
    """Returns a filter for when some series has died in every chain."""
    context = kernel.levels.context
    series = int(chains.is_dead.all(axis=0).argmax())
    outcomes = chains.outcomes[:, series]
    if stronger := tuner.stronger(kernel.filter, outcomes):
        return stronger
    theta = kernel.levels.theta(chains.shared, chains.own)
    raise explain_death(context, kernel.filter, theta, series)


def _alive(kernel: Kernel, chains: Chains) -> Chains:
    """Draws must begin where the posterior is not 0."""
    for _ in range(2 * tuning.WINDOW):
        if (is_alive := ~chains.is_dead.any(axis=1)).any():
            others = kernel.levels.context.rng.choice(np.flatnonzero(is_alive), len(chains))
            return chains.take(np.where(is_alive, np.arange(len(chains)), others))
        chains = step(kernel, chains)[0]
    raise FitError(
        "Each series can be explained alone, but no chain found shared parameters at which the "
        "filters of them all survive. Give more time or more state_particles, or allow more noise "
        "in the observations."
    )
