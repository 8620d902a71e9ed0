"""An iterated extended Kalman smoother on the linear noise approximation.

The first pass forward is an extended Kalman filter, which gives a reference path. Each pass back is
an information filter about that path, which gives ψ and the likelihood. Each later pass forward
follows the model's own drift, with every noise at its mean given all the rows, to a better path.
"""

import math
from collections.abc import Iterator, Sequence

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.faults import Guard
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.code import Array, Code, Variable
from jumpfit._kernel.ir.values import F64, I64, Value, clip, dot, maximum, times, where
from jumpfit._kernel.timeline import Row, Segment, TimelineReader
from jumpfit._kernel.twisting import gaussians
from jumpfit._kernel.twisting.correction import PoissonCorrection
from jumpfit._kernel.twisting.gaussians import Move, Psi, Symmetric, Vector, plus, times_vector
from jumpfit._kernel.twisting.linearising import Flows, Linearisation, Shape
from jumpfit._kernel.twisting.table import GRID_FIELDS, Grid, Record, record_size

_SETTLED = 0.5
"""In Poisson SDs. The passes end when no count of the path has moved further."""
_FIRINGS_IN_A_WINDOW, _FIRINGS_TOWARD_A_STATE = 5, 0.4
"""If a segment has just one window; they grow as the root of the firings. ψ changes fast before a
row that observes the state, and there shorter windows more than halve the variance."""
_LARGEST = 1e15


def _values(variables: Sequence[Variable]) -> list[Value]:
    return [variable.value for variable in variables]


def _assign(variables: Sequence[Variable], values: Vector) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.value = value


class _Matrix:
    def __init__(self, code: Code, size: int) -> None:
        self._rows = [[code.variable(0.0) for _ in range(i + 1)] for i in range(size)]

    @property
    def value(self) -> Symmetric:
        return list(map(_values, self._rows))

    @value.setter
    def value(self, matrix: Symmetric) -> None:
        for variables, row in zip(self._rows, matrix, strict=True):
            _assign(variables, row)

    def clear(self) -> None:
        self.value = [[0.0] * len(row) for row in self._rows]


class SmootherWriter:
    """Writes the kernel, which is scalar: each parameter particle has a grid of its own."""

    def __init__(self, linear: Linearisation) -> None:
        self.code = code = Code(lanes=1)
        self._linear, self._network, self._size = linear, linear.network, len(linear.names)
        self._timeline, self._guard = (
            TimelineReader(code, linear.network),
            Guard(code, linear.network),
        )
        observed = set().union(*(signal.names for _, signal in linear.network.signals))
        sees_state = observed & linear.network.model.species.keys()
        self._firings_in_a_window = _FIRINGS_TOWARD_A_STATE if sees_state else _FIRINGS_IN_A_WINDOW
        self._most_passes = code.scalar("passes")
        self._first, self._last = code.scalar("first"), code.scalar("last")
        self._tables, self._table_start = code.array("tables"), code.variable(0, I64)
        self._first_segment = self._timeline.row(self._first + 1)["first segment"].to(I64)
        self._at, self._pass = code.variable(0, I64), code.variable(0, I64)
        self._state = [code.variable(0.0) for _ in linear.names]
        self._slope = [code.variable(0.0) for _ in linear.names]
        self._matrix = _Matrix(code, self._size)
        """The covariance on the way forward, and ψ's curvature on the way back."""
        self._level, self._moved = code.variable(0.0), code.variable(0.0)
        self._tallies = PoissonCorrection(code, linear)
        self._was_true = {rule.name: code.variable(0.0) for rule in self._network.interventions}

    def write(self) -> None:
        """Smooths particles in turn while `room` lasts, and says in `starts` where each one's
        table begins: −1 if it was not reached. With `reuses`, all share one table."""
        code, names, state = self.code, self._network.model.parameters, self._network.state
        theta, moments, starts = (
            code.array("theta"),
            code.array("moments"),
            code.array("starts", I64),
        )
        levels, work = code.array("log_likelihoods"), code.array("work")
        room, reuses = code.scalar("room"), code.scalar("reuses")
        segments = self._timeline.row(self._last)["last segment"].to(I64) - self._first_segment
        for particle in code.range(0, code.scalar("count")):
            with code.when(self._table_start.value > room):
                code.leave(0)
            self._guard.poll()
            values = {name: theta[particle * len(names) + k] for k, name in enumerate(names)}
            own = moments + particle * 2 * len(state)
            initial = {name: (own[k], own[len(state) + k]) for k, name in enumerate(state)}
            code.work.value = 0
            end = self._smooth(Scope(code, values), initial, segments * GRID_FIELDS)
            starts[particle], levels[particle] = self._table_start.value, self._level.value
            work[particle] = code.work.value
            self._table_start.value += where(reuses > 0, 0, end).to(I64)

    def _smooth(
        self, parameters: Scope, initial: dict[str, tuple[Value, Value]], first: Value
    ) -> Value:
        """Gives the size of the table, whose records begin at `first`."""
        self._pass.value, end = 0, self.code.variable(first)
        with self.code.loop() as continue_if:
            self._at.value, self._moved.value, self._tallies.total.value = first, 0, 0
            self._forward(parameters, initial)
            end.value = self._at.value
            self._backward()
            self._pass.value += 1
            is_unsettled = (self._moved.value > _SETTLED**2) | self._pass.value.equals(1)
            continue_if(is_unsettled & (self._pass.value < self._most_passes))
        self._level.value += self._tallies.total.value
        return end.value

    def _next_record(self, step: int = 1) -> Record:
        before = self._at.value
        self._at.value = after = before + step * record_size(self._linear)
        offset = self._table_start.value + (before if step > 0 else after)
        return Record(self._tables + offset, self._size)

    def _header(self, segment: Segment) -> Array:
        return self._tables + (
            self._table_start.value + (segment.index - self._first_segment) * GRID_FIELDS
        )

    def _forward(self, parameters: Scope, initial: dict[str, tuple[Value, Value]]) -> None:
        linear, shapes = self._linear, self._linear.start_shapes
        _assign(self._state, [initial[name][0] for name in linear.names])
        self._matrix.clear()
        for rule in self._network.interventions:
            self._was_true[rule.name].value = maths.rint(initial[rule.was_true][0])
        pairs = zip(shapes, linear.names, strict=True)
        moves = [Move(s.direction, [0.0] * self._size, initial[name][1]) for s, name in pairs]
        self._move(shapes, ([0.0] * self._size, moves))
        for index in self.code.range(self._first + 1, self._last + 1):
            row = self._timeline.row(index)
            scope = self._network.with_row_values(parameters, row)
            self._move(linear.reset_shapes, linear.resets(row, _values(self._state)))
            for segment in self._timeline.segments(row):
                self._intervene(scope.given(segment.opening))
                for moment, step in self._steps(scope, segment):
                    drift = linear.drift(scope.given(moment), _values(self._state), step)
                    self._tallies.add(drift)
                    self._move(linear.drift_shapes, drift)
                self._rearm(scope.given(segment.inside))
                point = scope.given(segment.following.opening)
                self._move(linear.hidden_shapes, linear.hidden_changes(point, _values(self._state)))
            self._intervene(scope.given(row))
            self._observe(scope.given(row))
            self._tallies.settle(scope.given(row))

    def _steps(self, scope: Scope, segment: Segment) -> Iterator[tuple[Row, Value]]:
        """When each is linearised and how long it is, on the grid that the first pass lays."""
        code, header, length = self.code, self._header(segment), segment.end - segment.start
        if not (pairs := self._linear.most_steps // 2):
            Grid(segment, self._at.value, code.value(1), code.value(1)).write(header)
            yield segment.opening, length
            return
        with code.when(self._pass.value.equals(0)):
            hazard, speed = self._linear.activity(scope.given(segment.inside), _values(self._state))
            windows = maths.sqrt(length * hazard * (1 / self._firings_in_a_window))
            windows = maths.ceil(clip(windows, 1, pairs))
            half = clip(maths.ceil(length * speed * 0.5 / windows), 1, maths.floor(pairs / windows))
            Grid(segment, self._at.value, windows, half * 2).write(header)
        grid = Grid.read(segment, header)
        for window in code.range(0, grid.windows):
            start = grid.edge(window)
            step = (grid.edge(window + 1) - start) / grid.each.to(F64)
            for k in code.range(0, grid.each):
                yield segment.at(start + step * (k.to(F64) + 0.5)), step

    def _conditions(self, scope: Scope) -> dict[str, Value]:
        here = scope.given(dict(zip(self._linear.names, _values(self._state), strict=True)))
        return {rule.name: here.holds(rule.when) for rule in self._network.interventions}

    def _rearm(self, scope: Scope) -> None:
        for name, holds in self._conditions(scope).items():
            self._was_true[name].value = where(holds, self._was_true[name].value, 0)

    def _intervene(self, scope: Scope) -> None:
        """Conditions are looked at only where segments meet, which is exact for a schedule."""
        if self._linear.jump_shapes:
            fires = {}
            for name, holds in self._conditions(scope).items():
                fires[name] = holds & self._was_true[name].value.equals(0)
                self._was_true[name].value = holds
            self._move(
                self._linear.jump_shapes, self._linear.jumps(scope, _values(self._state), fires)
            )

    def _move(self, shapes: Sequence[Shape], linearised: Flows) -> None:
        if not shapes:
            return
        code, record, (flows, moves) = self.code, self._next_record(), linearised
        state = _values(self._state)
        image: Vector = state
        for flow, move in zip(flows, moves, strict=True):
            image = plus(image, flow, move.direction)
        _assign(self._state, image)
        with code.when(self._pass.value.equals(0)):
            self._matrix.value = gaussians.predicted(self._matrix.value, moves)
        with code.when(self._pass.value > 0):
            shift, smoothed = plus(image, -1, record.image), image
            noisy = (shape for shape in shapes if shape.has_noise)
            for shape, (mean, *slopes) in zip(noisy, record.gains(shapes), strict=True):
                smoothed = plus(smoothed, mean - dot(slopes, shift), shape.direction)
            _assign(self._state, smoothed)
        self._settle(_values(self._state))
        record.write_path(state, image)
        record.write_moves(shapes, moves)

    def _settle(self, state: Sequence[Value]) -> None:
        pairs = zip(state, self._linear.lowest, strict=True)
        _assign(self._state, [clip(x, max(lowest, -_LARGEST), _LARGEST) for x, lowest in pairs])

    def _observe(self, row: Scope) -> None:
        code, record, state = self.code, self._next_record(), _values(self._state)
        readings = self._linear.readings(row, state)
        with code.when(self._pass.value.equals(0)):
            shift: Vector = [0.0] * self._size
            covariance = self._matrix.value
            for reading in readings:
                shift, covariance = gaussians.updated(shift, covariance, reading)
            self._matrix.value = covariance
            self._settle([x + s for x, s in zip(state, shift, strict=True)])
        with code.when(self._pass.value > 0):
            for new, old in zip(state, record.state, strict=True):
                self._moved.value = maximum(
                    (new - old) * (new - old) / (abs(new) + 1), self._moved.value
                )
        record.write_path(state, state)
        record.write_readings(self._linear.reading_shapes, readings)

    def _backward(self) -> None:
        """The passes share `_state`, which here is the point that ψ is centred on."""
        code, linear = self.code, self._linear
        self._level.value = 0
        _assign(self._slope, [0.0] * self._size)
        self._matrix.clear()
        for index in code.range(self._last, self._first, -1):
            row = self._timeline.row(index)
            self._back_over_row()
            self._back_over(linear.jump_shapes)
            for place in code.range(
                row["last segment"].to(I64) - 1, row["first segment"].to(I64) - 1, -1
            ):
                segment = self._timeline.segment(place)
                self._back_over(linear.hidden_shapes)
                for _ in code.range(0, Grid.read(segment, self._header(segment)).steps):
                    self._back_over(linear.drift_shapes)
                self._back_over(linear.jump_shapes)
            self._back_over(linear.reset_shapes)
        self._back_over(linear.start_shapes)

    def _psi_after(self, record: Record) -> Psi:
        psi = Psi(self._level.value, _values(self._slope), self._matrix.value)
        return psi.recentred(plus(record.image, -1, _values(self._state)))

    def _keep(self, record: Record, psi: Psi) -> None:
        record.write_psi(psi)
        self._level.value, self._matrix.value = psi.level, psi.curvature
        _assign(self._slope, psi.slope)
        _assign(self._state, record.state)

    def _back_over(self, shapes: Sequence[Shape]) -> None:
        if not shapes:
            return
        record = self._next_record(-1)
        moves = record.moves(shapes)
        psi = self._psi_after(record).before_noise(moves)
        gains = [
            [
                times(move.variance, x)
                for x in (
                    dot(psi.slope, move.direction),
                    *times_vector(psi.curvature, move.direction),
                )
            ]
            for move, shape in zip(moves, shapes, strict=True)
            if shape.has_noise
        ]
        record.write_gains(shapes, gains)
        self._keep(record, psi.before_drift(moves))

    def _back_over_row(self) -> None:
        record = self._next_record(-1)
        psi, scale = self._psi_after(record), self.code.value(1.0)
        for reading in record.readings(self._linear.reading_shapes):
            psi = psi.given(reading)
            scale *= where(reading.precision > 0, reading.precision * (1 / math.tau), 1)
        self._keep(record, psi)
        self._level.value += maths.log(scale) * 0.5
