"""How many molecules one unit of a file's substance is."""

import math
from collections.abc import Mapping

import numpy as np

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.language.rounding import whole_if_close
from jumpfit._model.limits import MAX_COUNT
from jumpfit._model.sbml.library import Element, libsbml

AVOGADRO = 6.02214076e23
GIVE_SCALE = (
    "Give the number of molecules in one unit of the file's substance, such as sbml_scale = 1000 "
    "beside sbml = ... in a model file (or --scale for jumpfit convert)."
)
_MOLECULES = {"item": 1.0, "dimensionless": 1.0, "mole": AVOGADRO, "avogadro": AVOGADRO}


def is_whole(value: float) -> bool:
    """Allowing for the rounding in a concentration times a volume."""
    return math.isfinite(value) and float(whole_if_close(value)).is_integer()


def check_scale(scale: object) -> float:
    if not isinstance(scale, int | float | np.integer) or scale is True or not 0 < scale < 1e300:
        raise ModelError("sbml_scale is the molecules in one unit. Make it a number above 0.")
    return float(scale)


def find_scale(model: Element, amounts: Mapping[str, float]) -> float:
    """The scale that the units give, or 1 where the initial amounts can only be counts."""
    changing = [s for s in model.getListOfSpecies() if not s.getBoundaryCondition()]
    units = {_unit(model, species) for species in changing or model.getListOfSpecies()}
    scales = {_molecules(model, unit) for unit in units}
    if len(scales) > 1:
        listed = ", ".join(sorted(unit or "none" for unit in units))
        raise ModelError(f"the species have different units ({listed}). Give them all the same.")
    scale = scales.pop() if scales else None
    if scale is None:
        return 1.0
    # Tools write "mole" by default. A whole number of those would be far too many to count.
    sizes = [compartment.getSize() for compartment in model.getListOfCompartments()]
    tells = any(amounts.values()) or not any(size < 1e-3 for size in sizes)
    if scale >= MAX_COUNT and tells and all(map(is_whole, amounts.values())):
        if units != {"substance"} or model.getUnitDefinition("substance") is not None:
            warn_caller(
                f"The SBML file's unit of substance is {scale:.3g} molecules, too many to count, "
                "so its whole-number amounts are read as molecules. To confirm this, or to choose "
                "otherwise, give sbml_scale."
            )
        return 1.0
    return scale


def _unit(model: Element, species: Element) -> str:
    default = "substance" if model.getLevel() == 2 else model.getSubstanceUnits()
    return str(species.getSubstanceUnits() or default)


def _molecules(model: Element, unit: str) -> float | None:
    definition = model.getUnitDefinition(unit)
    if definition is None:
        return AVOGADRO if (unit, model.getLevel()) == ("substance", 2) else _MOLECULES.get(unit)
    molecules = 1.0
    for part in definition.getListOfUnits():
        base = _MOLECULES.get(libsbml.UnitKind_toString(part.getKind()))
        if base is None or part.getExponentAsDouble() != 1 or abs(part.getScale()) > 100:
            return None
        molecules *= base * part.getMultiplier() * 10.0 ** part.getScale()
    return float(f"{molecules:.15g}") if 0 < molecules < math.inf else None
