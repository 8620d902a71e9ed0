"""What the twisted filter's guides share: the smoother's ψ, and how far to follow it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.guides.base import GuideInput
from jumpfit._kernel.guides.coordinates import (
    conserved_sums,
    in_logs,
    in_roots,
    shares_of,
    with_sum_kept,
)
from jumpfit._kernel.hidden import Leaning, no_leaning
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.values import BOOL, F32, F64, I64, Operand, Value, dot, where
from jumpfit._kernel.timeline import Segment
from jumpfit._kernel.twisting.gaussians import Vector, transition
from jumpfit._kernel.twisting.linearising import Shape, linearisation_of
from jumpfit._kernel.twisting.reporting import SplitNetwork
from jumpfit._kernel.twisting.table import GRID_FIELDS, Grid, Record, record_size
from jumpfit._kernel.variates.tilted import Lean
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.calculus import derivative


@dataclass(frozen=True)
class Trust:
    """How far ψ is followed. One that is too sharp costs far more than one that is too flat."""

    tilt_power: float
    resampling_power: float
    least_tilt: float
    greatest_tilt: float


_BOLD = Trust(0.95, 0.85, 0.1, 20.0)
"""Where the smoother has the rows' true form. Little noise needs so wide a range near its row."""
_FIRM = Trust(0.75, 0.85, 0.3, 20.0)
"""Where every column is exact, or a rate is not by mass action. Small counts are more skewed than
the smoother allows for, and a switch can flip where its linear form cannot."""
_WARY = Trust(0.75, 0.7, 0.6, 3.0)
"""Elsewhere a bolder guide shuns paths that matter, and its weights have heavy tails."""


class PsiTable:
    """Declares the smoother's tables as arguments of a kernel, and reads them.

    It is the filter's preweight.
    """

    range = 30.0

    def __init__(self, builder: KernelBuilder) -> None:
        assert isinstance(builder.network, SplitNetwork)
        self._code = code = builder.code
        self.linear, self.trust = linearisation_of(builder.network), _trust_in(builder.network)
        self.sums = conserved_sums(builder.network, self.linear.names)
        self._record_size = record_size(self.linear)
        self._tables, self._starts = code.array("tables"), code.array("starts", I64)
        self._sound, self._is_sound = code.array("sound", I64), code.variable(False, BOOL)
        self._first_segment, self._start = code.scalar("first_segment"), code.variable(0, I64)

    def begin(self, particle: Value) -> None:
        self._start.value, self._is_sound.value = self._starts[particle], self._sound[particle] > 0

    @property
    def is_sound(self) -> Value:
        return self._is_sound.value

    def grid(self, segment: Segment) -> Grid:
        offset = self._start.value + (segment.index - self._first_segment) * GRID_FIELDS
        return Grid.read(segment, self._tables + offset)

    def record(self, grid: Grid, step: Operand) -> Record:
        offset = self._start.value + grid.first + step * self._record_size
        return Record(self._tables + offset, len(self.linear.names))

    def _shift(self, state: Mapping[str, Value], centre: Sequence[Value]) -> Vector:
        """Returns the way from the reference path, in the coordinates that ψ is read in."""
        names, processes = self.linear.names, self.linear.processes
        bend = in_logs if processes else in_roots
        plain = [(state[name] - x).to(F32) for name, x in zip(names, centre, strict=True)]
        shift: Vector = [
            plain[k] if name in processes else bend(state[name], centre[k])
            for k, name in enumerate(names)
        ]
        for group in self.sums:
            shift = with_sum_kept(shift, plain, group, shares_of(group, centre))
        return shift

    def log_value(self, given: GuideInput, counts: Mapping[str, Value]) -> Value:
        record = self.record(self.grid(given.segment), 0)
        level = record.psi.recentred(self._shift(counts, record.state)).level
        value = self._code.vector(level).to(F64) * self.trust.resampling_power
        return where(self.is_sound & (abs(value) < 1e100), value, 0)

    def pulls(
        self, record: Record, shapes: Sequence[Shape]
    ) -> Callable[[Mapping[str, Value]], list[Value]]:
        """From the state before a stage: how far the later rows move the mean of each noise."""
        moves, power = record.moves(shapes), where(self.is_sound, self.trust.tilt_power, 0)
        columns = list(zip(*transition(moves, len(self.linear.names)), strict=True))
        gains = [
            [(power * x).to(F32) for x in (mean, *(dot(slopes, column) for column in columns))]
            for mean, *slopes in record.gains(shapes)
        ]
        centre = record.state

        def pulls(state: Mapping[str, Value]) -> list[Value]:
            shift = self._shift(state, centre)
            return [maths.bounded(mean - dot(slopes, shift), 1e30) for mean, *slopes in gains]

        return pulls

    def leaning(self, segment: Segment) -> Leaning:
        shapes, grid = self.linear.hidden_shapes, self.grid(segment)
        if not shapes:
            return no_leaning
        # Where no reaction bears on a row, the drift has no records.
        record = self.record(grid, grid.steps if self.linear.drift_shapes else 0)
        order = list(self.linear.processes)
        pulls, gains = self.pulls(record, shapes), record.gains(shapes)

        def lean(name: str, state: Mapping[str, Value]) -> Lean:
            if name not in order:
                return Lean()
            k = order.index(name)
            known = gains[k][1 + self.linear.names.index(name)] * self.trust.tilt_power
            return Lean(pulls(state)[k], where(self.is_sound, 1 - known, 1))

        return lean


def _trust_in(network: SplitNetwork) -> Trust:
    def is_linear_gaussian(signal: Distribution) -> bool:
        mean, variance = signal.moments
        slopes = [derivative(mean, name) for name in network.state]
        is_gaussian = signal.is_exact or signal.name == "Normal"
        return is_gaussian and not any(map(network.depends_on_state, [variance, *slopes]))

    signals = [signal for _, signal in network.signals]
    # The smoother does not foresee every intervention, and a tilt cannot narrow a step's draws.
    is_plain = not network.interventions and not network.model.processes and not network.model.step
    if not is_plain or not all(map(is_linear_gaussian, signals)):
        return _WARY
    is_mass_action = not any(network.depends_on_state(r.rate) for r in network.reactions)
    return _BOLD if is_mass_action and not all(signal.is_exact for signal in signals) else _FIRM
