"""The hidden processes' values: at the start, and at each point of their grids."""

from collections.abc import Callable, Iterator, Mapping

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.ir.values import Value
from jumpfit._kernel.variates import tilted
from jumpfit._kernel.variates.tilted import Lean, Weighed
from jumpfit._model.language.expressions import Expr, Name
from jumpfit._model.processes import is_valid, spacing

Leaning = Callable[[str, Mapping[str, Value]], Lean]
"""From a process's name and the state."""
Change = Callable[[Mapping[str, Value], Lean], Weighed]


def no_leaning(name: str, state: Mapping[str, Value]) -> Lean:
    return Lean()


def first_values(builder: KernelBuilder, opening: Scope) -> dict[str, Value]:
    values = {}
    for name, process in builder.network.model.processes.items():
        _check(builder, name, opening, at_start=True)
        moments = process.first_moments(spacing(name))
        values[name] = _draw(builder, name, opening, moments, Lean())[0]
    return values


def changes(builder: KernelBuilder, point: Scope) -> Iterator[tuple[str, Change]]:
    """Each process, in code that runs if it is due, with a function that changes a batch of it."""
    for name, process in builder.network.model.processes.items():
        with builder.code.when(point(spacing(name)) > 0):
            _check(builder, name, point, at_start=False)
            moments = process.moments_after(Name(name), spacing(name))
            yield name, _change(builder, name, point, moments)


def _change(builder: KernelBuilder, name: str, point: Scope, moments: tuple[Expr, Expr]) -> Change:
    shared = point.sharing(moments)
    return lambda state, lean: _draw(builder, name, shared.given(state), moments, lean)


def _check(builder: KernelBuilder, name: str, scope: Scope, at_start: bool) -> None:
    processes = builder.network.model.processes
    bad = ~scope.holds(is_valid(processes[name], at_start))
    builder.guard.refuse(bad, Fault.PROCESS, scope, list(processes).index(name))


def _draw(
    builder: KernelBuilder, name: str, scope: Scope, moments: tuple[Expr, Expr], lean: Lean
) -> Weighed:
    mean, variance = map(scope, moments)
    return draw(builder, builder.network.model.processes[name].is_noise, mean, variance, lean)


def draw(
    builder: KernelBuilder, is_noise: bool, mean: Value, variance: Value, lean: Lean
) -> Weighed:
    code, stream = builder.code, builder.stream
    if is_noise:
        return tilted.gamma(code, stream, variance, lean)
    return tilted.normal(code, stream, mean, variance, lean)
