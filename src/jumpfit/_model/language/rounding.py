"""Values that differ only by rounding are taken as equal: in counts, and in conditions on time."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from jumpfit._model.language.expressions import TIME, Call, Expr, Number, call, where

COMPARISONS = frozenset(["<", "<=", ">", ">=", "==", "!="])
ROUNDINGS = frozenset(["floor", "ceil", "round"])
_LOGIC = frozenset(["and", "or", "not"])
_EQUAL_WITHIN = 2.0**-33
"""Of the size of the terms compared. Searches in time resolve some 2^-48, so cannot miss this."""
_WHOLE_WITHIN = 1e-10, 1e-3
"""Of a count's size; and at most, since even a count of billions is not whole at a half."""


def whole_if_close(values: Any) -> Any:
    """Return the nearest whole numbers where only rounding parts them, as in 100 × 0.07."""
    with np.errstate(invalid="ignore"):
        nearest, (share, most) = np.rint(values), _WHOLE_WITHIN
        is_close = np.abs(values - nearest) <= np.minimum(share * np.abs(nearest), most)
    return np.where(is_close, nearest, values)


def as_whole(expr: Expr) -> Expr:
    """Return `whole_if_close` of an expression, unless it has no arithmetic that could round."""
    if isinstance(expr, Number):
        return Number(float(whole_if_close(expr.value)))
    if not isinstance(expr, Call) or expr.operation not in ("*", "/", "+", "-"):
        return expr
    nearest, (share, most) = call("round", expr), _WHOLE_WITHIN
    return where(call("abs", expr - nearest) <= call("min", share * nearest, most), nearest, expr)


def switch_time(node: Expr) -> float | None:
    """Return the 30 of `t >= 30`."""
    if isinstance(node, Call) and node.operation in COMPARISONS and TIME in node.arguments:
        return next((side.value for side in node.arguments if isinstance(side, Number)), None)
    return None


def widened(condition: Expr, varies: Callable[[Expr], bool]) -> Expr:
    """Return a condition that is searched for in time, with a sliver of slack in its tests.

    `t % 7 == 0` holds only at instants, which a search between floating-point times can step over.
    Widened, it holds for a sliver of time, and interval arithmetic is bound to find that.
    """
    match condition:
        case Call("<" | "<=" | ">" | ">=", sides) if TIME in sides and sum(map(varies, sides)) == 1:
            return condition  # It changes once, and stays changed.
    return _Widener(varies, at_instants=False).as_truth(condition)


def at_instants(expr: Expr, is_condition: bool = False) -> Expr:
    """Return an expression that is worked out at given times, such as rows or the ends of steps.

    Those times are rounded, so 12 / 7 % 1 may fall on either side of 5 / 7, and 3 × (1 / 3) % 1 may
    be all but 1. Its tests, remainders and roundings of the time allow for that.
    """
    if TIME.name not in expr.names:
        return expr
    widener = _Widener(_uses_time, at_instants=True)
    return widener.as_truth(expr) if is_condition else widener.rewritten(expr)


def _uses_time(node: Expr) -> bool:
    return TIME.name in node.names and switch_time(node) is None


class _Widener:
    def __init__(self, varies: Callable[[Expr], bool], at_instants: bool) -> None:
        self._varies, self._at_instants = varies, at_instants
        self.glides, self.rewritten = cache(self._glides), cache(self._rewritten)

    def _glides(self, node: Expr) -> bool:
        """Tell whether a value changes continuously, and so may pass another in an instant."""
        if not isinstance(node, Call):
            return self._varies(node)
        if node.operation in COMPARISONS | ROUNDINGS | _LOGIC:
            return False
        return any(map(self.glides, node.arguments[node.operation == "where" :]))

    def as_truth(self, node: Expr) -> Expr:
        return self.rewritten(Call("!=", (node, Number(0.0))) if self.glides(node) else node)

    def _rewritten(self, node: Expr) -> Expr:
        if not isinstance(node, Call) or not self._varies(node):
            return node
        operation = node.operation
        if operation in _LOGIC:
            return Call(operation, tuple(map(self.as_truth, node.arguments)))
        arguments = tuple(map(self.rewritten, node.arguments))
        if operation == "where":
            return Call("where", (self.as_truth(node.arguments[0]), *arguments[1:]))
        plain, is_tested = Call(operation, arguments), operation in COMPARISONS
        is_cut = self._at_instants and operation in ("%", "floor", "ceil")
        if not (is_tested or is_cut) or not any(map(self.glides, node.arguments)):
            return plain
        (a, *rest), (size, *sizes) = arguments, map(_size, node.arguments)
        slack = sum(sizes, size) * _EQUAL_WITHIN
        match operation:
            case "%":
                return where(call("abs", plain - rest[0]) <= slack, 0, plain)
            case "floor" | "ceil":
                return call(operation, a + slack if operation == "floor" else a - slack)
            case "==" | "!=":
                return call("<=" if operation == "==" else ">", call("abs", a - rest[0]), slack)
        return call(operation, a - rest[0], slack if operation in ("<=", ">") else -slack)


def _size(node: Expr) -> Expr:
    """How large the terms of a value are, before they cancel. Its rounding is a share of this."""
    match node:
        case Call("+" | "-" | "%", (a, b)):
            return _size(a) + _size(b)
        case Call("*", (a, b)):
            return _size(a) * _size(b)
        case Call("/", (a, b)):
            return _size(a) / call("abs", b)
        case Call("neg" | "abs", (a,)):
            return _size(a)
        case Call("sin" | "cos" | "floor" | "ceil" | "round", (a,)):
            return _size(a) + 1
    # An infinite value is not close to anything.
    return call("min", call("abs", node), 1e100)
