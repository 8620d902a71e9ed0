"""Reading a reaction's rate and its bursts, and refusing a rate that counts a reactant twice."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, cast

from jumpfit._errors import ModelError
from jumpfit._model.equations import Equation
from jumpfit._model.language.expressions import ONE, ZERO, Call, Expr, Name, Number, call
from jumpfit._model.language.forms import bind, scalar
from jumpfit._model.language.parsing import Form
from jumpfit._model.limits import MAX_ORDER
from jumpfit._model.parts import Burst, Reaction
from jumpfit._model.places import brief
from jumpfit._model.printing import show, show_equation, show_number
from jumpfit._model.scope import Scope
from jumpfit._model.stages import erlang_arguments


def read_reaction(name: str, equation: Equation, scope: Scope) -> Reaction:
    """Its species are as they were written, whatever their stages."""
    reactants, rate, mass_action = equation.reactants, equation.rate, True
    if wait := erlang_arguments(rate):
        rate = Call("/", wait)
    elif isinstance(rate, Form):
        rate = scalar(bind(rate, ["expression"], "hazard(expression)")["expression"], "a hazard")
        mass_action = False
    if (sum(reactants.values()) if mass_action else len(reactants)) > MAX_ORDER:
        raise ModelError(
            f"a reaction can take at most {MAX_ORDER} species, and a mass-action reaction at most "
            f"{MAX_ORDER} molecules. Split it into steps, or give its rate as hazard(...)."
        )
    bursts = {species: _read_burst(size, scope) for species, size in equation.bursts.items()}
    reaction = Reaction(
        name, reactants, equation.products, scope.resolve(rate), mass_action, bursts
    )
    if mass_action and not wait:
        is_staged = not scope.staging.stages.keys().isdisjoint(reactants)
        plain = scope.staging.unstaged(reaction.rate) if is_staged else reaction.rate
        _refuse_reactant_factors(replace(reaction, rate=plain), rate)
    constant = scope.at_fixed(reaction.rate)
    if isinstance(constant, Number) and not 0 <= constant.value < math.inf:
        if wait:
            raise ModelError(f"the mean, {brief(show(wait[1]))}, must be above 0.")
        raise ModelError(
            f"the rate {brief(show(rate))} is {show_number(constant.value)}. "
            "Make it finite and at least 0."
        )
    return reaction


def _read_burst(size: Expr | Form, scope: Scope) -> Burst:
    if isinstance(size, Form) and size.name == "NegativeBinomial":
        names = ["mean", "size"]
        bound = bind(size, names, "NegativeBinomial(mean=b, size=k)", by_keyword=names)
        burst = Burst("NegativeBinomial", *(scope.resolve(scalar(bound[n], n)) for n in names))
        if scope.at_fixed(burst.size > 0) == ZERO:
            raise ModelError(f"the burst's size, {brief(show(burst.size))}, must be above 0.")
    elif isinstance(size, Form):
        by_keyword = ["mean"] * (size.name == "Geometric")
        mean = bind(size, ["mean"], f"{size.name}(mean=b)", by_keyword=by_keyword)["mean"]
        burst = Burst(cast(Any, size.name), scope.resolve(scalar(mean, "mean")))
    else:
        burst = Burst("Exact", scope.resolve(size))
    is_real = burst.kind == "Exact" and burst.mean in [Name(n) for n in scope.real_unknowns]
    if is_real or scope.at_fixed(burst.valid) == ZERO:
        what = "a whole number" if burst.kind == "Exact" else "a mean"
        raise ModelError(
            f"{brief(show(burst.mean))} must be {what} from 0 to 1e15, for the size of a burst."
            + " Give it a DiscreteUniform prior, or write Geometric(mean=...)." * is_real
        )
    return burst


def reactant_factors(expr: Expr, reactants: Collection[str]) -> frozenset[str]:
    """The reactants that the whole expression is a multiple of."""
    if expr.names.isdisjoint(reactants):
        return frozenset()
    match expr:
        case Name():
            return expr.names
        case Call("*", (left, right)):
            return reactant_factors(left, reactants) | reactant_factors(right, reactants)
        case Call("/" | "neg", (first, *_)):
            return reactant_factors(first, reactants)
        case Call("^", (base, Number(power))) if power >= 1:
            return reactant_factors(base, reactants)
        case Call("+" | "-", terms) | Call("where", (_, *terms)):
            common = frozenset(reactants) & expr.names
            for term in terms:
                if common and term != ZERO:
                    common = reactant_factors(term, common)
            return common
    return frozenset()


def _without(expr: Expr, reactants: Collection[str]) -> Expr:
    """The expression with the factors that mass action supplies taken out."""
    match expr:
        case Name(name) | Call("-", (Name(name), Number())) if name in reactants:
            return ONE
        case Call("*" | "neg" as operation, factors):
            return call(operation, *(_without(factor, reactants) for factor in factors))
        case Call("/" | "^" as operation, (first, second)):
            first = _without(first, reactants)
            return ONE if (operation, first) == ("^", ONE) else call(operation, first, second)
        case Call("+" | "-" | "where" as operation, terms):
            if common := reactant_factors(expr, reactants):
                kept = terms[: operation == "where"]
                return call(operation, *kept, *(_without(t, common) for t in terms[len(kept) :]))
    return expr


def _refuse_reactant_factors(reaction: Reaction, as_typed: Expr) -> None:
    reactants = reaction.reactants
    factors = reactant_factors(reaction.rate, reactants)
    if not factors:
        return
    direct = reactant_factors(as_typed, reactants) == factors
    constant = _without(as_typed if direct else reaction.rate, reactants)
    ways = math.prod(map(math.factorial, reactants.values()))
    match constant:
        case Call("/", (numerator, Number(divisor))) if divisor == ways:
            constant = numerator
        case _:
            constant = ways * constant
    # Whoever wrote beta * I for S + I left S to mass action, so the whole hazard needs it too.
    whole = as_typed
    for name in reactants:
        if name not in factors:
            whole = whole * Name(name)
    equation = show_equation(reactants, reaction.products)
    twice = " and ".join(name for name in reactants if name in factors)
    raise ModelError(
        f"mass action already multiplies the rate by the reactants, so '{brief(show(as_typed))}' "
        f"would count {twice} twice. Give the rate alone, or the whole hazard:\n"
        f'    "{equation} @ {brief(show(constant), 200)}"\n'
        f'    "{equation} @ hazard({brief(show(whole), 200)})"'
    )
