"""Expression trees as vector code: their values, and bounds on them over a window of time."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from jumpfit._kernel import maths
from jumpfit._kernel.code import Code
from jumpfit._kernel.values import BOOL, F64, Operand, Value, maximum, minimum, where
from jumpfit._model.expressions import Expr, Number, evaluate


def _truth(value: Value) -> Value:
    return value if value.type.kind == BOOL else ~value.equals(0)


def _number(value: Value) -> Value:
    return value.to(F64) if value.type.kind == BOOL else value


def _on_numbers(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda *values: function(*map(_number, values))


_NUMERIC: dict[str, Callable[..., Value]] = {
    # Fused, 1 - 0.1 * 10 would be below 0.
    "+": lambda a, b: a.unfused("fadd", b),
    "-": lambda a, b: a.unfused("fsub", b),
    "*": operator.mul,
    "/": operator.truediv,
    "^": maths.power,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": Value.equals,
    "!=": lambda a, b: ~a.equals(b),
    "exp": maths.exp,
    "log": maths.log,
    "sqrt": maths.sqrt,
    "sin": maths.sin,
    "cos": maths.cos,
    "abs": abs,
    "floor": maths.floor,
    "ceil": maths.ceil,
    "round": maths.rint,
    "min": lambda a, b: where(a.is_nan(), a, minimum(a, b)),
    "max": lambda a, b: where(a.is_nan(), a, maximum(a, b)),
    "log1p": maths.log1p,
    "lgamma": maths.lgamma,
}
_LANES: dict[str, Callable[..., Value]] = {
    **{name: _on_numbers(function) for name, function in _NUMERIC.items()},
    "and": lambda a, b: _truth(a) & _truth(b),
    "or": lambda a, b: _truth(a) | _truth(b),
    "not": lambda a: ~_truth(a),
    "where": lambda c, a, b: where(_truth(c), _number(a), _number(b)),
}


class Scope:
    """Named values, in which expressions are evaluated. A block computes each subtree once."""

    def __init__(self, code: Code, values: Mapping[str, Any]) -> None:
        self.code, self.values = code, values
        self._known: dict[Expr, Any] = {}
        self._block = code.block

    def given(self, values: Mapping[str, Any]) -> Scope:
        return Scope(self.code, {**self.values, **values})

    def _evaluate(self, expr: Expr, operations: Mapping[str, Callable[..., Any]]) -> Any:
        if self._block != self.code.block:  # What another block computed may not have run.
            self._known, self._block = {}, self.code.block
        table = {**operations, "number": self.code.value}
        return evaluate(expr, self.values.__getitem__, table, self._known)

    def __call__(self, expr: Expr) -> Value:
        return _number(self._evaluate(expr, _LANES))

    def holds(self, expr: Expr) -> Value:
        return _truth(self._evaluate(expr, _LANES))

    def sparse(self, expr: Expr) -> Operand:
        """As a call, but a constant stays a Python number, which may fold away."""
        return expr.value if isinstance(expr, Number) else self(expr)

    def bounds(self, expr: Expr) -> Interval:
        """Bounds that hold whatever values the names given as an `Interval` take within it."""
        return _interval(self._evaluate(expr, _INTERVALS))


@dataclass(frozen=True)
class Interval:
    """Closed bounds. A NaN end says that nothing is known."""

    lower: Value
    upper: Value

    @classmethod
    def spanning(cls, *values: Value) -> Interval:
        return cls(reduce(_NUMERIC["min"], values), reduce(_NUMERIC["max"], values))

    @classmethod
    def of_truth(cls, surely: Value, possibly: Value) -> Interval:
        return cls(surely.to(F64), possibly.to(F64))

    @property
    def surely(self) -> Value:
        return (self.lower > 0) | (self.upper < 0)

    @property
    def possibly(self) -> Value:
        return ~(self.lower.equals(0) & self.upper.equals(0))

    def unknown_where(self, condition: Value) -> Interval:
        return Interval(
            where(condition, -math.inf, self.lower), where(condition, math.inf, self.upper)
        )


def _interval(value: Value | Interval) -> Interval:
    if isinstance(value, Interval):
        return value
    number = _number(value)
    return Interval(number, number)


def _corners(function: Callable[..., Value], a: Interval, b: Interval) -> Interval:
    """The bounds of a function that is monotone in each argument."""
    ends = [dict.fromkeys([side.lower, side.upper]) for side in (a, b)]
    return Interval.spanning(*(function(x, y) for x in ends[0] for y in ends[1]))


def _increasing(name: str) -> Callable[..., Interval]:
    function = _NUMERIC[name]
    return lambda *sides: Interval(
        function(*(side.lower for side in sides)), function(*(side.upper for side in sides))
    )


def _from_zero(name: str) -> Callable[..., Interval]:
    """For a function of positive numbers: loose bounds may stray where the argument does not."""
    return lambda a: _increasing(name)(Interval(maximum(a.lower, 0), a.upper))


def _abs(a: Interval) -> Interval:
    lower = maximum(maximum(a.lower, -a.upper), 0)
    return Interval(lower, _NUMERIC["max"](-a.lower, a.upper))


def _power(base: Interval, exponent: Interval) -> Interval:
    corners = _corners(maths.power, base, exponent)
    # Across a base of 0 a power turns round, or has a pole.
    crosses = (base.lower < 0) & (base.upper >= 0)
    lower = where(crosses, minimum(corners.lower, 0), corners.lower)
    varies = ~exponent.lower.equals(exponent.upper)
    unknown = (crosses & (exponent.lower < 0)) | ((base.lower < 0) & varies)
    return Interval(lower, corners.upper).unknown_where(unknown)


def _wave(function: Callable[[Value], Value], crest: float) -> Callable[..., Interval]:
    def bounds(a: Interval) -> Interval:
        def passes(phase: float) -> Value:
            first, last = ((end - phase) * (1 / math.tau) for end in (a.lower, a.upper))
            return ~(maths.floor(last) < first)

        ends = Interval.spanning(function(a.lower), function(a.upper))
        return Interval(
            where(passes(crest + math.pi), -1, ends.lower), where(passes(crest), 1, ends.upper)
        )

    return bounds


def _less(a: Interval, b: Interval) -> Interval:
    return Interval.of_truth(a.upper < b.lower, ~(a.lower >= b.upper))


def _not(a: Interval) -> Interval:
    return Interval.of_truth(~a.possibly, ~a.surely)


def _differ(a: Interval, b: Interval) -> Interval:
    below, above = _less(a, b), _less(b, a)
    return Interval.of_truth(below.surely | above.surely, below.possibly | above.possibly)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    either = Interval.spanning(a.lower, a.upper, b.lower, b.upper)
    surely, possibly = condition.surely, condition.possibly
    return Interval(
        where(surely, a.lower, where(possibly, either.lower, b.lower)),
        where(surely, a.upper, where(possibly, either.upper, b.upper)),
    )


_ON_INTERVALS: dict[str, Callable[..., Interval]] = {
    **{name: _increasing(name) for name in ("+", "exp", "floor", "ceil", "round", "min", "max")},
    **{name: _from_zero(name) for name in ("log", "sqrt")},
    "-": lambda a, b: Interval(a.lower - b.upper, a.upper - b.lower),
    "neg": lambda a: Interval(-a.upper, -a.lower),
    "*": lambda a, b: _corners(operator.mul, a, b),
    "/": lambda a, b: _corners(operator.truediv, a, b).unknown_where(~b.surely),
    "^": _power,
    "abs": _abs,
    "sin": _wave(maths.sin, math.pi / 2),
    "cos": _wave(maths.cos, 0.0),
    "<": _less,
    ">": lambda a, b: _less(b, a),
    "<=": lambda a, b: _not(_less(b, a)),
    ">=": lambda a, b: _not(_less(a, b)),
    "!=": _differ,
    "==": lambda a, b: _not(_differ(a, b)),
    "and": lambda a, b: Interval.of_truth(a.surely & b.surely, a.possibly & b.possibly),
    "or": lambda a, b: Interval.of_truth(a.surely | b.surely, a.possibly | b.possibly),
    "not": _not,
    "where": _where,
}


def _lifted(name: str) -> Callable[..., Value | Interval]:
    def operation(*operands: Any) -> Value | Interval:
        if any(isinstance(operand, Interval) for operand in operands):
            return _ON_INTERVALS[name](*map(_interval, operands))
        return _LANES[name](*operands)

    return operation


_INTERVALS = {name: _lifted(name) for name in _LANES}
