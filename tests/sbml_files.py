"""Small SBML files, written from a few lines of Python."""

import libsbml


def _set(element, **attributes):
    for name, value in attributes.items():
        if value is None:
            getattr(element, f"unset{name}")()
        else:
            getattr(element, f"set{name}")(value)
    return element


def _math(text):
    node = libsbml.parseL3Formula(text)
    assert node is not None, libsbml.getLastParseL3Error()
    return node


class SbmlFile:
    """A model in one compartment, `cell`. Keywords are libSBML's attributes."""

    def __init__(self, level=3, version=None, *, size=1.0, unit="item"):
        self.document = libsbml.SBMLDocument(level, version or {2: 4, 3: 2}[level])
        self.model = self.document.createModel()
        _set(self.model.createCompartment(), Id="cell", Size=size, Constant=True)
        if unit:
            kind, scale = unit if isinstance(unit, tuple) else (unit, 0)
            definition = _set(self.model.createUnitDefinition(), Id="substance")
            kind = libsbml.UnitKind_forName(kind)
            _set(definition.createUnit(), Kind=kind, Scale=scale, Exponent=1, Multiplier=1)
            _set(self.model, SubstanceUnits="substance")

    def species(self, name, amount=None, *, concentration=None, **attributes):
        species = _set(self.model.createSpecies(), Id=name, Compartment="cell", Constant=False)
        _set(species, BoundaryCondition=False, HasOnlySubstanceUnits=concentration is None)
        if amount is not None:
            species.setInitialAmount(amount)
        if concentration is not None:
            species.setInitialConcentration(concentration)
        _set(species, **attributes)
        return self

    def parameters(self, **values):
        for name, value in values.items():
            _set(self.model.createParameter(), Id=name, Value=value, Constant=False)
        return self

    def reaction(self, name, reactants, products, law, local=None, **attributes):
        reaction = _set(self.model.createReaction(), Id=name, Reversible=False, Fast=False)
        _set(reaction, **attributes)
        sides = (reactants, reaction.createReactant), (products, reaction.createProduct)
        for side, create in sides:
            for species, count in side.items():
                _set(create(), Species=species, Stoichiometry=count, Constant=True)
        if law:
            kinetics = _set(reaction.createKineticLaw(), Math=_math(law))
            level = self.document.getLevel()
            create = kinetics.createLocalParameter if level == 3 else kinetics.createParameter
            for key, value in (local or {}).items():
                _set(create(), Id=key, Value=value)
        return self

    def function(self, name, formula):
        _set(self.model.createFunctionDefinition(), Id=name, Math=_math(formula))
        return self

    def initial(self, name, formula):
        _set(self.model.createInitialAssignment(), Symbol=name, Math=_math(formula))
        return self

    def rule(self, name, formula, kind="Assignment"):
        _set(getattr(self.model, f"create{kind}Rule")(), Variable=name, Math=_math(formula))
        return self

    def event(self, name, trigger, changes, *, initially=False, delay=None, priority=None):
        event = _set(self.model.createEvent(), Id=name, UseValuesFromTriggerTime=True)
        _set(event.createTrigger(), Math=_math(trigger), InitialValue=initially, Persistent=True)
        for variable, formula in changes.items():
            _set(event.createEventAssignment(), Variable=variable, Math=_math(formula))
        if delay:
            event.createDelay().setMath(_math(delay))
        if priority:
            event.createPriority().setMath(_math(priority))
        return self

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def save(self, folder):
        path = folder / "network.xml"
        path.write_text(self.text, encoding="utf-8")
        return path


def decay(*arguments, law="k * X", amount=10, **options):
    """X -> 0, for a test to add to."""
    file = SbmlFile(*arguments, **options).species("X", amount).parameters(k=0.5)
    return file.reaction("decay", {"X": 1}, {}, law)
