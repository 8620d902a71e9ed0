"""Random counts of any family, for the start and for interventions."""

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.random import Stream
from jumpfit._kernel.ir.values import BOOL, Value, minimum, where
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.expressions import Name

_DRAWN = Name("[draw]")
_MOST_TRIES = 10_000


def log_density(distribution: Distribution, scope: Scope, count: Value) -> Value:
    expr = distribution.family.log_density(_DRAWN, *distribution.arguments)
    return scope.given({_DRAWN.name: count})(expr)


def draw(builder: KernelBuilder, distribution: Distribution, scope: Scope, wanted: Value) -> Value:
    """Draw in the `wanted` lanes. A family's code is long, so all its draws share one function."""
    code, family = builder.code, distribution.family
    named = Distribution(family.name, tuple(map(Name, family.arguments)))

    def write(inner: Code, count: Value, *values: Value) -> list[Value]:
        stream, arguments = Stream(inner), values[: len(family.arguments)]
        stream.state = values[len(arguments) :]
        given = Scope(inner, dict(zip(family.arguments, arguments, strict=True)))
        return [_by_rejection(stream, named, given, count > 0), *arguments, *stream.state]

    arguments = [scope(argument) for argument in distribution.arguments]
    values = [code.vector(wanted), *arguments, *builder.stream.state]
    count, *rest = code.call_on_vectors(f"draw.{family.name}", write, *values)
    builder.stream.state = rest[len(arguments) :]
    return count


def _by_rejection(stream: Stream, distribution: Distribution, scope: Scope, wanted: Value) -> Value:
    """A draw from any log-concave distribution of counts, by rejection (Devroye 1987).

    At least one try in five is accepted, so `_MOST_TRIES` only ends a loop on invalid arguments.
    """
    code, family = scope.code, distribution.family
    assert family.mode is not None

    mode = scope(family.mode(*distribution.arguments))
    log_peak = log_density(distribution, scope, mode)
    peak = maths.exp(log_peak)
    flat = 1 + peak * 0.5
    result, pending = code.variable(code.vector(0)), code.variable(code.vector(wanted, BOOL))
    tries = code.variable(0.0)
    with code.loop() as continue_if:
        continue_if(pending.value.any() & (tries.value < _MOST_TRIES))
        tries.value += 1
        position = stream.uniform() * (flat + 1)
        reach = where(position < flat, position, flat + stream.exponential())
        offset = maths.rint(reach / peak)
        count = mode + where(stream.uniform() < 0.5, offset, -offset)
        envelope = log_peak + minimum(flat - reach, 0)
        accepted = (
            pending.value
            & (count >= 0)
            & (log_density(distribution, scope, count) - envelope > -stream.exponential())
        )
        result.value = where(accepted, count, result.value)
        pending.value &= ~accepted
    return result.value
