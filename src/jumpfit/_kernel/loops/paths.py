"""A batch of paths that is worked on where it lies in memory."""

import math
from collections.abc import Mapping

from jumpfit._kernel import hidden
from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.ir.banks import Bank
from jumpfit._kernel.ir.code import Array
from jumpfit._kernel.ir.values import Value, where
from jumpfit._kernel.loops.rolling import Job, rolled
from jumpfit._kernel.paths import Paths, first_count
from jumpfit._kernel.variates.tilted import Lean
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.expressions import ONE, Expr, Name, call
from jumpfit._model.processes import is_unseen, is_valid, spacing


class StoredPaths(Paths):
    """Its `counts` are no snapshot: each is read when it is looked up."""

    def __init__(self, builder: KernelBuilder, memory: Array, stride: Value) -> None:
        self.bank = Bank(builder.network.places, memory, stride, builder.code.lanes)
        super().__init__(builder, {}, self.bank.at(len(self.bank)))

    @classmethod
    def load(cls, builder: KernelBuilder, memory: Array, stride: Value) -> "StoredPaths":
        return cls(builder, memory, stride)

    def store_back(self, memory: Array, stride: Value) -> None:
        self.bank.put(len(self.bank), self.log_weight.value)

    @property
    def counts(self) -> Bank:
        return self.bank

    def update(self, counts: Mapping[str, Value], mask: Value | None = None) -> None:
        for name, count in counts.items():
            new = count if mask is None else where(mask, count, self.bank[name])
            self.bank.put(self.bank.places[name], new)

    @classmethod
    def start(
        cls, builder: KernelBuilder, scope: Scope, used: Value, memory: Array, stride: Value
    ) -> None:
        model, bank = builder.network.model, (paths := cls(builder, memory, stride)).bank
        for place in builder.each_count():
            bank.put(place, 0)
        paths.log_weight.value = where(used, 0, -math.inf)
        paths._draw_processes(scope, dict.fromkeys(model.processes, ONE), at_start=True)
        levels: dict[str, int] = {}
        jobs: list[list[Job]] = []
        for position, name in enumerate(model.initial_order):
            start = model.species[name]
            level = levels[name] = 1 + max((levels.get(n, -1) for n in start.names), default=-1)
            jobs += [[]] * (level == len(jobs))
            jobs[level].append(Job(start.arguments, (bank.places[name], position), start.name))
        for turn in (turn for peers in jobs for turn in rolled(scope.given(bank), peers)):
            (place, culprit), start = turn.numbers, Distribution(turn.kind, turn.exprs)
            bank.put(place, first_count(builder, start, turn.scope, paths.log_weight, culprit))
        paths.store_back(memory, stride)

    def write_counts(self, memory: Array, pitch: Value) -> None:
        for place in self._builder.each_count():
            memory.store(pitch * place, self.bank.at(place))

    def change_processes(self, point: Scope) -> None:
        due = {name: spacing(name) for name in self._network.model.processes}
        self._draw_processes(point, due, at_start=False)

    def renew_noise(self, opening: Scope) -> None:
        due = {name: is_unseen(name) for name in self._network.stepwise_noise}
        self._draw_processes(opening, due, at_start=True)

    def _draw_processes(self, scope: Scope, due: Mapping[str, Expr], at_start: bool) -> None:
        """`due` has the processes to draw, each with the condition under which it is drawn."""
        jobs = []
        for position, (name, process) in enumerate(self._network.model.processes.items()):
            gap = spacing(name)
            moments = (
                process.first_moments(gap) if at_start else process.moments_after(Name(name), gap)
            )
            if name in due:
                exprs = (due[name], is_valid(process, at_start), *moments)
                jobs.append(Job(exprs, (self.bank.places[name], position), process.is_noise))
        for turn in rolled(scope.given(self.bank), jobs):
            here, (place, culprit) = turn.scope, turn.numbers
            is_due, valid, mean, variance = turn.exprs
            with self._code.when(here.holds(is_due)):
                self._builder.guard.refuse(~here.holds(valid), Fault.PROCESS, here, culprit)
                drawn, _ = hidden.draw(self._builder, turn.kind, here(mean), here(variance), Lean())
                self.bank.put(place, drawn)

    def reset_counters(self, row: Mapping[str, Value]) -> None:
        scope, network = Scope(self._code, row).given(self.bank), self._network
        for lag in sorted({counter.lag for counter in network.counters}, reverse=True):
            names = (counter.name for counter in network.counters if counter.lag == lag)
            exprs = {n: call("where", Name(f"keep {n}"), Name(n), network.resets[n]) for n in names}
            for turn in rolled(scope, [Job((x,), (network.places[n],)) for n, x in exprs.items()]):
                self.bank.put(turn.numbers[0], turn.scope(turn.exprs[0]))

    def observe(self, scope: Scope) -> None:
        jobs = [Job((x,), (k,)) for k, x in enumerate(self._network.log_densities.values())]
        for turn in rolled(scope.given(self.bank), jobs):
            self._observe(turn.scope, turn.exprs[0], turn.numbers[0])


def paths_in(builder: KernelBuilder) -> type[Paths]:
    return StoredPaths if builder.is_looped else Paths
