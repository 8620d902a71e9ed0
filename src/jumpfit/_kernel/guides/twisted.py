"""The twisted filter's guide (Whiteley and Lee 2014; Guarniero, Johansen and Lee 2017).

It steers by ψ, the smoother's approximation to the likelihood of all later rows: it tilts each
hazard by ψ after the firing over ψ before it, and resamples on the weight times ψ. Firings whose
number the data fix are forced. Every factor is bounded and then divided out again, so a ψ that is
wrong, or not a number, costs variance and biases nothing.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.guides.aiming import Foreseeing
from jumpfit._kernel.guides.base import GuideInput
from jumpfit._kernel.guides.coordinates import in_roots, shares_of, with_sum_kept
from jumpfit._kernel.guides.profile import Piece
from jumpfit._kernel.guides.psi import PsiTable, Trust
from jumpfit._kernel.hidden import Leaning
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.values import (
    BOOL,
    F32,
    Operand,
    Value,
    clip,
    dot,
    maximum,
    times,
    total_of,
    where,
)
from jumpfit._kernel.processes.base import Forced, Steering, Stretch
from jumpfit._kernel.timeline import TimelineReader
from jumpfit._kernel.twisting.gaussians import Psi, Vector, plus, times_vector
from jumpfit._kernel.twisting.table import Record
from jumpfit._model.language.expressions import Number
from jumpfit._model.parts import Counter

_LARGE = 1000
"""An initial count whose root is all but straight over the range that paths cover."""
_STEADYING, _MOST_QUICKENING = 0.1, 10
"""Firings added to each window, and a bound on the result: the reference path is only a guess."""
_LEAST_PACE = 1e-6
"""Forced firings may come at any time, even one at which the mean counts allow none."""


@dataclass(frozen=True)
class _Window:
    """ψ at a window's middle, and the reference path's state and velocity there."""

    psi: Psi
    state: Sequence[Value]
    velocity: Sequence[Value]
    half: Value
    """Of its length."""
    sums: Sequence["_Sum"]


class _Sum(NamedTuple):
    """A conserved sum, with the line along which it is restored and ψ's curvature times that."""

    group: Sequence[int]
    shares: Vector
    curving: Vector


class Twisted(Foreseeing):
    def __init__(self, builder: KernelBuilder, timeline: TimelineReader) -> None:
        super().__init__(builder, timeline)
        self.preweight = self._table = table = PsiTable(builder)
        self._names, self._trust = table.linear.names, table.trust
        self._straight = _straight_counts(table)
        self._bent_sums = [
            group for group in table.sums if {self._names[k] for k in group} - self._straight
        ]
        self._fixed = self.network.forced
        self.profile.forced = self._fixed.keys()

    def begin(self, particle: Value) -> None:
        self._table.begin(particle)

    def leaning(self, given: GuideInput) -> Leaning:
        return self._table.leaning(given.segment)

    def stretches(self, given: GuideInput) -> Iterator[Stretch]:
        self.profile.look_ahead(given)
        grid, aim = self._table.grid(given.segment), given.aim.values["t"]
        for index in self.code.range(0, grid.windows):
            start, end = grid.edge(index), grid.edge(index + 1)
            first, middle, last = (
                self._table.record(grid, (2 * index + k) * (grid.each >> 1)) for k in range(3)
            )
            velocity = [
                (b - a) / (end - start) for a, b in zip(first.state, last.state, strict=True)
            ]
            psi = _tempered(middle.psi, self._trust.tilt_power, self._table.is_sound)
            lines = ((group, shares_of(group, middle.state)) for group in self._bent_sums)
            sums = [_Sum(*line, times_vector(psi.curvature, line[1])) for line in lines]
            window = _Window(psi, middle.state, velocity, (end - start) * 0.5, sums)
            for piece in self.profile.pieces(start, end, aim):
                forced = [self._forced(given, piece, j, first, last) for j in self._fixed]
                steer = partial(self._steer, given, window, end - piece.end, forced)
                yield Stretch(
                    given.parameters, given.segment, piece.start, piece.end, steer, forced
                )

    def _is_forced(self, given: GuideInput, j: int) -> Value:
        bound = given.aim(self._fixed[j].bound)
        return ~bound.is_nan() & self.profile.is_complete

    def _forced(
        self, given: GuideInput, piece: Piece, j: int, first: Record, last: Record
    ) -> Forced:
        ceiling, later = self._fixed[j], piece.beyond
        bound = where(self._is_forced(given, j), given.aim(ceiling.bound), -math.inf)

        def owed(counts: Mapping[str, Value]) -> Value:
            level = dot(ceiling.weights.values(), (counts[name] for name in ceiling.weights))
            return maximum((bound - level) * (1 / ceiling.steps[j]), 0)

        if j in piece.paces:
            later = (piece.later[j] + later * _LEAST_PACE) / (piece.paces[j] + _LEAST_PACE)
        else:
            # The reference path tells whether the firings quicken or slacken after this window.
            before, after = (
                owed(dict(zip(self._names, r.state, strict=True))) for r in (first, last)
            )
            evenly = later / (piece.end - piece.start)
            quickening = (
                (after + _STEADYING * evenly) / (maximum(before - after, 0) + _STEADYING) / evenly
            )
            later *= clip(quickening, 1 / _MOST_QUICKENING, _MOST_QUICKENING)
        return Forced(j, owed, later)

    def _steer(
        self,
        given: GuideInput,
        window: _Window,
        rest_of_window: Value,
        forced: Sequence[Forced],
        counts: Mapping[str, Value],
        hazards: Sequence[Value],
        left: Value,
    ) -> Steering:
        # Any tilt is valid, so float32 will do for them all.
        offsets = [(counts[n] - x).to(F32) for n, x in zip(self._names, window.state, strict=True)]
        shift = plus(offsets, (left + (rest_of_window - window.half)).to(F32), window.velocity)
        # Whether a path has had its forced firings yet says nothing of how it will end.
        for j, weights, is_pinned in self._pinned(given):
            lead = dot((weights.get(name, 0) for name in self._names), shift)
            shift = plus(shift, where(is_pinned, -lead, 0), self._change(j))

        @cache
        def coordinate(k: int, step: float) -> Operand:
            if self._names[k] in self._straight:
                return shift[k] + step
            return in_roots(window.state[k] + shift[k] + step, window.state[k])

        here = [coordinate(k, 0) for k in range(len(shift))]
        kept: Vector = here
        for each in window.sums:
            kept = with_sum_kept(kept, shift, each.group, each.shares)
        slope, tilts = window.psi.slope_at(kept), []
        along = [dot(slope, each.shares) for each in window.sums]
        burst_tilts: dict[int, Operand] = {}
        for j in range(len(hazards)):
            change = self._change(j)
            jump = [
                coordinate(k, step) - here[k] if step and name not in self._straight else step
                for k, (name, step) in enumerate(zip(self._names, change, strict=True))
            ]
            rise = dot(slope, jump) - dot(times_vector(window.psi.curvature, jump), jump) * 0.5
            for (group, shares, curving), pull in zip(window.sums, along, strict=True):
                # A firing that changes two sums is forced, so their cross term is never needed.
                lost = total_of(change[k] - jump[k] for k in group)
                rise += times(
                    lost, pull - dot(curving, jump) - times(lost, dot(curving, shares)) * 0.5
                )
            for position, (own, name, burst) in enumerate(self.network.bursts):
                if own == j and name in self._names:
                    k, now = self._names.index(name), {**given.segment.inside, **counts}
                    mean, variance = map(given.parameters.given(now), (burst.mean, burst.variance))
                    pull = slope[k] - times_vector(window.psi.curvature, jump)[k]
                    gain, burst_tilts[position] = _over_sizes(
                        mean, variance, pull, window.psi.curvature[k][k]
                    )
                    rise += gain
            tilt = _tilt(rise, self._trust) if isinstance(rise, Value) else None
            tilts.append(1.0 if tilt is None else tilt.to(left.type.kind))
        for one in forced:
            j = one.reaction
            tilts[j] = where(self._is_forced(given, j), left.like(0), tilts[j])
        return Steering(self.unless_ruled_out(tilts, given, counts), left, burst_tilts)

    def _change(self, j: int) -> list[float]:
        return [self.network.changes[j].get(name, 0) for name in self._names]

    def _pinned(self, given: GuideInput) -> Iterator[tuple[int, dict[str, float], Value]]:
        """Reactions that do not fire freely, each with the sum of counts that tallies it."""
        for j, ceiling in self._fixed.items():
            weights = {name: weight / ceiling.steps[j] for name, weight in ceiling.weights.items()}
            yield j, weights, self._is_forced(given, j)
        for j in self.network.marked.values():
            tally = Counter("count", self.network.reactions[j].name).name
            yield j, {tally: 1.0}, self.code.value(True, BOOL)


def _straight_counts(table: PsiTable) -> set[str]:
    """Returns those that tilts take as they are, and not by their roots.

    ψ is sharp along observed sums and flat along fast exchanges, and roots would bend both lines.
    In a large count they change nothing. In a conserved sum they help only beside a large count.
    """
    network, names = table.linear.network, table.linear.names
    observed = set().union(*(signal.moments[0].names for _, signal in network.signals))
    directions = network.directions
    reversible = [directions.changes[k] for k, sign in directions.of_reactions if sign < 0]
    starts = ((name, start.moments[0]) for name, start in network.model.species.items())
    large = {name for name, mean in starts if isinstance(mean, Number) and mean.value > _LARGE}
    observed |= {name for _, name, _ in network.bursts}  # A burst is tilted along a straight line.
    sums = ({names[k] for k in group} for group in table.sums)
    return observed.union(
        large, network.model.processes, *reversible, *filter(large.isdisjoint, sums)
    )


def _tempered(psi: Psi, power: float, is_sound: Value) -> Psi:
    """To a power, or flat."""

    def scaled(row: Vector) -> Vector:
        return [where(is_sound, x * power, 0) for x in row]

    return Psi(0.0, scaled(psi.slope), list(map(scaled, psi.curvature)))


def _over_sizes(
    mean: Value, variance: Value, slope: Operand, curvature: Operand
) -> tuple[Value, Value]:
    """Returns the log of ψ's mean rise over a burst's sizes, and the factor that ψ puts on them.

    The sizes are taken to be normal, except that their mean cannot go below 0.
    """
    spread = variance * curvature + 1
    shift = maximum(variance * (slope - mean * curvature) / spread, -mean)
    size, cost = mean + shift, shift * shift / (variance + 1e-30) + maths.log_positive(spread)
    return size * (slope - size * curvature * 0.5) - cost * 0.5, size / mean


def _tilt(log_ratio: Value, trust: Trust) -> Value:
    """Returns ψ after a jump over ψ before it, with (1 + x / 4)⁴ as a cheap stand-in for exp x."""
    root = clip(1 + log_ratio * 0.25, trust.least_tilt**0.25, trust.greatest_tilt**0.25)
    square = root * root
    return square * square
