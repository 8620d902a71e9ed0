"""Cuts time finely where a rate does something brief, which even pieces would step over."""

from collections.abc import Callable, Mapping

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.intervals import Interval, bounds_of
from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.compiler import Kernel, Target, compile_once, host
from jumpfit._kernel.network import Network
from jumpfit._model.language.expressions import Call, Expr, compute

_UNSEEN, _NEGLIGIBLE = 0.05, 1e-8
"""Bounds may pass what the nodes show by this share of its size, or of its whole integral."""
_MOST_HALVINGS, _MOST_PIECES = 40, 1000


def timed_factors(network: Network) -> tuple[Expr, ...]:
    """Return the largest parts of the rates that vary in time, and do not use the counts."""
    found, pending = dict[Expr, None](), [reaction.rate for reaction in network.reactions]
    while pending:
        node = pending.pop()
        if isinstance(node, Call) and network.varies(node):
            if network.depends_on_state(node):
                pending += node.arguments
            else:
                found[node] = None
    return tuple(found)


@compile_once
def _bounds_kernel(factor: Expr, target: Target, fixed: frozenset[str]) -> Kernel:
    """Write `bounds` on (case, end), from `inputs` on (case, name in order, end)."""
    code, names = Code(lanes=1), sorted(factor.names)
    inputs, bounds = code.array("inputs"), code.array("bounds")
    for case in code.range(0, code.scalar("count")):
        ends = {n: inputs + (case * len(names) + k) * 2 for k, n in enumerate(names)}
        values = {n: x[0] if n in fixed else Interval.spanning(x[0], x[1]) for n, x in ends.items()}
        found = bounds_of(Scope(code, values), factor)
        bounds[case * 2], bounds[case * 2 + 1] = found.lower, found.upper
    return Kernel(code, target)


def refined(
    factors: tuple[Expr, ...],
    parameters: Mapping[str, float],
    moments: Callable[[Floats], Mapping[str, Floats]],
    edges: Floats,
    nodes: Floats,
) -> Floats:
    """Halve the pieces in which interval arithmetic allows far more than the `nodes` have seen.

    `moments` gives the time and the covariates, and `nodes` are shares of a piece.
    """
    for _ in range(_MOST_HALVINGS):
        widths, is_coarse = np.diff(edges), np.zeros(len(edges) - 1, bool)
        inside = {**parameters, **moments(edges[:-1, None] + widths[:, None] * nodes)}
        # A covariate or a test of the time may jump at an edge itself.
        ends: dict[str, Floats | float] = {
            **parameters,
            **moments(edges[:-1, None] + widths[:, None] * [1e-9, 1 - 1e-9]),
        }
        for factor in factors:
            seen = compute(factor, inside)
            lower, upper = _bounds(factor, ends, frozenset(parameters), len(widths)).T
            size, spread = np.abs(seen).max(axis=1), np.ptp(seen, axis=1)
            unseen = np.maximum(upper - seen.max(axis=1), seen.min(axis=1) - lower)
            is_hidden = unseen > spread + _UNSEEN * size
            is_coarse |= is_hidden & (unseen * widths > _NEGLIGIBLE * (size @ widths))
        if not is_coarse.any() or len(edges) > _MOST_PIECES:
            break
        edges = np.union1d(edges, (edges[:-1] + widths / 2)[is_coarse])
    return edges


def _bounds(
    factor: Expr, ends: Mapping[str, Floats | float], fixed: frozenset[str], count: int
) -> Floats:
    inputs = np.stack([np.broadcast_to(ends[name], (count, 2)) for name in sorted(factor.names)], 1)
    bounds = np.empty((count, 2))
    kernel = _bounds_kernel(factor, host(), fixed & factor.names)
    kernel(count=count, inputs=np.ascontiguousarray(inputs, float), bounds=bounds)
    return bounds
