"""How compiled code stops on a misbehaving model, and how that becomes a message."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from functools import reduce

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._errors import InvalidValuesError
from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.ir.banks import Bank, layers, places_of
from jumpfit._kernel.ir.code import Code, Variable
from jumpfit._kernel.ir.values import BOOL, I64, Value, maximum
from jumpfit._kernel.network import Network
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.expressions import compute
from jumpfit._model.likelihood import cell, distributions
from jumpfit._model.parts import Correlated
from jumpfit._model.processes import REQUIREMENT
from jumpfit._text import listed

LARGEST_COUNT = 2.0**53
_MOST_LISTED = 24


class Fault(IntEnum):
    CANCELLED = 1
    HAZARD = 2
    UNBOUNDED = 3
    INITIAL_COUNT = 4
    OBSERVATION = 5
    ASSIGNMENT = 6
    ENDLESS_INTERVENTIONS = 7
    OVERFLOW = 8
    PROCESS = 9
    BURST = 10


class Cancelled(Exception):
    """A kernel saw its `cancel` flag and stopped."""


def _names(network: Network) -> list[str]:
    model = network.model
    cells = [cell(column).name for column in model.columns]
    return ["culprit", "t", *model.covariates, *model.parameters, *network.state, *cells]


def new_report(network: Network) -> Floats:
    return np.full(len(_names(network)), np.nan)


class Guard:
    """Declares the arguments by which a kernel is stopped, and says why it stopped."""

    def __init__(self, code: Code, network: Network) -> None:
        self._code, self._places = code, places_of(_names(network))
        self._rising = network.rising
        self._cancel, self._report = code.array("cancel", I64), code.array("report")
        self._tolerance: tuple[Value, Variable] | None = None

    def tolerate(self, condition: Value) -> Variable:
        """Lets paths be rejected while the rest go on. Returns a count of the rejections."""
        self._tolerance = condition, self._code.variable(0.0)
        return self._tolerance[1]

    def poll(self) -> None:
        with self._code.when(self._cancel.poll() > 0):
            self._code.leave(Fault.CANCELLED)

    def is_overflowing(self, counts: Mapping[str, Value]) -> Value:
        """Past the limit, adding 1 would leave a count as it is while the firings went on."""
        if not self._rising:
            return self._code.vector(False, BOOL)
        return reduce(maximum, (counts[name] for name in self._rising)) >= LARGEST_COUNT

    def refuse(self, bad: Value, fault: Fault, scope: Scope, culprit: Value | int = 0) -> None:
        """Leaves the kernel if any lane is bad, with that lane's values in the report."""
        code = self._code
        with code.when(bad.any()):
            values = scope.given({"culprit": code.value(culprit)}).values
            for lane in code.range(0, bad.type.lanes):
                with code.when(bad.lane(lane)):
                    for layer in reversed(layers(values)):
                        self._write(layer, lane)
                    code.leave(fault)

    @contextmanager
    def rejecting(
        self, bad: Value, fault: Fault, scope: Scope, culprit: Value | int = 0
    ) -> Iterator[None]:
        """Refuses bad lanes, unless that is tolerated. Then the body must take their weight."""
        with self._code.when(bad.any()):
            if self._tolerance is None:
                self.refuse(bad, fault, scope, culprit)
            else:
                is_tolerated, rejections = self._tolerance
                self.refuse(bad & ~is_tolerated, fault, scope, culprit)
                rejections.value += 1
            yield

    def _write(self, values: Mapping[str, Value], lane: Value) -> None:
        code, names = self._code, [name for name in values if name in self._places]
        if isinstance(values, Bank):
            sources, targets = ([p[name] for name in names] for p in (values.places, self._places))
            for k in code.range(0, len(names)):
                self._report[code.table(targets)[k]] = values.lane(lane).at(code.table(sources)[k])
            return
        for name in names:
            self._report[self._places[name]] = values[name].lane(lane)


def listed_values(values: Mapping[str, float], names: Iterable[str], about: str = "") -> str:
    """Of many, first those without labels, or with one that the text `about` has."""
    known = [name for name in names if not np.isnan(values[name])]
    if len(known) > _MOST_LISTED:
        known.sort(key=lambda name: "[" in name and name[name.index("[") :] not in about)
    return listed([f"{name} = {values[name]:.6g}" for name in known], _MOST_LISTED)


def _arguments(distribution: Distribution, values: Mapping[str, float]) -> str:
    family = distribution.family
    pairs = zip(family.arguments, distribution.arguments, strict=True)
    return ", ".join(f"{name} = {compute(argument, values):.6g}" for name, argument in pairs)


def _fix_for_counts(counts: Iterable[Distribution], values: Mapping[str, float]) -> str:
    for count in counts:
        if count.name != "Exact" and not compute(count.valid, values):
            return f"In {count.name}, {count.family.requirement}."
    return "A count must be a whole number from 0 to 1e15: use round(...), max(...) and min(...)."


def _hazard(network: Network, values: Mapping[str, float]) -> tuple[str, str]:
    def badness(value: float) -> float:
        return -value if np.isfinite(value) else np.inf

    hazards = {}
    knows_counts = not np.isnan(values[network.state[0]])
    for reaction in network.model.reactions:
        if knows_counts:
            hazards[reaction.name, "hazard"] = float(compute(reaction.gated_hazard, values))
        if not network.depends_on_state(reaction.rate):
            hazards[reaction.name, "rate"] = float(compute(reaction.rate, values))
    name, what = max(hazards, key=lambda key: badness(hazards[key]))
    return (
        f"[reactions] {name}: the {what} is {hazards[name, what]:.6g}",
        "A hazard must be finite and at least 0 in every state that can be reached: give its "
        "parameters priors that keep it so, or write max(0, ...).",
    )


def _cause(network: Network, fault: Fault, values: Mapping[str, float]) -> tuple[str, str]:
    """What went wrong, and the fix."""
    model, culprit = network.model, int(values["culprit"])
    match fault:
        case Fault.HAZARD:
            return _hazard(network, values)
        case Fault.UNBOUNDED:
            return (
                f"[reactions] {network.reactions[culprit].name}: the hazard has no finite bound",
                "Keep it finite at every time, with min(...) or by moving its pole.",
            )
        case Fault.INITIAL_COUNT:
            name = model.initial_order[culprit]
            start = model.species[name]
            fix = _fix_for_counts([start], values)
            return f"[species] {name}: the initial count has {_arguments(start, values)}", fix
        case Fault.OBSERVATION:
            column, distribution = list(distributions(model.observations).items())[culprit]
            fix = f"In {distribution.name}, {distribution.family.requirement}"
            if any(isinstance(o, Correlated) and column in o.columns for o in model.observations):
                fix = "The covariance must be symmetric and positive semi-definite"
            return (
                f"[observations] {column}: the distribution has {_arguments(distribution, values)}",
                f"{fix}: change the expression, or the priors of its parameters.",
            )
        case Fault.ASSIGNMENT:
            intervention = model.interventions[culprit]
            listed = ", ".join(
                f"{name} = {compute(new.arguments[0], values):.6g}"
                if new.name == "Exact"
                else f"{name} = {new.name}({_arguments(new, values)})"
                for name, new in intervention.assignments.items()
            )
            fix = _fix_for_counts(intervention.assignments.values(), values)
            return f"[interventions] {intervention.name}: it sets {listed}", fix
        case Fault.PROCESS:
            name, process = list(model.processes.items())[culprit]
            given = dict(process.arguments)
            if process.start is not None:
                names = (f"start's {argument}" for argument in process.start.family.arguments)
                given |= zip(names, process.start.arguments, strict=True)
            listed = ", ".join(f"{key} = {compute(a, values):.6g}" for key, a in given.items())
            return (
                f"[processes] {name}: it has {listed}",
                f"{REQUIREMENT.capitalize()}: give its parameters priors that keep it so.",
            )
        case Fault.BURST:
            j, name, burst = network.bursts[culprit]
            what = "size" if burst.kind == "Exact" else "mean"
            spread = f" and a size of {compute(burst.size, values):.6g}"
            return (
                f"[reactions] {network.reactions[j].name}: the burst of {name} has a {what} of "
                f"{compute(burst.mean, values):.6g}{spread * (burst.kind == 'NegativeBinomial')}",
                "A mean must be from 0 to 1e15, a fixed size a whole number too, and the size of a "
                "NegativeBinomial above 0.",
            )
        case Fault.OVERFLOW:
            return (
                f"[species] {max(model.species, key=values.__getitem__)}: the count passes the "
                "limit of 2^53 - 1",
                "Count in larger units, or give the rates values or priors that keep it lower.",
            )
    return (
        "[interventions]: they set each other off without end",
        "Change a condition so that the other interventions cannot make it true again.",
    )


def raise_if_stopped(network: Network, status: int, report: Floats) -> None:
    if not status:
        return
    if status == Fault.CANCELLED:
        raise Cancelled
    raise error_for(
        network, Fault(status), dict(zip(_names(network), report.tolist(), strict=True))
    )


def error_for(network: Network, fault: Fault, known: Mapping[str, float]) -> InvalidValuesError:
    model, values = network.model, {**dict.fromkeys(_names(network), np.nan), **known}
    what, fix = _cause(network, fault, values)
    circumstances = [
        f"{title} {text}"
        for title, names in [
            ("state", [*model.species, *model.processes]),
            ("covariates", model.covariates),
            ("parameters", model.parameters),
        ]
        if (text := listed_values(values, names, what))
    ]
    return InvalidValuesError(
        f"{what} at t = {values['t']:.10g} ({'; '.join(circumstances)}). {fix}"
    )
