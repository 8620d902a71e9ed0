"""Plain forward simulation: each lane is a run with parameters of its own."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.values import F64, I64, Value, maximum, where
from jumpfit._kernel.loops.paths import paths_in
from jumpfit._kernel.network import Network
from jumpfit._kernel.processes.base import Steering, Stretch
from jumpfit._kernel.processes.choice import process_of
from jumpfit._kernel.timeline import TimelineReader

TOO_MANY_FIRINGS = -1
"""The status on reaching `max_events`. The row and the run are then in `progress`."""


def _unsteered(counts: Mapping[str, Value], hazards: Sequence[Value], left: Value) -> Steering:
    return Steering([1.0] * len(hazards), left)


def write_simulator(network: Network, lanes: int, stops: Sequence[str]) -> Code:
    """Writes `counts` on (count, row, run), with `pitch` places for runs in each row.

    They are doubles if the model has hidden processes.

    `theta` and `initial` are on (name, run), with `stride` places: `runs` rounded up to whole
    vectors. `initial` is laid out as `Paths` are, and is read only if `resumes`. `stops` is as for
    `Process`.
    """
    builder = KernelBuilder(network, lanes, network.suits_loops, shared_lanes=lanes)
    code = builder.code
    timeline, process = TimelineReader(code, network, builder.is_looped), process_of(builder, stops)
    theta, initial, stride = code.array("theta"), code.array("initial"), code.scalar("stride")
    key, resumes, rows = code.scalar("key"), code.scalar("resumes"), code.scalar("length")
    progress, stopped_at = code.array("progress", I64), code.array("stopped_at")
    runs, pitch = code.scalar("runs"), code.scalar("pitch")
    written = code.array("counts", F64 if network.model.processes else I64)
    for offset in code.range(0, stride, lanes):
        parameters = Scope(code, builder.parameters(theta + offset, stride))
        builder.stream.seed(key, offset)
        used = code.lane_index + offset < runs
        opening = parameters.given(timeline.segment(0).opening)
        with code.when(resumes.equals(0)):
            paths_in(builder).start(builder, opening, used, initial + offset, stride)
        paths = paths_in(builder).load(builder, initial + offset, stride)
        if network.stepwise_noise:
            with code.when(resumes > 0):
                paths.renew_noise(opening)
        paths.log_weight.value = where(used, 0, -math.inf)
        process.stopped_at.value = math.nan
        for index in code.range(1, rows + 1):
            row = timeline.row(index)
            paths.reset_counters(row)
            paths.firings.value = 0
            for segment in timeline.segments(row):
                counts = paths.counts if process.needs_typical_counts else {}
                largest = reduce(maximum, counts.values(), code.vector(0))
                process.enter(segment, parameters, counts, largest)
                stretch = Stretch(parameters, segment, segment.start, segment.end, _unsteered)
                process.advance(paths, stretch)
                point = parameters.given(segment.following.opening)
                # A run with `stops` is alone, and if it stopped short it will go on from there.
                with code.when(process.stopped_at.value.lane(0).is_nan()):
                    paths.change_processes(point)
            with code.when(process.cut.value > 0):
                lane = where(paths.alive | ~used, 0, code.lane_index.to(F64)).max().to(I64)
                progress[0], progress[1] = index - 1, offset + lane
                code.leave(TOO_MANY_FIRINGS)
            paths.intervene(parameters.given(row), used & process.stopped_at.value.is_nan())
            paths.write_counts(written + ((index - 1) * pitch + offset), rows * pitch)
        stopped_at.store(offset, process.stopped_at.value)
    return code
