"""Checks on what a command was given, made before its work begins."""

import os
from collections.abc import Iterable, Mapping

from jumpfit._errors import JumpfitError
from jumpfit._files import as_path, check_writable


def parameters(assignments: Iterable[str] | None) -> dict[str, float]:
    """From each `--set NAME=VALUE`."""
    values: dict[str, float] = {}
    for assignment in assignments or ():
        # In the C locale, Python passes on the bytes of a name such as β undecoded.
        assignment = assignment.encode(errors="surrogateescape").decode(errors="replace")
        name, _, text = map(str.strip, assignment.rpartition("="))
        if name in values:
            raise JumpfitError(f"--set gives {name} twice. Keep one.")
        try:
            values[name] = float(text.replace("−", "-"))
        except ValueError:
            raise JumpfitError(
                f"--set {assignment}: write a name, =, and one number, as in --set beta=0.3. "
                "Repeat --set for each parameter."
            ) from None
    return values


def check_outputs(outputs: Mapping[str, str | None], inputs: Mapping[str, str | None]) -> None:
    """Each output can be written, and is no other file of the command. Keys are their roles."""
    taken = {role: path for role, path in inputs.items() if path}
    for option, path in outputs.items():
        if path is None:
            continue
        for role, other in taken.items():
            if is_same_file(path, other):
                raise JumpfitError(
                    f"{option} {path} would overwrite the {role}. Choose another name."
                )
        check_writable(path)
        taken[f"file of {option}"] = path


def is_same_file(one: str, other: str) -> bool:
    """Under any spelling or link. A device, such as /dev/null, can be shared."""
    first, second = (os.path.realpath(as_path(path)) for path in (one, other))
    if os.path.exists(first) and os.path.exists(second):
        return os.path.isfile(first) and os.path.samefile(first, second)
    return first == second
