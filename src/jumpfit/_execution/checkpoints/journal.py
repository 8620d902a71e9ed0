"""The checkpoint file: what each round of filters gave, and the states that were still in use.

It is a zip of NumPy arrays, each with a checksum, and holds no pickle.
"""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from jumpfit._errors import JumpfitError
from jumpfit._files import replacing
from jumpfit._filters.base import Clouds, Outcomes, States
from jumpfit._version import __version__

_HEADER = "jumpfit checkpoint"
_FORMAT = 3
"""Raise it whenever the layout, or the meaning of what is recorded, changes within a version."""
_DIGEST_SIZE = 16
KEPT = "It has been left as it is: delete it, or give checkpoint another path."


def digest(*parts: Any) -> bytes:
    """Of arrays, and of values that JSON can hold."""
    state = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        state.update(json.dumps(part.shape if is_array else part, default=float).encode())
        state.update(part.tobytes() if is_array else b"")
    return state.digest()[:_DIGEST_SIZE]


@dataclass(frozen=True)
class Identity:
    """Which fit a checkpoint belongs to."""

    model: str
    data: str
    settings: dict[str, Any]

    def difference(self, other: Self) -> str | None:
        """How this fit differs from another, in words."""
        if self.model != other.model:
            return "another model"
        if self.data != other.data:
            return "other data"
        changed = [
            f"{name}={self.settings.get(name)!r}, not {value!r}"
            for name, value in other.settings.items()
            if self.settings.get(name) != value
        ]
        return f"other settings ({'; '.join(changed)})" if changed else None


@dataclass(eq=False)
class Journal:
    identity: Identity
    rounds: list[tuple[bytes, Outcomes]] = field(default_factory=list)
    """A digest of what each round was asked, and what it gave."""
    states: dict[int, States] = field(default_factory=dict)
    """By round."""

    def write(self, path: Path) -> None:
        header = {
            "version": __version__,
            "format": _FORMAT,
            "identity": vars(self.identity),
            "states": [(round, list(states)) for round, states in self.states.items()],
        }
        arrays: dict[str, Any] = {
            _HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8),
            "digests": np.frombuffer(b"".join(asked for asked, _ in self.rounds), np.uint8),
            **_packed([outcomes for _, outcomes in self.rounds]),
        }
        for round, states in self.states.items():
            for series, clouds in states.items():
                arrays[f"counts {round} {series}"] = clouds.counts
                arrays[f"log_weights {round} {series}"] = clouds.log_weights
        with replacing(path, rescue=False) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """None if there is nothing at the path that writing would destroy."""
        try:
            if not path.is_file() or not path.stat().st_size:
                return None
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                return cls._from_arrays(path, arrays)
        except OSError as error:
            raise JumpfitError(
                f"Cannot read the checkpoint {path}: {error.strerror or error}. {KEPT}"
            ) from None
        except (zipfile.BadZipFile, EOFError, LookupError, RuntimeError, TypeError, ValueError):
            raise JumpfitError(
                f"{path} is not a jumpfit checkpoint, or it is damaged. {KEPT}"
            ) from None

    @classmethod
    def _from_arrays(cls, path: Path, arrays: Any) -> Self:
        header = json.loads(arrays[_HEADER].tobytes())
        if header["version"] != __version__:
            raise JumpfitError(
                f"The checkpoint {path} was written by jumpfit {header['version']}, and only that "
                f"version can carry on from it; this is {__version__}. {KEPT}"
            )
        if header.get("format") != _FORMAT:
            raise JumpfitError(
                f"The checkpoint {path} was written by another build of jumpfit {__version__}, and "
                f"only that build can carry on from it. {KEPT}"
            )
        digests, outcomes = arrays["digests"].reshape(-1, _DIGEST_SIZE), _unpacked(arrays)
        rounds = [(row.tobytes(), part) for row, part in zip(digests, outcomes, strict=True)]
        states = {
            round: {
                k: Clouds(arrays[f"counts {round} {k}"], arrays[f"log_weights {round} {k}"])
                for k in series
            }
            for round, series in header["states"]
        }
        return cls(Identity(**header["identity"]), rounds, states)


def _packed(rounds: Sequence[Outcomes]) -> dict[str, Any]:
    """Rounds whose outcomes have the same fields share an array, which records those fields."""
    kinds = list(dict.fromkeys(outcomes.dtype for outcomes in rounds))
    layout = [(kinds.index(outcomes.dtype), len(outcomes)) for outcomes in rounds]
    arrays: dict[str, Any] = {"layout": np.array(layout, np.int64)}
    for number, kind in enumerate(kinds):
        # Joining bytes is many times faster than concatenating structured arrays.
        joined = b"".join(outcomes.tobytes() for outcomes in rounds if outcomes.dtype == kind)
        arrays[f"outcomes {number}"] = np.frombuffer(joined, kind)
    return arrays


def _unpacked(arrays: Any) -> Iterator[Outcomes]:
    rest = {name: arrays[name] for name in arrays if name.startswith("outcomes ")}
    for number, size in arrays["layout"]:
        outcomes, rest[f"outcomes {number}"] = np.split(rest[f"outcomes {number}"], [size])
        yield outcomes
