"""The model: a reaction network, its priors and how it is observed."""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from types import MappingProxyType
from typing import Any

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.description import describe
from jumpfit._model.entries import read_parts
from jumpfit._model.files import read_toml, write_toml
from jumpfit._model.parts import Parts
from jumpfit._model.places import at, brief
from jumpfit._model.sections import Sections, file_entries, tidy
from jumpfit._text import printable

SBML_SUFFIXES = (".xml", ".sbml")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model(Parts):
    """A checked, immutable model. The keywords are the keys and sections of a model file.

    Models are equal when they say the same in the same order.

    Parameters
    ----------
    **sections
        `species` and `reactions` are required. The other sections are `dimensions`, `parameters`,
        `observations`, `covariates`, `processes`, `interventions` and `derived`, and the other keys
        are `name`, `time`, `start`, `series`, `replicates`, `snapshots`, `stationary`, `step`,
        `sbml` and `sbml_scale`. See docs/models.md.

    Raises
    ------
    ModelError
        If an entry is wrong. The message names the entry, the cause and the fix.

    Examples
    --------
    >>> model = Model(
    ...     species={"S": 118, "I": 1},
    ...     parameters={"beta": "Gamma(10, rate=1e4)", "gamma": 0.1},
    ...     reactions={"infection": "S + I -> 2 I @ beta", "removal": "I -> 0 @ gamma"},
    ...     observations={"remaining": "S + I"},
    ... )
    >>> list(model.priors)
    ['beta']
    """

    def __init__(self, /, **sections: Any) -> None:
        source, scale = sections.pop("sbml", None), sections.pop("sbml_scale", None)
        tidied = tidy(sections, reads_files=True)
        if source is not None:
            from jumpfit._model.sbml.reading import read_sbml

            if "dimensions" in tidied:
                raise ModelError(
                    "[dimensions] cannot be added to an SBML file. Convert it to TOML."
                )
            tidied = tidy(read_sbml(_as_path(source, "sbml"), tidied, scale))
        elif scale is not None:
            raise ModelError('sbml_scale applies to an SBML file. Add sbml = "file.xml".')
        self.__setstate__(tidied)
        vars(self)["_files"] = _files_named({**sections, "sbml": source})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model from a file.

        Parameters
        ----------
        path : str or path
            A TOML model file, or an SBML file with the suffix .xml or .sbml.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If the file cannot be read, or the model in it is wrong.
        """
        path = _as_path(path, "a model file")
        if path.suffix.lower() in SBML_SUFFIXES:
            return cls(sbml=path)._read_from({})
        with at(path):
            sections = read_toml(path)
            files = _files_named(sections)
            if isinstance(sections.get("sbml"), str):
                sections["sbml"] = path.parent / sections["sbml"]
            for _, entry in file_entries(sections):
                entry["file"] = path.parent / os.path.expanduser(entry["file"])
            model = cls(**sections)._read_from(files)
        for key, entry in file_entries(sections):
            if not entry["file"].resolve().is_relative_to(path.parent.resolve()):
                warn_caller(
                    f"{path}: {brief(key)} is read from {brief(files[key], 200)}, which is outside "
                    "the model's folder. Its values go into saved fits and reports, so check "
                    "that they may be shared. Copy the table beside the model to confirm it."
                )
        return model

    def _read_from(self, files: Mapping[str, str]) -> Model:
        """Record the other files that gave this model its values, by the key that names each."""
        vars(self)["_files"] = dict(files)
        return self

    @property
    def _sources(self) -> list[str]:
        """Say in sentences which other files were read."""
        return [
            f"{'The network' if key == 'sbml' else key} was read from {file}."
            for key, file in vars(self).get("_files", {}).items()
        ]

    def to_dict(self) -> Sections:
        """The sections, as data that JSON can hold.

        Returns
        -------
        dict
            A copy, from which `Model(**sections)` is this model.
        """
        return copy.deepcopy(self.__getstate__())

    def to_toml(self) -> str:
        """The model as a file.

        Returns
        -------
        str
            TOML that needs no other file.
        """
        comments = "".join(f"# {printable(source)}\n" for source in self._sources)
        return comments + write_toml(self.__getstate__())

    def describe(self) -> str:
        """The model as it was understood.

        Returns
        -------
        str
            What `jumpfit check` prints: each entry as it was written, with its whole hazard.
        """
        sources = "\n".join(map(printable, self._sources))
        return "\n\n".join(filter(None, [describe(self, self.__getstate__()), sources]))

    def __getstate__(self) -> Sections:
        sections: Sections = vars(self)["_sections"]
        return sections

    def __setstate__(self, sections: Sections) -> None:
        for name, part in read_parts(sections).items():
            vars(self)[name] = MappingProxyType(part) if isinstance(part, dict) else part
        vars(self)["_sections"] = sections

    def _content(self) -> list[Any]:
        parts = (getattr(self, field.name) for field in fields(self) if field.name != "start")
        ordered = [list(part.items()) if isinstance(part, Mapping) else part for part in parts]
        return [self.__getstate__().get("start"), *ordered]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return self is other or self._content() == other._content()

    def __hash__(self) -> int:
        rates = tuple(reaction.rate for reaction in self.reactions)
        return hash((tuple(self.species.items()), self.parameters, rates, self.columns))

    def __repr__(self) -> str:
        lines = ["Model("]
        for key, value in self.__getstate__().items():
            line = f"    {key}={value!r},"
            if len(line) > 88 and isinstance(value, dict):
                entries = [f"        {name!r}: {entry!r}," for name, entry in value.items()]
                line = "\n".join([f"    {key}={{", *entries, "    },"])
            lines.append(line)
        return "\n".join([*lines, ")"])


def as_model(model: Model | str | os.PathLike[str]) -> Model:
    """The model itself, or the one in a file."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise ModelError(
            f"the model must be a Model or a file's path, not a {type(model).__name__}. "
            "To make one from a dict, write Model(**sections)."
        )
    return Model.load(model)


def _files_named(sections: Mapping[str, Any]) -> dict[str, str]:
    files = {key: entry["file"] for key, entry in file_entries(sections)}
    files |= {"sbml": sections.get("sbml")}
    return {key: os.fsdecode(f) for key, f in files.items() if isinstance(f, str | os.PathLike)}


def _as_path(path: object, what: str) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or "\n" in str(path):
        raise ModelError(f"{what} must be given as a path. Save it in a file, and name that.")
    return Path(os.path.expanduser(os.fsdecode(path)))
