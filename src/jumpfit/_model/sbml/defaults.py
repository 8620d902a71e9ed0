"""Attributes that Level 3 demands, and that files written by hand or by script often leave out."""

from collections import defaultdict

from jumpfit._errors import warn_caller
from jumpfit._model.sbml.markup import Node
from jumpfit._text import listed

_LEVEL_2 = {
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
    "compartment": {"constant": "true"},
    "species": {
        "hasOnlySubstanceUnits": "false",
        "boundaryCondition": "false",
        "constant": "false",
    },
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true", "fast": "false"},
    "speciesReference": {"stoichiometry": "1", "constant": "true"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
}
"""Level 2's defaults, which is what tools fall back on."""


def fill_in_defaults(root: Node) -> list[str]:
    """Gives an account of what was filled in, such as `fast="false" for the reaction decay`."""
    if root.attributes.get("level", "").strip() != "3":
        return []
    nodes = list(root.walk())
    assigned = {node.attributes.get(key) for node in nodes for key in ("variable", "symbol")}
    has_fast = root.attributes.get("version", "").strip() == "1"
    filled: dict[str, list[str]] = defaultdict(list)
    for node in nodes:
        missing = {k: v for k, v in _LEVEL_2.get(node.name, {}).items() if k not in node.attributes}
        if not has_fast:
            missing.pop("fast", None)
        if node.attributes.get("id", "") in assigned:
            missing.pop("stoichiometry", None)
        if missing:
            node.attributes |= missing
            settings = " ".join(f'{key}="{value}"' for key, value in missing.items())
            settings = settings.replace('reversible="true"', "reversible (if its law is)")
            owner = node.attributes.get("id") or f"at line {node.line}"
            filled[f"{settings} for the {node.name}"].append(owner)
    return [f"{settings} {listed(owners, 1)}" for settings, owners in filled.items()]


def warn_of_defaults(filled: list[str]) -> None:
    if filled:
        warn_caller(
            "The SBML file leaves out attributes that Level 3 asks for, so they take Level 2's "
            f"defaults: {'; '.join(filled)}. Write them in the file to confirm or change this."
        )
