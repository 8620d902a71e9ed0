"""The paper's method 2: tilt by the forecast density after a firing, over that before it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from jumpfit._kernel.guides.aiming import Aiming, HazardsAhead
from jumpfit._kernel.guides.base import LEAST_TILT, Guide, GuideInput
from jumpfit._kernel.guides.gaussian import Forecast
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.values import F64, Operand, Value, clip, maximum, minimum
from jumpfit._model.language.expressions import ZERO

# With exact observations the ratio degenerates as the interval closes or a hazard reaches 0.
_GREATEST_TILT = 30.0
_TRUSTED_TILT = 3.0
"""A greater one must be no more than method 1's. A Gaussian's tail is far lighter than that of a
count, so its ratio rushes the firings, and the rare path that waits then has a vast weight."""
_LATTICE_VARIANCE = 1 / 12


def _log_forecast(
    guide: Guide,
    given: GuideInput,
    counts: Mapping[str, Value],
    hazards: Sequence[Value],
    to_go: Value,
) -> Value:
    """The log density of the next row from a state, up to a constant."""
    free = guide.unless_marked(hazards)
    forecast = Forecast.at_constant_hazards(guide.network, given.aim, counts, free, to_go)
    blurred = [list(row) for row in forecast.covariance]
    for k, row in enumerate(guide.network.moments.covariance):
        if row[k] == ZERO:
            blurred[k][k] += _LATTICE_VARIANCE
    return replace(forecast, covariance=blurred).log_density


class ForecastPreweight:
    """The paper's preweight: the forecast density of the next row, to the power 1 / δ."""

    range = 10.0  # The Gaussian's tails are too light.

    def __init__(self, guide: Guide) -> None:
        self._guide, self._power = guide, guide.code.scalar("preweight", F64)

    def log_value(self, given: GuideInput, counts: Mapping[str, Value]) -> Value:
        here = given.parameters.given({**given.segment.inside, **counts})
        hazards = [maximum(here(r.gated_hazard), 0) for r in self._guide.network.reactions]
        to_go = given.aim.values["t"] - given.segment.start
        return _log_forecast(self._guide, given, counts, hazards, to_go) * self._power


class Ratio(Aiming):
    def tilts(
        self,
        given: GuideInput,
        counts: Mapping[str, Value],
        hazards: Sequence[Value],
        ahead: HazardsAhead,
        to_go: Value,
    ) -> Sequence[Operand]:
        before, tilts = _log_forecast(self, given, counts, ahead(counts), to_go), []
        free = self.unless_marked(ahead(counts))
        linear = Forecast.at_constant_hazards(self.network, given.aim, counts, free, to_go).tilts
        for change, expected in zip(self.network.changes, linear, strict=True):
            moved = {name: count + change.get(name, 0) for name, count in counts.items()}
            ratio = maths.exp(_log_forecast(self, given, moved, ahead(moved), to_go) - before)
            most = clip(ratio.like(0) + expected, _TRUSTED_TILT, _GREATEST_TILT)
            tilts.append(minimum(maximum(ratio, LEAST_TILT), most))
        return tilts
