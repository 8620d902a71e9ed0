"""What the names in a model's expressions mean, and the writing out of derived values."""

import copy
import math
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, cast

from jumpfit._errors import ModelError, suggest
from jumpfit._model.dimensions.indexing import Indexer
from jumpfit._model.dimensions.layout import Instance, Layout
from jumpfit._model.language.expressions import Call, Expr, Name, Number, compute, substitute
from jumpfit._model.language.parsing import (
    LONGEST_SUM,
    add_up,
    parse_expression,
    split_counter,
    split_lag,
)
from jumpfit._model.limits import MAX_DEPTH, MAX_TERMS
from jumpfit._model.parts import Counter
from jumpfit._model.places import at, brief
from jumpfit._model.sections import Entry, place
from jumpfit._model.stages import Staging


class _Written(NamedTuple):
    """A tree with the size and depth that it would have if no subtree were shared."""

    expr: Expr
    size: int = 1
    depth: int = 1


def _sum(expr: Expr) -> _Written:
    """Of names."""
    return _Written(expr, 2 * len(expr.names) - 1, min(len(expr.names), LONGEST_SUM))


def read_expression(entry: Entry) -> Expr:
    return parse_expression(entry) if isinstance(entry, str) else Number(float(entry))


def dependency_order(section: str, needs: Mapping[str, Iterable[str]]) -> tuple[str, ...]:
    """The entries of a section, each after those that it needs."""
    sorter = TopologicalSorter(dict.fromkeys(needs, ()))
    for name, needed in needs.items():
        sorter.add(name, *sorted(other for other in needed if other in needs))
    try:
        return tuple(sorter.static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise ModelError(
            f"{place(section, cycle[0])}: it is defined in terms of itself "
            f"({brief(' needs '.join(cycle), 200)}). Give one of these a value of its own."
        ) from None


class Scope:
    """Checks the names in expressions, and gathers the counters that they use."""

    def __init__(
        self,
        layout: Layout,
        fixed: Mapping[str, float],
        real_unknowns: Collection[str] = (),
        staging: Staging | None = None,
        parts: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        """`parts` has the reactions into which stages split each one."""
        names = layout.instances
        self.species, self.reactions = names["species"].keys(), names["reactions"].keys()
        self.processes, self.indexer = tuple(names["processes"]), layout.indexer
        self.fixed, self.real_unknowns = fixed, real_unknowns
        self.staging, self._parts = staging or Staging(), parts or {}
        self.counters: dict[str, Counter] = {}
        self._inputs = {*names["parameters"], "t", *names["covariates"]}
        variables = [*self.species, *names["parameters"], "t", *names["covariates"]]
        self._meanings = {"pi": _Written(Number(math.pi))}
        self._meanings |= {name: _Written(Name(name)) for name in [*variables, *self.processes]}
        totals = {species: self.staging.total(species) for species in self.staging.stages}
        self._meanings |= {species: _sum(total) for species, total in totals.items()}
        self.derived = totals | self._define(names["derived"])

    def within(self, indexer: Indexer) -> "Scope":
        """For the entry of some labels. The two share all else."""
        scope = copy.copy(self)
        scope.indexer = indexer
        return scope

    def read(self, entry: Entry) -> Expr:
        """With its indices written out, but its names not yet looked up."""
        return self.indexer.write_out(read_expression(entry))

    def resolve(self, expr: Expr) -> Expr:
        """An expression that drives the process, and so cannot read a counter."""
        written = self._write_out(expr, None).expr
        if counters := sorted(written.names & self.counters.keys()):
            direct = counters[0] in expr.names
            raise ModelError(
                f"{counters[0]}{'' if direct else ', used through a derived value,'} can only be "
                "observed or reported. To act on a running total, add a species that the reaction "
                "produces."
            )
        return written

    def resolve_observed(self, expr: Expr, column: str | None) -> Expr:
        """An expression in the observation of a column."""
        return self._write_out(expr, column).expr

    def is_known_ahead(self, expr: Expr) -> bool:
        """Tell whether a value follows from the parameters, the covariates and the time alone."""
        return expr.names <= self._inputs

    def at_fixed(self, expr: Expr) -> Expr:
        """The expression at the fixed parameters' values: a `Number`, if it needs no more."""
        return substitute(expr, self.fixed) if expr.names <= self.fixed.keys() else expr

    def check_reaction(self, name: str) -> None:
        if name not in self.reactions:
            hint = suggest(name, self.reactions)
            what = "a species, not a reaction" if name in self.species else "not a reaction"
            raise ModelError(f"'{brief(name)}' is {what}. {hint}")

    def marked(self, reaction: str) -> str:
        """The reaction that an `events` column names."""
        self.check_reaction(reaction)
        first, *others = self._parts.get(reaction, [reaction])
        if others:
            raise ModelError(
                f"'{reaction}' takes from any of several stages, which events(...) cannot tell "
                f"apart. Observe count({reaction})."
            )
        return first

    def _define(self, instances: Mapping[str, Instance]) -> dict[str, Expr]:
        parsed = {}
        for name, instance in instances.items():
            with at(instance.place):
                parsed[name] = self.within(instance.indexer).read(instance.entry)
            # Known from now on, so that a mistyped name can be offered this one.
            self._meanings[name] = _Written(Name(name))
        for name in dependency_order("derived", {k: v.names for k, v in parsed.items()}):
            with at(instances[name].place):
                self._meanings[name] = self._write_out(parsed[name], None)
        return {name: self._meanings[name].expr for name in instances}

    def _write_out(self, expr: Expr, column: str | None) -> _Written:
        if isinstance(expr, Name):
            return self._look_up(expr.name, column)
        if not isinstance(expr, Call):
            return _Written(expr)
        parts = [self._write_out(argument, column) for argument in expr.arguments]
        size, depth = 1 + sum(p.size for p in parts), 1 + max(p.depth for p in parts)
        _check_size(size, depth)
        written = Call(expr.operation, tuple(part.expr for part in parts))
        if all(isinstance(part.expr, Number) for part in parts):
            value = float(compute(written, {}))
            if math.isfinite(value):
                return _Written(Number(value))
        return _Written(written, size, depth)

    def _look_up(self, name: str, column: str | None) -> _Written:
        if name in self._meanings:
            return self._meanings[name]
        plain, lag = split_lag(name)
        if counted := split_counter(plain):
            kind, reaction = counted
            self.check_reaction(reaction)
            parts = self._parts.get(reaction, [reaction])
            return _sum(
                add_up([("+", Name(self._count(kind, r, column, lag).name)) for r in parts])
            )
        if name in self.reactions:
            hint = f"It is a reaction: an observation can use its firings, count({name})."
        elif name == "time":
            hint = "The time is written 't'."
        else:
            hint = suggest(name, self._meanings) + " Or add it to [parameters] or [covariates]."
        raise ModelError(f"unknown name '{brief(name)}'. {hint}")

    def _count(self, kind: str, reaction: str, column: str | None, lag: int) -> Counter:
        if lag:
            self._count(kind, reaction, column, lag - 1)
        since_report = kind == "count_since_report"
        if since_report and column is None:
            raise ModelError(
                "count_since_report belongs to one column's reports. Write it in that column's "
                "entry of [observations]."
            )
        counter = Counter(
            cast(Any, "delayed" if lag else kind), reaction, column if since_report else None, lag
        )
        return self.counters.setdefault(counter.name, counter)


def _check_size(size: int, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ModelError(
            f"with its derived values written out, the expression is nested more than {MAX_DEPTH} "
            "deep. Simplify it, or give a long schedule as a covariate."
        )
    if size > MAX_TERMS:
        raise ModelError(
            f"with its derived values written out, the expression has more than {MAX_TERMS:,} "
            "terms. Simplify it."
        )
