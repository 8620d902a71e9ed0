"""How much longer than its rates say an individual waits, in a model with a step.

An individual leaves only at the end of a step, so a wait at the rate r has the mean
Δ / (1 − exp(−rΔ)) in place of 1 / r. Each stage of an Erlang wait is lengthened so.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jumpfit._data.data import Data
from jumpfit._kernel.grids import cuts_of
from jumpfit._kernel.network import Network, network_of
from jumpfit._kernel.processes.stepped.scheme import Scheme
from jumpfit._model.language.expressions import compute
from jumpfit._model.model import Model
from jumpfit._text import listed

_NOTICEABLE = 1.1
"""The ratio of the real mean to the written one, past which it is told."""
_LONGEST_HARMLESS = 0.19
"""Of a stage's mean. A step no longer than this keeps to that ratio."""


class _Wait(NamedTuple):
    rate: float
    """At which each stage is left."""
    stages: int

    def mean(self, step: float) -> float:
        return self.stages * step / -math.expm1(-self.rate * step)


def notes_on_waits(model: Model, data: Data | None, values: Mapping[str, float]) -> list[str]:
    """Give the real mean of each wait that the step lengthens much, at these parameters."""
    if model.step is None:
        return []
    network = network_of(model)
    step = model.step if data is None else _usual_step(network, data) or model.step
    waits = {
        name: wait
        for name, wait in _waits(network, values).items()
        if wait.mean(step) > _NOTICEABLE * wait.stages / wait.rate
    }
    if not waits:
        return []
    means = [
        f"{n} lasts {w.mean(step):.2g} and not {w.stages / w.rate:.2g}" for n, w in waits.items()
    ]
    shorter = _LONGEST_HARMLESS / max(wait.rate for wait in waits.values())
    return [
        f"Waits end only at the end of a step, so they are longer than their rates say: on average "
        f"{listed(means, 4)}. Values derived from the rates, such as R0, do not allow for that. "
        f"A step under {shorter:.2g} would keep each within a tenth."
    ]


def _usual_step(network: Network, data: Data) -> float:
    """Return the median step, which is shorter than the model's if the rows are closer."""
    series = max(data.series, key=lambda one: len(one.times))
    steps = np.diff(cuts_of(network, series, np.append(series.start, series.times), 1).times)
    return float(np.median(steps[steps > 0])) if steps.any() else 0


def _waits(network: Network, values: Mapping[str, float]) -> dict[str, _Wait]:
    """Return those whose rates are constant. Any other way out of a species' stages is ignored."""
    model, waits = network.model, {}
    lasts = {stages[-1]: species for species, stages in model.stages.items()}
    hidden = {stage for stages in model.stages.values() for stage in stages}
    for exits in Scheme(network).exits:
        rates = exits.rates
        if exits.species in hidden:
            own = f" from {exits.species}"
            rates = {j: r for j, r in rates.items() if own not in network.reactions[j].name}
        name = lasts.get(exits.species, exits.species)
        if name not in hidden and all(rate.names <= values.keys() for rate in rates.values()):
            rate = sum(float(compute(each, values)) for each in rates.values())
            if 0 < rate < math.inf:
                waits[name] = _Wait(rate, len(model.stages.get(name, [name])))
    return waits
