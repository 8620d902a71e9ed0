"""The commands and their options. Each option is passed on as the keyword of the same name."""

import argparse
from typing import Any, NamedTuple


class Option:
    def __init__(self, names: str, help: str, **settings: Any) -> None:
        self.names, self.settings = names.split(), {"help": help, **settings}

    @property
    def usage(self) -> str:
        """Its place in the usage line, which leaves out most options."""
        value = self.settings.get("metavar", "")
        if self.names[0].startswith("-"):
            return f"{self.names[0]} {value}" if self.settings.get("required") else ""
        return {"?": f"[{value}]", "+": f"{value} ..."}.get(
            self.settings.get("nargs", ""), str(value)
        )


class Command(NamedTuple):
    module: str
    """Of `jumpfit._cli`. It has a function with the command's name."""
    purpose: str
    options: list[Option]


def number(text: str) -> float:
    """Whole numbers stay exact, and may be written 1e6. The library checks each one's range."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def numbers(text: str) -> list[float]:
    return [float(item) for item in text.split(",")]


def _number(name: str, metavar: str, help: str, **settings: Any) -> Option:
    return Option(name, help, type=number, metavar=metavar, **settings)


def _switch(name: str, help: str, **settings: Any) -> Option:
    return Option(name, help, **{"action": "store_true", **settings})


def _output(metavar: str, help: str, **settings: Any) -> Option:
    return Option("-o --output", help, metavar=metavar, **settings)


_MODEL = Option("model", "a TOML or SBML file", metavar="MODEL")
_DATA = Option("data", "a table: CSV, TSV, text or xlsx", metavar="DATA")
_SAVED = Option("saved", "a saved fit", metavar="FIT.nc")
_JSON = _switch("--json", "print the result as JSON", dest="as_json")
_SEED = _number("--seed", "N", "repeats a result (default: one is drawn, and printed)")
_THREADS = _number("--threads", "N", "default: one for each usable core")
_MAX_EVENTS = _number("--max-events", "N", "the most firings of one path between two rows")
_REPORT = Option("--report", "also write the report", metavar="FIT.html")
_SET = Option(
    "--set",
    "a parameter's value; may be repeated",
    action="append",
    metavar="NAME=VALUE",
    dest="assignments",
)
_TIMES = Option(
    "--times",
    "FIRST:LAST:STEP, with both ends, or a list: 0:100:1, 1,2,5, 2024-03-01:2024-04-01:7 or "
    "2020-W50:2021-W03",
    required=True,
    metavar="TIMES",
)
_TABLES = [
    Option("--covariates", "a table of covariates", metavar="TABLE"),
    _switch("--day-first", "01/02/2024 is in February", default=None),
    _switch(
        "--month-first",
        "01/02/2024 is in January",
        action="store_false",
        dest="day_first",
        default=None,
    ),
    Option("--decimal", "the decimal mark, . or , if a table leaves it in doubt", metavar="MARK"),
]
_FILTER = [
    Option(
        "--filter",
        "auto (default), bootstrap, guided, guided-ratio, guided-lna, twisted, alive or exact",
        metavar="NAME",
        default="auto",
    ),
    _number("--state-particles", "N", "pins the size of each particle filter"),
    _number("--preweight", "DELTA", "turns on the paper's preweight, at power 1/DELTA"),
    _MAX_EVENTS,
]
_SAMPLER = [
    _number(
        "--tolerance",
        "X",
        "the Monte Carlo error wanted, in posterior SDs (default: 0.05)",
        default=argparse.SUPPRESS,
    ),
    _number("--max-time", "SECONDS", "then return the best answer so far, with its real error"),
    Option("--method", "smc2 (default), pmmh or da-mcmc", metavar="NAME", default="smc2"),
    Option("--preset", "classic: the paper's Algorithm 2, with its settings", metavar="NAME"),
    _number("--particles", "N", "pins the number of parameter particles"),
    _number("--chains", "N", "the number of MCMC chains"),
    _number("--iterations", "N", "pins the draws of each MCMC chain"),
    _number("--ess-threshold", "SHARE", "particles move when their ESS falls below this"),
    _number("--acceptance-threshold", "RATE", "classic doubles its state particles below this"),
    _number("--pmmh-start", "ROWS", "start from PMMH on these rows; there is then no evidence"),
    _number("--update-fraction", "SHARE", "of the infection times that da-mcmc moves in a sweep"),
]
_RESOURCES = [
    _SEED,
    _THREADS,
    Option("--checkpoint", "a file from which the same command carries on", metavar="PATH"),
    Option("--scheduler", "run the filters on this Dask cluster", metavar="ADDRESS", dest="client"),
    Option("--progress", "default: on a terminal", action=argparse.BooleanOptionalAction),
]
_QUANTILES = [
    _output("TABLE.csv", "default: standard output"),
    _number("--runs", "N", "the number of paths (default: 1000)", default=1000),
    Option(
        "--quantiles",
        "default: 0.025,0.25,0.5,0.75,0.975",
        type=numbers,
        metavar="LIST",
    ),
    _JSON,
    _SEED,
    _THREADS,
]
_HUB = [
    Option(
        "--format",
        "table (default), or hubverse: a forecast hub's columns and its 23 quantiles",
        choices=["table", "hubverse"],
        default="table",
        metavar="NAME",
        dest="layout",
    ),
    Option("--reference-date", "for hubverse (default: the last row's date)", metavar="DATE"),
    Option(
        "--target",
        "for hubverse: the hub's name for each column in turn",
        action="append",
        metavar="NAME",
        dest="targets",
    ),
    Option(
        "--location",
        "for hubverse without series: the place (default: all), or the dimension of places",
        metavar="NAME",
    ),
]

COMMANDS = {
    "fit": Command(
        "fitting",
        "fit a model to data, and print the posterior and the evidence",
        [
            _MODEL,
            _DATA,
            _SET,
            _output("FIT.nc", "save the fit"),
            _REPORT,
            _JSON,
            *_SAMPLER,
            *_FILTER,
            *_TABLES,
            *_RESOURCES,
        ],
    ),
    "update": Command(
        "fitting",
        "take new rows into a saved fit",
        [
            _SAVED,
            _DATA,
            _output("NEW.nc", "default: replace FIT.nc"),
            _REPORT,
            _JSON,
            *_TABLES,
            *_RESOURCES,
        ],
    ),
    "show": Command("fitting", "print a saved fit", [_SAVED, _JSON]),
    "forecast": Command(
        "paths",
        "write quantiles of what comes after a fit's last row",
        [
            _SAVED,
            _TIMES,
            _SET,
            Option(
                "--new-series",
                "forecast a series not yet seen, from the start; may be repeated",
                action="append",
                metavar="NAME",
            ),
            *_QUANTILES,
            *_HUB,
            *_TABLES,
        ],
    ),
    "backtest": Command(
        "backtesting",
        "forecast from past origins, and score the forecasts against what came",
        [
            *(_MODEL, _DATA, _SET),
            Option(
                "--origins",
                "the times to forecast from, as in 2023-11-04:2024-03-16:7",
                required=True,
                metavar="TIMES",
            ),
            _number("--horizons", "N", "rows to forecast from each origin (default: 4)", default=4),
            _number("--runs", "N", "paths in each forecast (default: 2000)", default=2000),
            _output("SCORES.csv", "write every forecast's scores"),
            Option("--report", "also write the report", metavar="PAGE.html"),
            *(_JSON, *_SAMPLER, *_FILTER, *_TABLES, *_RESOURCES),
        ],
    ),
    "states": Command(
        "paths",
        "write quantiles of the hidden counts at a fit's rows",
        [
            _SAVED,
            Option(
                "--series", "only this series; may be repeated", action="append", metavar="NAME"
            ),
            *_QUANTILES,
        ],
    ),
    "compare": Command(
        "fitting",
        "rank fits to the same data by their evidence",
        [Option("saved", "saved fits", metavar="FIT.nc", nargs="+"), _JSON],
    ),
    "report": Command(
        "fitting",
        "write a saved fit's report, as one HTML file",
        [
            _SAVED,
            _output("FIT.html", "default: the fit's name, with .html"),
            Option("--forecast", "forecast at these times, as in 78:100:1", metavar="TIMES"),
            _THREADS,
        ],
    ),
    "simulate": Command(
        "simulating",
        "write a simulated table that fit reads",
        [
            _MODEL,
            _TIMES,
            _SET,
            _output("DATA.csv", "default: standard output"),
            _switch("--states", "add the hidden counts and derived values"),
            _number(
                "--runs", "N", "the number of runs, series or individuals (default: 1)", default=1
            ),
            *(_JSON, *_TABLES, _MAX_EVENTS, _SEED, _THREADS),
        ],
    ),
    "loglik": Command(
        "models",
        "estimate the log-likelihood at given parameters",
        [
            *(_MODEL, _DATA, _SET),
            _number("--repeats", "N", "independent estimates (default: 10)", default=10),
            *(_JSON, *_FILTER, *_TABLES, _SEED, _THREADS),
        ],
    ),
    "check": Command(
        "models",
        "print a model and its data as understood, and try them out",
        [_MODEL, Option("data", "a table", metavar="DATA", nargs="?"), _JSON, *_TABLES],
    ),
    "convert": Command(
        "models",
        "turn SBML into TOML, or TOML into SBML",
        [
            Option("source", "a .toml, .xml or .sbml file", metavar="IN"),
            Option("target", "its suffix says what to write", metavar="OUT"),
            _number("--scale", "X", "molecules in one unit of substance of an SBML file"),
        ],
    ),
    "example": Command(
        "examples",
        "write a bundled example's files, or list the examples",
        [
            Option("name", "without it, the examples are listed", metavar="NAME", nargs="?"),
            _output("FOLDER", "default: a new folder called NAME"),
            _switch("--force", "replace files that differ from the example's"),
            _JSON,
        ],
    ),
}
