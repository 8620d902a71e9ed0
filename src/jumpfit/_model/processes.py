"""Reading `step`, and the entries of `[processes]`."""

from typing import Any, cast

from jumpfit._errors import ModelError
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.expressions import ONE, ZERO, Expr, Name, Number, call
from jumpfit._model.language.forms import bind, scalar
from jumpfit._model.language.parsing import Argument, Form
from jumpfit._model.observations import check_arguments, family_arguments
from jumpfit._model.parts import HiddenProcess
from jumpfit._model.places import at, brief
from jumpfit._model.printing import show, show_number
from jumpfit._model.scope import Scope
from jumpfit._model.sections import Entry

_ARGUMENTS = {
    "RandomWalk": ("start", "sd", "every"),
    "OrnsteinUhlenbeck": ("mean", "sd", "timescale", "every", "start"),
    "GammaNoise": ("sd", "every"),
}
KINDS = tuple(_ARGUMENTS)
REQUIREMENT = "every argument must be finite, an sd at least 0 and a timescale above 0"


def read_step(entry: Entry, scope: Scope) -> float:
    return _length(scope.read(entry), scope)


def read_process(entry: Entry, scope: Scope, is_stepped: bool) -> HiddenProcess:
    form = scope.indexer.parse(str(entry), KINDS, nested=["Normal"])
    if not isinstance(form, Form):
        raise ModelError(
            f"a process is one of {', '.join(map(_usage, _ARGUMENTS))}. Put a value that is not "
            "random under [derived]."
        )
    names, usage = _ARGUMENTS[form.name], _usage(form.name)
    optional = ["every"] + ["start"] * (form.name == "OrnsteinUhlenbeck")
    bound = bind(form, names, usage, by_keyword=names, optional=optional)
    start = _start(bound.pop("start"), scope) if "start" in bound else None
    if "every" not in bound and not is_stepped:
        raise ModelError(
            "only a model with a step can leave out 'every'. Say how often the value changes: "
            f"{usage}."
        )
    with at("every"):
        every = _length(scalar(bound.pop("every"), "every"), scope) if "every" in bound else None
    arguments = {name: scope.resolve(scalar(value, name)) for name, value in bound.items()}
    process = HiddenProcess(cast(Any, form.name), arguments, start, every)
    stages = (stage for chain in scope.staging.stages.values() for stage in chain)
    if hidden := sorted(process.names & {*scope.species, *scope.processes, *stages}):
        raise ModelError(
            f"its arguments may use parameters, covariates and t, but not '{brief(hidden[0])}'. "
            "Combine the two in a rate or under [derived]."
        )
    for name, argument in arguments.items():
        known = scope.at_fixed(argument)
        if isinstance(known, Number) and _is_allowed(name, known) == ZERO:
            raise ModelError(f"{name} is {show_number(known.value)}, but {REQUIREMENT}.")
    return process


def is_valid(process: HiddenProcess, at_start: bool) -> Expr:
    """Whether the arguments meet `REQUIREMENT`."""
    arguments = list(process.arguments.items())
    if at_start and process.start:
        arguments += zip(process.start.family.arguments, process.start.arguments, strict=True)
    valid: Expr = ONE
    for name, argument in arguments:
        valid &= _is_allowed(name, argument)
    return valid


def is_unseen(process: str) -> Name:
    """True where a noise has borne on nothing yet, so a run that resumes may draw it afresh."""
    return Name(f"unseen {process}")


def spacing(process: str) -> Name:
    """The Δ of the process's change at an instant, which is 0 if none is due."""
    return Name(f"spacing {process}")


def _is_allowed(name: str, value: Expr) -> Expr:
    lower = {"sd": value >= 0, "timescale": value > 0}.get(name, ONE)
    return lower & (call("abs", value) < 1e150)


def _usage(kind: str) -> str:
    names = (n for n in _ARGUMENTS[kind] if (kind, n) != ("OrnsteinUhlenbeck", "start"))
    return f"{kind}({', '.join(f'{name}=...' for name in names)})"


def _start(argument: Argument, scope: Scope) -> Distribution:
    if not isinstance(argument, Form):
        return Distribution("Exact", (scope.resolve(scalar(argument, "start")),))
    start = Distribution(argument.name, tuple(map(scope.resolve, family_arguments(argument))))
    check_arguments(start, scope)
    return start


def _length(expr: Expr, scope: Scope) -> float:
    value = scope.resolve(expr)
    if value.names:
        raise ModelError(
            f"'{brief(show(value))}' is not a constant. Write a number, or one such as \"1 / 7\"."
        )
    if not isinstance(value, Number) or not value.value > 0:
        raise ModelError(f"it is {brief(show(value))}. Make it a finite length of time above 0.")
    return value.value
