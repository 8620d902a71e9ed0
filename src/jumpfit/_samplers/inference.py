"""What every sampler returns."""

from dataclasses import dataclass, field

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import States
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.proposals.quadratic import Evaluations
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning.is2 import CHEAP_DRAWS
from jumpfit._samplers.weights import normalised, systematic


@dataclass(frozen=True, eq=False)
class Inference:
    values: Floats
    """On (chain, draw, inferred parameter). Particles make one chain."""
    log_weights: Floats | None = None
    """Of the particles, whose mean weight is the evidence. None for MCMC."""
    statistics: dict[str, Floats] = field(default_factory=dict)
    """For each parameter and derived value: `mcse`, and for MCMC also `r_hat`, `ess` and `act`."""
    log_evidence: float | None = None
    log_evidence_se: float | None = None
    history: dict[str, Floats] = field(default_factory=dict)
    """Columns with an entry for each row: see `smc2/history.py`. Empty without a pass."""
    filter: str | None = None
    state_particles: int | None = None
    warnings: tuple[str, ...] = ()
    diagnostics: dict[str, float] = field(default_factory=dict)
    """Whichever apply of `ess`, `ess_bulk`, `ess_tail`, `pareto_k`, `acceptance`, `budget`,
    `likelihoods` and `work`, and the figures of `diagnostics/step.py`."""
    log_likelihoods: Floats | None = None
    """Each particle's estimate."""
    states: States | None = None
    """Each particle's filter at the end of each series, unless that would take too much memory."""
    route: tuple[str, ...] = ()
    """Each stage that ran, and why any gave way."""

    @property
    def flat_values(self) -> Floats:
        """On (draw of any chain, inferred parameter)."""
        return self.values.reshape(-1, self.values.shape[-1])

    @property
    def flat_log_weights(self) -> Floats:
        return np.zeros(len(self.flat_values)) if self.log_weights is None else self.log_weights

    def proposal(self, space: Space, rng: np.random.Generator, defensive: float) -> Proposal:
        """Returns a mixture like the posterior, fitted to a few thousand of its draws at most."""
        some = slice(None, None, -(-len(self.flat_values) // CHEAP_DRAWS))
        points, log_weights = space.points(self.flat_values[some], rng), self.flat_log_weights[some]
        evaluations = []
        if self.log_likelihoods is not None:
            log_targets = space.log_prior(points) + self.log_likelihoods[some]
            evaluations.append(Evaluations(points, log_targets, log_weights))
        return Proposal.fit(space, points, log_weights, defensive, evaluations=evaluations)

    @property
    def weights(self) -> Floats:
        return normalised(self.flat_log_weights)

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Returns so many of the values, equally weighted and in no order."""
        return np.asarray(self.flat_values[rng.permutation(systematic(rng, self.weights, count))])

    @property
    def effective_draws(self) -> float:
        """How many independent draws these are worth. Some weighted draws come in sets."""
        if "ess" in self.statistics:
            return float(np.nanmin(self.statistics["ess"]))
        return float(self.diagnostics.get("ess") or 1 / np.square(self.weights).sum())
