"""An SBML file as a libSBML document, with nothing fetched and nothing that could crash it."""

import re
from pathlib import Path
from xml.parsers import expat

from jumpfit._errors import ModelError
from jumpfit._model.files import read_text
from jumpfit._model.limits import MAX_SBML_BYTES, MAX_SBML_DEPTH, MAX_SBML_FORMULA
from jumpfit._model.places import brief
from jumpfit._model.sbml.library import Element, libsbml

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


def read_document(path: Path) -> Element:
    text = read_text(path, MAX_SBML_BYTES)
    text = _DECLARATION + re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", r"\1", text)
    # Entities can only be declared here, so without it there is nothing to follow or expand.
    if "<!DOCTYPE" in text:
        raise ModelError(
            "the file has a <!DOCTYPE>, which SBML does not use and which can point to other "
            "files. Remove it, and write out any entities."
        )
    _Survey().run(text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            rule, _, detail = error.getMessage().partition("\nReference:")
            words = " ".join((detail.partition("\n")[2].strip() or rule).split())
            raise ModelError(
                f"line {error.getLine()} is not valid SBML. libSBML says: "
                f"{error.getShortMessage()}. {brief(words, 400)}"
            )
    if document.getModel() is None:
        raise ModelError("the file has no <model>. Export the model again.")
    if document.getLevel() < 2:
        raise ModelError("SBML Level 1 is not read. Export the model as Level 2 or 3.")
    return document


class _Survey:
    """A first pass over the XML. libSBML recurses without limit, and skips packages it lacks."""

    def __init__(self) -> None:
        self.depth = self.formula_depth = 0
        self.formula_size: int | None = None

    def run(self, text: str) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self.enter, self.leave
        try:
            parser.Parse(text, True)
        except expat.ExpatError:
            return  # libSBML stops at the same place, and has the fuller message.

    def enter(self, tag: str, attributes: dict[str, str]) -> None:
        if self.depth == 0:
            _refuse_packages(attributes)
        self.depth += 1
        if self.depth > MAX_SBML_DEPTH:
            raise ModelError(f"the XML is nested more than {MAX_SBML_DEPTH} deep. Simplify it.")
        if self.formula_size is not None:
            self.formula_size += 1
            if self.formula_size > MAX_SBML_FORMULA:
                raise ModelError(f"a formula has over {MAX_SBML_FORMULA:,} elements. Simplify it.")
        elif tag.rpartition(":")[2] == "math":
            self.formula_size, self.formula_depth = 0, self.depth

    def leave(self, tag: str) -> None:
        if self.formula_size is not None and self.depth == self.formula_depth:
            self.formula_size = None
        self.depth -= 1


def _refuse_packages(attributes: dict[str, str]) -> None:
    for name, value in attributes.items():
        if name.endswith(":required") and value.strip() in ("true", "1"):
            raise ModelError(
                f"the model needs the SBML package '{name.partition(':')[0]}', and only core SBML "
                "is read. Flatten it, or export it without the package."
            )
