"""Species, parameters and compartments as entries of [species], [parameters] and [derived]."""

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.language.expressions import Expr, Number, substitute
from jumpfit._model.limits import MAX_COUNT
from jumpfit._model.places import at
from jumpfit._model.sbml.library import Element
from jumpfit._model.sbml.mathml import as_entry, checked
from jumpfit._model.sbml.symbols import Symbols, is_species, label, rounded
from jumpfit._model.sbml.units import GIVE_SCALE, check_scale, find_scale, is_whole
from jumpfit._model.scope import read_expression
from jumpfit._model.sections import Entry, Sections


class Values:
    """Sorts the file's values into sections. Making one settles the scale of `symbols`."""

    def __init__(self, symbols: Symbols, scale: object) -> None:
        self.symbols = symbols
        events = symbols.model.getListOfEvents()
        self.set_by_events = {
            a.getVariable() for e in events for a in e.getListOfEventAssignments()
        }
        symbols.scale = self._find_scale() if scale is None else check_scale(scale)
        self.rounds = scale is not None or symbols.scale != 1
        """Whether amounts were converted to counts, and so cannot be expected to be whole."""
        self.definitions = symbols.definitions()
        self._nominal = symbols.at_start(self.definitions)
        self.species = {
            symbols.names[key] for key, item in symbols.values.items() if self._is_counted(item)
        } | symbols.own.get("species", {}).keys()
        moving = symbols.rules.keys() | self.set_by_events
        self.varying = {symbols.names[key] for key in moving if key in symbols.names}
        self.varying |= {"t", *self.species, *symbols.own.get("covariates", ())}
        self._initial = symbols.at_start(self._initial_definitions())
        numbers = {k: v.value for k, v in self.definitions.items() if isinstance(v, Number)}
        self.whole = self.species | {
            name
            for name, value in (numbers | symbols.overrides).items()
            if name not in self.varying and not isinstance(value, str) and is_whole(value)
        }

    def sections(self) -> Sections:
        """An entry that is overridden is left as None, which keeps its place."""
        sections: Sections = {"species": {}, "parameters": {}, "derived": {}}
        for key, element in self.symbols.values.items():
            name = self.symbols.names[key]
            with at(label(element)):
                section, entry = self._entry(name, element)
            sections[section][name] = entry
        for reaction, parameter in self.symbols.local_parameters():
            name = self.symbols.locals[reaction][parameter.getId()]
            with at(label(parameter)):
                value = as_entry(Number(parameter.getValue())) if parameter.isSetValue() else None
            sections["parameters"][name] = value
        return sections

    def with_constants(self, expr: Expr) -> Expr:
        """An expression with the file's own numbers for what neither changes nor is overridden."""
        names = expr.names - self.varying - self.symbols.overrides.keys()
        return substitute(
            expr, {name: self._nominal[name] for name in names & self._nominal.keys()}
        )

    def at_start(self, expr: Expr) -> Expr:
        """An expression with the initial values in it. Those drawn at random stay as names."""
        return substitute(expr, self._initial)

    def _entry(self, name: str, element: Element) -> tuple[str, Entry | None]:
        definition = self.definitions.get(name)
        if definition is None or name in self.symbols.overrides:
            return "species" if name in self.species else "parameters", None
        if element.getId() in self.symbols.rules:
            return "derived", as_entry(definition)
        if name in self.species:
            return "species", as_entry(self._count(name, element))
        value = self.at_start(definition)
        if unknown := sorted(value.names & self.varying):
            raise ModelError(
                f"it takes the initial value of '{unknown[0]}', which is not known in advance. "
                f"Give '{name}' a value or a prior under [parameters]."
            )
        if is_species(element) and self._is_settled(name, element):
            value = self._nominal[name]
        return "parameters" if isinstance(value, Number) else "derived", as_entry(value)

    def _count(self, name: str, species: Element) -> Expr:
        nominal = self._nominal[name]
        if isinstance(nominal, Number):
            amount = f"the initial amount, {nominal.value / self.symbols.scale:g},"
            if not 0 <= nominal.value < MAX_COUNT:
                raise ModelError(
                    f"{amount} is {nominal.value:.3g} molecules, and counts go from 0 to 2^53. "
                    + GIVE_SCALE
                )
            if not self.rounds and not is_whole(nominal.value):
                raise ModelError(
                    f"{amount} is not a count of molecules, and the units do not say how to make "
                    f"it one. {GIVE_SCALE}"
                )
            if 0 < nominal.value <= 0.5:
                warn_caller(
                    f"The SBML species '{name}' starts at {nominal.value:.2g} molecules, which "
                    "rounds to none. Check the units, or give a larger sbml_scale."
                )
        settled = self._is_settled(name, species)
        return rounded(nominal if settled else self.definitions[name], self.whole)

    def _is_settled(self, name: str, species: Element) -> bool:
        """Whether a species starts at a number, perhaps times a size that nothing overrides."""
        compartment = self.symbols.values.get(species.getCompartment())
        size = self.definitions.get(self.symbols.names.get(species.getCompartment(), ""))
        return (
            species.getId() not in self.symbols.initial_assignments
            and isinstance(self._nominal[name], Number)
            and self.definitions[name].names.isdisjoint(self.symbols.overrides)
            and (compartment is None or size is None or isinstance(size, Number))
        )

    def _is_counted(self, element: Element) -> bool:
        """A species that nothing changes need not be whole: it can be a parameter instead."""
        key = element.getId()
        name = self.symbols.names[key]
        if not is_species(element) or key in self.symbols.rules:
            return False
        if name in self.symbols.overrides:
            return name in self.symbols.own.get("species", ())
        if not is_boundary(element) or key in self.set_by_events:
            return True
        if self.rounds or key in self.symbols.initial_assignments:
            return False
        nominal = self._nominal.get(name)
        return isinstance(nominal, Number) and is_whole(nominal.value) and nominal.value >= 0

    def _initial_definitions(self) -> dict[str, Expr]:
        definitions = {k: v for k, v in self.definitions.items() if k in self.varying}
        for name, entry in self.symbols.overrides.items():
            definitions.pop(name, None)
            if name in self.species and (count := _plain_expression(entry)) is not None:
                definitions[name] = count
        return definitions

    def _find_scale(self) -> float:
        symbols = self.symbols
        nominal = symbols.at_start(symbols.definitions())
        amounts = {
            key: amount.value
            for key, element in symbols.values.items()
            if is_species(element) and not is_boundary(element) and key not in symbols.rules
            if isinstance(amount := nominal.get(symbols.names[key]), Number)
        }
        return find_scale(symbols.model, amounts)


def is_boundary(species: Element) -> bool:
    return bool(species.getBoundaryCondition() or species.getConstant())


def _plain_expression(entry: Entry) -> Expr | None:
    """A count as an expression, unless it is a distribution, or a mistake to report later."""
    try:
        return checked(read_expression(entry))
    except ModelError:
        return None
