"""The coordinates in which the twisted filter reads ψ, which give it tails that suit counts.

Roots or logs of the counts would bend a sum that no free reaction can change. The smoother may give
ψ any slope across such a sum, since all paths share it, and a steep one would then steer them
wrongly. So each such sum is kept as it is, and only its parts are bent.
"""

from collections.abc import Sequence

import numpy as np

from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.values import F32, Operand, Value, maximum, total_of
from jumpfit._kernel.network import Network
from jumpfit._kernel.twisting.gaussians import Vector, plus

_ROOT_OFFSET = 0.4
"""√(x + 0.4) has nearly constant variance for a Poisson count (Anscombe 1948)."""


def in_roots(count: Value, centre: Value) -> Value:
    """Returns count − centre near the centre, but growing as √count."""
    root = maths.sqrt(centre + _ROOT_OFFSET)
    return (maths.sqrt(maximum(count, 0) + _ROOT_OFFSET) - root) * (2 * root)


def in_logs(count: Value, centre: Value) -> Value:
    """Returns the same, growing as the log: noise in a rate multiplies a count."""
    scale = centre + 1
    return maths.log_positive(maximum((count + 1) * (1 / scale), 1e-30).to(F32)) * scale


def conserved_sums(network: Network, names: Sequence[str]) -> list[list[int]]:
    """Returns groups of species, as positions among `names`, whose sums only fixed firings change.

    Firings are fixed if the data give their times or their number. A group is all that the other
    reactions pass individuals between, such as the stages of a wait.
    """
    from scipy.sparse.csgraph import connected_components

    species = [name if name in network.model.species else None for name in names]
    free = [
        [change.get(name, 0) if name else 0 for name in species]
        for j, change in enumerate(network.changes)
        if j not in network.marked.values() and j not in network.forced
    ]
    free += [[name == made for name in names] for _, made, _ in network.bursts]
    changes = np.array(free, int).reshape(len(free), len(names))
    count, labels = connected_components(abs(changes).T @ abs(changes), directed=False)
    groups = (np.flatnonzero(labels == label) for label in range(count))
    return [g.tolist() for g in groups if len(g) > 1 and not changes[:, g].sum(axis=1).any()]


def shares_of(group: Sequence[int], centre: Sequence[Value]) -> list[Operand]:
    """Returns how a change in a group's sum is spread: most on the counts that are bent least."""
    scale = 1 / total_of(centre[k] + _ROOT_OFFSET for k in group)
    return [
        ((x + _ROOT_OFFSET) * scale).to(F32) if k in group else 0.0 for k, x in enumerate(centre)
    ]


def with_sum_kept(bent: Vector, plain: Vector, group: Sequence[int], shares: Vector) -> Vector:
    """Moves a bent shift so that the group has the sum that it has in the plain one."""
    return plus(bent, total_of(plain[k] - bent[k] for k in group), shares)
