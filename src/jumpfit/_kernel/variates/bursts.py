"""How many of a product some firings of a reaction make, when each makes a random number."""

from dataclasses import dataclass, replace
from typing import Self

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.random import Stream
from jumpfit._kernel.ir.values import F64, Operand, Value, clip, maximum, where
from jumpfit._kernel.variates import counts, reals
from jumpfit._kernel.variates.tilted import LEAST_SCALE, WIDEST, Weighed
from jumpfit._model.parts import Burst


@dataclass(frozen=True)
class BurstSizes:
    """The distribution of one firing's burst, in each lane."""

    kind: str
    mean: Value
    size: Value

    @classmethod
    def of(cls, burst: Burst, scope: Scope, is_wanted: Value) -> Self:
        """A lane in which it is not wanted gets none, whatever its arguments are."""
        size = where(is_wanted, scope(burst.size), 1)
        return cls(burst.kind, where(is_wanted, scope(burst.mean), 0), size)

    def draw(
        self, code: Code, stream: Stream, firings: Value | None = None, tilt: Operand = 1.0
    ) -> Weighed:
        """Draws the total of one firing or of many, with the mean times `tilt`."""
        if not isinstance(tilt, Value) or self.kind == "Exact":
            return self._total(code, stream, firings), 0.0
        factor, count = clip(tilt.to(F64), LEAST_SCALE, WIDEST), 1 if firings is None else firings
        total = replace(self, mean=self.mean * factor)._total(code, stream, firings)
        rise, log_factor = self.mean * (factor - 1), maths.log_positive(factor)
        if self.kind == "Poisson":
            return total, rise * count - total * log_factor
        widening = maths.log1p(rise / (self.size + self.mean))
        return total, total * (widening - log_factor) + self.size * count * widening

    def _total(self, code: Code, stream: Stream, firings: Value | None) -> Value:
        """A sum of negative binomial counts is another: a Poisson count with a Gamma mean."""
        if firings is None and self.kind == "Geometric":
            return maths.floor(stream.exponential() / maths.log1p(1 / self.mean))
        firings = code.vector(1) if firings is None else firings
        mean = code.vector(self.mean * firings)
        if self.kind in ("Geometric", "NegativeBinomial"):
            mean *= reals.gamma(code, stream, maximum(firings, 1) * self.size)
        return mean if self.kind == "Exact" else counts.poisson(code, stream, mean)
