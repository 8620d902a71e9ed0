"""One step of a large network, by loops over tables. It is `stepping.py` without the tilts."""

from collections.abc import Mapping, Sequence

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import LARGEST_COUNT, Fault
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.banks import Bank
from jumpfit._kernel.ir.values import F64, Value, maximum, minimum, where
from jumpfit._kernel.loops.hoisting import Hoisted
from jumpfit._kernel.loops.paths import StoredPaths
from jumpfit._kernel.loops.rolling import Job, listed, ragged, rolled
from jumpfit._kernel.paths import Paths, is_rate
from jumpfit._kernel.processes.base import Process, Stretch
from jumpfit._kernel.processes.stepped.scheme import Scheme
from jumpfit._kernel.timeline import Segment
from jumpfit._kernel.variates import counts as draws
from jumpfit._kernel.variates.bursts import BurstSizes
from jumpfit._model.language.expressions import Name, call
from jumpfit._model.language.expressions import where as either


class LoopedSteps(Process):
    needs_typical_counts = False

    def __init__(self, builder: KernelBuilder, stops: Sequence[str] = ()) -> None:
        super().__init__(builder, stops)
        code, network = builder.code, builder.network
        self._scheme = scheme = Scheme(network)
        rates = dict(scheme.hazards)
        rates |= {j: rates[j] / call("max", scheme.most(j), 1) for j in scheme.others}
        for exits in scheme.exits:
            rates |= {j: either(Name(exits.species) > 0, x, 0) for j, x in exits.rates.items()}
        ordered = [rates[j] for j in range(len(rates))]
        self._hoisted = Hoisted(code, ordered, network.state, builder.shared_lanes)
        self._slots = Bank.reserve(
            code, map(str, range(len(rates) + 2 * len(network.bursts))), code.lanes
        )
        """Each reaction's rate, which its firings then replace; then each burst's mean and size."""
        self._shared = Scope(code, {})

    def enter(
        self, segment: Segment, parameters: Scope, typical: Mapping[str, Value], largest: Value
    ) -> None:
        self._shared = self._hoisted.with_shared(parameters.given(segment.opening))

    def advance(self, paths: Paths, stretch: Stretch) -> None:
        assert isinstance(paths, StoredPaths)
        paths.intervene(self._shared, paths.alive)
        here, length = self._shared.given(paths.bank), stretch.end - stretch.start
        self._work_out_rates(self._hoisted.with_own(here), paths)
        code, stream, slots = self._builder.code, self._builder.stream, self._slots
        for (j,) in listed(here, list(self._scheme.arrivals)):
            slots.put(j, draws.poisson(code, stream, slots.at(j) * length))
        self._draw_exits(here, paths.bank, length)
        self._draw_others(here, paths.bank, length)
        self._add_products(here, paths)
        paths.rearm_schedules()

    def _work_out_rates(self, here: Scope, paths: Paths) -> None:
        """A path that has died is given none, and so stays as it is."""
        network = self._builder.network
        for turn in rolled(here, [Job((x,), (j,)) for j, x in enumerate(self._hoisted.exprs)]):
            paths.reject(~is_rate(rate := turn.scope(turn.exprs[0])), Fault.HAZARD, here)
            self._slots.put(turn.numbers[0], where(paths.alive, rate, 0))
        jobs = [Job((b.mean, b.size, b.valid), (k,)) for k, (_, _, b) in enumerate(network.bursts)]
        for turn in rolled(here, jobs):
            (mean, size, valid), (k,) = turn.exprs, turn.numbers
            paths.reject(~turn.scope.holds(valid), Fault.BURST, here, k)
            slot = k * 2 + len(network.reactions)
            self._slots.put(slot, where(paths.alive, turn.scope(mean), 0))
            self._slots.put(slot + 1, where(paths.alive, turn.scope(size), 1))

    def _draw_exits(self, here: Scope, counts: Bank, length: Value) -> None:
        code, stream, slots, exits = (
            here.code,
            self._builder.stream,
            self._slots,
            self._scheme.exits,
        )
        competitors = [[(j,) for j in each.rates][1:] for each in exits]
        places, firsts = [counts.places[e.species] for e in exits], [min(e.rates) for e in exits]
        for k, place, first in listed(here, range(len(exits)), places, firsts):
            total = code.variable(slots.at(first))
            for (j,) in ragged(here, competitors, k):
                total.value += (rate := slots.at(j))
                slots.put(j, rate / total.value)  # Its share, among itself and those before it.
            chance = -maths.expm1(total.value * -length)
            leavers = code.variable(draws.binomial(code, stream, counts.at(place), chance))
            counts.put(place, counts.at(place) - leavers.value)
            for (j,) in ragged(here, [each[::-1] for each in competitors], k):
                slots.put(j, taken := draws.binomial(code, stream, leavers.value, slots.at(j)))
                leavers.value -= taken
            slots.put(first, leavers.value)

    def _draw_others(self, here: Scope, counts: Bank, length: Value) -> None:
        code, slots, others = here.code, self._slots, list(self._scheme.others)
        takes = [
            [(counts.places[n], by) for n, by in self._scheme.takes[j].items()] for j in others
        ]
        for k, j in listed(here, range(len(others)), others):
            most = code.variable(code.vector(LARGEST_COUNT))
            for place, by in ragged(here, takes, k):
                most.value = minimum(maths.floor(counts.at(place) / by.to(F64)), most.value)
            chance = -maths.expm1(slots.at(j) * -length)
            slots.put(j, fired := draws.binomial(code, self._builder.stream, most.value, chance))
            for place, by in ragged(here, takes, k):
                counts.put(place, counts.at(place) - fired * by.to(F64))

    def _add_products(self, here: Scope, paths: StoredPaths) -> None:
        code, network, counts, slots = here.code, self._builder.network, paths.bank, self._slots
        highest = code.variable(code.vector(0))

        def add(place: Value, made: Value, is_species: Value) -> None:
            counts.put(place, count := counts.at(place) + made)
            highest.value = maximum(count * is_species.to(F64), highest.value)

        gains = [
            (j, counts.places[name], by, name in network.model.species)
            for j, change in enumerate(network.changes)
            for name, by in change.items()
            if by > 0
        ]
        for j, place, by, is_species in listed(here, *zip(*gains, strict=True)):
            add(place, slots.at(j) * by.to(F64), is_species)
        jobs = [
            Job((), (j, counts.places[name], len(network.reactions) + 2 * k), burst.kind)
            for k, (j, name, burst) in enumerate(network.bursts)
        ]
        for turn in rolled(here, jobs):
            j, place, slot = turn.numbers
            sizes = BurstSizes(turn.kind, slots.at(slot), slots.at(slot + 1))
            add(place, sizes.draw(code, self._builder.stream, slots.at(j))[0], code.value(1))
        paths.reject(highest.value >= LARGEST_COUNT, Fault.OVERFLOW, here)
