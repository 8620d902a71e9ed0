"""An SBML file as a libSBML document, with nothing fetched and nothing that could crash it."""

import re
from dataclasses import dataclass
from pathlib import Path

from jumpfit._errors import ModelError
from jumpfit._model.files import read_text
from jumpfit._model.limits import MAX_SBML_BYTES
from jumpfit._model.places import brief
from jumpfit._model.sbml.annotation import NAMESPACE
from jumpfit._model.sbml.defaults import fill_in_defaults, warn_of_defaults
from jumpfit._model.sbml.library import Element, libsbml
from jumpfit._model.sbml.markup import Node, parse, unparse
from jumpfit._model.sbml.numerals import write_numbers_plainly
from jumpfit._model.sbml.packages import remove_packages

_NEED_MATH = (
    *("trigger", "priority", "delay", "eventAssignment"),
    *("initialAssignment", "assignmentRule", "rateRule", "algebraicRule", "constraint"),
)


@dataclass(frozen=True)
class Document:
    sbml: Element
    undirected: frozenset[str]
    """The reactions that do not say whether they are reversible."""


def read_document(path: Path) -> Document:
    root = parse(re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", r"\1", read_text(path, MAX_SBML_BYTES)))
    _remove_remarks(root)
    remove_packages(root)
    _remove_what_has_no_math(root)
    write_numbers_plainly(root)
    undirected = frozenset(
        node.attributes.get("id", "")
        for node in root.walk()
        if node.name == "reaction" and "reversible" not in node.attributes
    )
    filled = fill_in_defaults(root)
    sbml = libsbml.readSBMLFromString(unparse(root))
    _check(sbml)
    warn_of_defaults(filled)
    return Document(sbml, undirected)


def _remove_remarks(root: Node) -> None:
    """Notes and other tools' annotations say nothing of the process, but libSBML may fault them."""
    for node in root.walk():
        if node.name == "annotation":
            node.content = [child for child in node.children if child.namespace == NAMESPACE]
        else:
            node.content = [p for p in node.content if isinstance(p, str) or p.name != "notes"]


def _remove_what_has_no_math(root: Node) -> None:
    """From Level 3 Version 2 on, an element without its formula is as if it were not there.

    An event with no trigger never fires.
    """
    if (root.attributes.get("level", "").strip(), root.attributes.get("version", "").strip()) < (
        "3",
        "2",
    ):
        return

    def is_void(node: Node) -> bool:
        inside = {child.name: child for child in node.children}
        if node.name == "event":
            return "trigger" not in inside or is_void(inside["trigger"])
        return node.name in _NEED_MATH and not ("math" in inside and inside["math"].children)

    for node in root.walk():
        node.content = [part for part in node.content if isinstance(part, str) or not is_void(part)]


def _check(sbml: Element) -> None:
    for error in map(sbml.getError, range(sbml.getNumErrors())):
        if error.isError() or error.isFatal():
            rule, _, detail = error.getMessage().partition("\nReference:")
            words = " ".join((detail.partition("\n")[2].strip() or rule).split())
            raise ModelError(
                f"line {error.getLine()} is not valid SBML. libSBML says: "
                f"{error.getShortMessage()}. {brief(words, 400)}"
            )
    if sbml.getModel() is None:
        raise ModelError("the file has no <model>. Export the model again.")
    if sbml.getLevel() < 2:
        raise ModelError("SBML Level 1 is not read. Export the model as Level 2 or 3.")
