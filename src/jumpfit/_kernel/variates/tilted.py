"""Exponentially tilted draws, each with the log of its density untilted over that as tilted.

A tilt of Python's 1 or 0 is none at all, and costs nothing.
"""

from dataclasses import dataclass

from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.random import Stream
from jumpfit._kernel.ir.values import F32, F64, Operand, Value, clip
from jumpfit._kernel.variates import counts, reals

Weighed = tuple[Value, Operand]

WIDEST = 3
"""The greatest factor by which odds or a mean are raised or lowered."""
LEAST_SCALE, _LEAST_VARIANCE = 0.6, 0.6
"""Of a Gamma and of a Normal. At a half, the weights would have no finite variance."""


@dataclass(frozen=True)
class Lean:
    """How a guide would have a real draw made: its mean moved, and its variance scaled."""

    shift: Operand = 0.0
    narrowing: Operand = 1.0


def _rise(tilt: Value) -> Value:
    return clip(tilt.to(F32) - 1, 1 / WIDEST - 1 + 1e-6, WIDEST - 1)


def poisson(code: Code, stream: Stream, mean: Value, tilt: Operand) -> Weighed:
    """With the mean times `tilt`."""
    if not isinstance(tilt, Value):
        return counts.poisson(code, stream, mean), 0.0
    rise = _rise(tilt)
    drawn, bend = counts.poisson(code, stream, mean * (rise.to(F64) + 1)), maths.log1p_less_x(rise)
    return drawn, (mean - drawn) * (rise + bend) - mean * bend


def binomial(code: Code, stream: Stream, n: Value, p: Value, tilt: Operand) -> Weighed:
    """With the odds times `tilt`. The weight is in a form whose large terms do not cancel."""
    if not isinstance(tilt, Value):
        return counts.binomial(code, stream, n, p), 0.0
    rise, p = _rise(tilt), clip(p, 0, 1)
    gain, bend = p * rise.to(F64), maths.log1p_less_x(rise)
    drawn = counts.binomial(code, stream, n, (p + gain) / (gain + 1))
    return drawn, (n * p - drawn) * (rise + bend) + n * (maths.log1p_less_x(p * rise) - p * bend)


def normal(code: Code, stream: Stream, mean: Value, variance: Value, lean: Lean) -> Weighed:
    standard, sd = reals.normal(code, stream), maths.sqrt(variance)
    if not isinstance(lean.shift, Value):
        return mean + sd * standard, 0.0
    narrowing = clip(code.value(lean.narrowing), _LEAST_VARIANCE, 1)
    shift = lean.shift.to(F64) / (sd + 1e-300)
    z = standard * maths.sqrt(narrowing) + maths.bounded(shift, WIDEST)
    return mean + sd * z, (standard * standard - z * z + maths.log_positive(narrowing)) * 0.5


def gamma(code: Code, stream: Stream, variance: Value, lean: Lean) -> Weighed:
    """Of mean 1."""
    shape = reals.usable_shape(1 / variance)
    standard = reals.gamma(code, stream, shape)
    if not isinstance(lean.shift, Value):
        return standard, 0.0
    rise = clip(lean.shift.to(F32), LEAST_SCALE - 1, WIDEST - 1)
    rise = maths.bounded(rise, maths.sqrt(variance) * WIDEST)
    weight = (maths.log1p_less_x(rise) - rise * (standard - 1)) * shape
    return standard * (rise.to(F64) + 1), weight
