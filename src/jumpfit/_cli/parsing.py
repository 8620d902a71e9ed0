"""The words of a command line to a command and its keywords."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from jumpfit._cli.grammar import COMMANDS
from jumpfit._errors import JumpfitError, suggest
from jumpfit._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise JumpfitError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _program_parser() -> _Parser:
    listing = "".join(f"  {name:10}{command.purpose}\n" for name, command in COMMANDS.items())
    parser = _Parser(
        "jumpfit",
        usage="jumpfit COMMAND ...",
        description="Exact Bayesian inference for stochastic reaction networks.\n\n"
        f"commands:\n{listing}",
        epilog="`jumpfit COMMAND --help` lists a command's options. To begin:\n"
        "  jumpfit example abakaliki\n  jumpfit fit abakaliki/model.toml abakaliki/data.csv",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jumpfit {__version__}")
    return parser


def _command_parser(name: str) -> _Parser:
    _, purpose, options = COMMANDS[name]
    usage = " ".join(["%(prog)s", *filter(None, (option.usage for option in options)), "[options]"])
    parser = _Parser(
        f"jumpfit {name}", usage, f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
    )
    for option in options:
        parser.add_argument(*option.names, **option.settings)
    return parser


def parse(words: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """A command's name and its keywords. After printing help, this raises `SystemExit`."""
    name, *rest = words or ["--help"]
    if name.startswith("-"):
        _program_parser().parse_known_args([name])
        raise JumpfitError(f"Give a command before {name}. See `jumpfit --help`.")
    if name not in COMMANDS:
        raise JumpfitError(f"There is no command '{name}'. {suggest(name, COMMANDS)}")
    parser = _command_parser(name)
    options, unknown = parser.parse_known_intermixed_args(_with_signs_attached(rest))
    if flags := [word.partition("=")[0] for word in unknown if word.startswith("-")]:
        known = [n for option in COMMANDS[name].options for n in option.names if n[0] == "-"]
        raise JumpfitError(f"`jumpfit {name}` has no option {flags[0]}. {suggest(flags[0], known)}")
    if unknown:
        parser.error(f"there is no place for '{unknown[0]}'")
    if {"--day-first", "--month-first"} <= set(rest):
        parser.error("give --day-first or --month-first, not both")
    return name, vars(options)


def _with_signs_attached(words: list[str]) -> list[str]:
    """argparse would take the value in `--times -5:5` for an option."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
