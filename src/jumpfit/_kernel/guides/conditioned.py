"""The paper's method 1: the conditioned hazard of Golightly and Wilkinson (2015)."""

from collections.abc import Mapping, Sequence

from jumpfit._kernel.guides.base import Guide, Leg
from jumpfit._kernel.guides.gaussian import Forecast
from jumpfit._kernel.values import Operand, Value


class Conditioned(Guide):
    def tilts(
        self, leg: Leg, counts: Mapping[str, Value], hazards: Sequence[Value], to_go: Value
    ) -> Sequence[Operand]:
        free = self.unless_marked(hazards)
        forecast = Forecast.at_constant_hazards(self.network, leg.aim, counts, free, to_go)
        return self.unless_ruled_out(forecast.tilts, leg, counts)
