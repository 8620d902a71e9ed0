"""A seeded generator of small models, each with data that it could have given.

A new feature of the model language joins `CHANCES`, and the method of `Writer` for its section.
"""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

import jumpfit as jf
from random_models import plain
from random_models.calendars import CALENDARS, Calendar

CHANCES = {
    "steps": 0.45,
    "processes": 0.35,
    "dimensions": 0.3,
    "stages": 0.2,
    "delays": 0.2,
    "bursts": 0.15,
    "interventions": 0.25,
    "covariates": 0.35,
    "series": 0.3,
    "pooling": 0.1,
    "snapshots": 0.12,
    "stationary": 0.2,
    "censoring": 0.35,
    "replicates": 0.2,
    "timed rates": 0.25,
    "contagion": 0.25,
    "invalid values": 0.25,
    "params": 0.2,
}
_LARGEST_K = 4.5
"""Of a world with invalid values: its rate is negative beyond this, in a seventh of the prior."""
_RULES_OUT = {
    "snapshots": {"delays", "replicates"},
    "stationary": {"steps", "processes", "contagion", "timed rates"},
}
"""What a model with the first may not have."""
LABELS = [
    {"child": ["Child", "CHILD "], "young adult": ["Young_Adult", "young  adult"]},
    {"[0,5)": ["[0, 5)"], "5+": ["05+", "5 +"]},
    {"05": ["5", "5.0"], "12": ["012", "12.00"]},
    {"HIV-": ["hiv-"], "HIV+": ["hiv+"]},
    {"1.1": [], "1.10": []},
]
"""Each label, with its other spellings."""


@dataclass
class Series:
    name: str | None
    rows: list[int]
    """Each row's number in the calendar. Replicates and snapshots repeat one."""
    covariate: tuple[list[int], list[float]] | None
    """Its rows in the calendar, and its values."""
    params: dict[str, float]
    cells: np.ndarray = None
    """On (row, column): numbers, NaN, or text such as "<5"."""


@dataclass
class World:
    seed: int
    features: set[str]
    calendar: Calendar
    sections: dict
    labels: dict[str, list[str]]
    names: dict[str, list[str]]
    """Of the series, with their other spellings."""
    plan: plain.Plan
    series: list[Series] = field(default_factory=list)

    def __post_init__(self):
        self.model = jf.Model(**self.sections)

    @property
    def params(self):
        """The true values, as `log_likelihood` takes them."""
        if "pooling" in self.features:
            return {"k": {one.name: one.params["k"] for one in self.series}, "m": 0}
        return dict(self.series[0].params)

    def __str__(self):
        return f"Seed {self.seed}: {', '.join(sorted(self.features))}\n{self.model.to_toml()}"


class Writer:
    """Writes a model's sections. Its rates are for the usual time between rows."""

    def __init__(self, rng, features, calendar):
        self.rng, self.features, self.calendar = rng, features, calendar
        self.unit, self.origin = calendar.unit, calendar.exact(0)
        self.each, self.at = ("[g in group]", "[g]") if self.has("dimensions") else ("", "")
        lengths = [Fraction(1), Fraction(1, 2), Fraction(1, 3), Fraction(1, 7), *[Fraction(4)] * 2]
        step = self.unit * self.pick(lengths) if self.has("steps") else None
        self.plan = plain.Plan(calendar, step)

    def has(self, feature):
        return feature in self.features

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def time(self, rows):
        """A time so many usual intervals after the start, as an expression."""
        return f"({self.origin + self.unit * Fraction(rows)})"

    def sections(self, labels):
        sections = {
            "start": self.calendar.start,
            "step": self.plan.step and str(self.plan.step),
            "series": "site" if self.has("series") else None,
            **{key: self.has(key) for key in ("snapshots", "stationary", "replicates")},
            "species": {f"X{self.each}": self.pick([0, 3, "Poisson(2)", "Binomial(4, 0.5)"])},
            "parameters": {"k": "Gamma(6, rate=2)"},
            "covariates": {"c": self.pick(["step", "linear"])} if self.has("covariates") else None,
            "processes": self.processes(),
            "interventions": self.interventions(),
        }
        if self.has("pooling"):
            sections["parameters"] = {"m": "Normal(0, 0.3)", "k[site]": "LogNormal(1 + m, 0.3)"}
        if self.has("params"):
            sections["parameters"]["scale"] = 0.8
        if self.has("dimensions"):
            sections["dimensions"] = {"group": list(labels), "source": list(labels)}
            sections["parameters"]["share[group, source]"] = [[0.1, 0.2], [0.6, 0.3]]
        if self.has("contagion"):
            sections["species"][f"S{self.each}"] = 12
        sections["reactions"] = self.reactions(sections["processes"])
        return sections | {"observations": self.observations(sections["processes"])}

    def processes(self):
        if not self.has("processes"):
            return None
        # A grid of steps needs no `every`, and has a last step whose length is yet unknown.
        every = self.unit * self.pick([Fraction(1), Fraction(3, 2)])
        self.plan.every = None if self.has("steps") and self.rng.random() < 0.7 else every
        grid, root = f", every={every}" * bool(self.plan.every), float(self.unit) ** 0.5
        forms = [
            f"RandomWalk(start=Normal(0, 0.2), sd={0.2 / root:.4g}{grid})",
            f"OrnsteinUhlenbeck(mean=0, sd=0.3, timescale={2 * self.unit}{grid})",
            *[f"GammaNoise(sd={0.8 * root:.4g}{grid})"] * 2,
        ]
        return {"w": self.pick(forms)}

    def interventions(self):
        if not self.has("interventions"):
            return None
        x = f"X{self.at}"
        news = [f"Binomial({x}, 0.5)", f"{x} + 2", *[f"floor({x} / 2)"] * (not self.has("stages"))]
        entry = {"set": {f"X{self.each}": self.pick(news)}}
        kind = self.pick(["at", "every", *["when"] * (not self.has("stationary"))])
        if kind == "when":
            return {"act": entry | {"when": f"{'sum(X)' if self.at else 'X'} >= 5"}}
        rows = self.pick([Fraction(2), Fraction(3, 2)])
        multiples = range(12) if kind == "every" else [1]
        self.plan.due = [self.origin + self.unit * rows * n for n in multiples]
        return {"act": entry | {kind: self.time(rows) if kind == "at" else str(self.unit * rows)}}

    def reactions(self, processes):
        x, factors = f"X{self.at}", ["k"]
        factors += ["sum(share[g, s] for s in source)"] * self.has("dimensions")
        factors += ["(0.3 + c)"] * self.has("covariates")
        factors += [f"where(k < {_LARGEST_K}, 1, -1)"] * self.has("invalid values")
        factors += ["scale"] * self.has("params")
        if processes:
            factors.append("w" if processes["w"].startswith("Gamma") else "exp(w)")
        if self.has("timed rates"):
            factors.append(self.timed_factor())
        rate = f"{' * '.join(factors)} / ({self.unit})"
        spread = "NegativeBinomial(mean=1, size=0.7) "
        burst = self.pick(["Geometric(mean=1) ", "Poisson(1) ", spread, spread]) * self.has(
            "bursts"
        )
        arrive = f"0 -> {burst}{x} @ {rate}"
        if self.has("contagion"):
            arrive = f"S{self.at} -> {burst}{x} @ (1 + {x}) / 36 * {rate}"
        wait = f"Erlang(stages=2, mean={self.unit})" if self.has("stages") else 1 / self.unit
        return {f"arrive{self.each}": arrive, f"leave{self.each}": f"{x} -> 0 @ {wait}"}

    def timed_factor(self):
        share = self.pick([Fraction(5, 7), Fraction(2, 3)])
        if self.calendar.decimals or self.rng.random() < 0.3:  # Rounded rows are off any period.
            self.plan.stops = [self.origin + self.unit * Fraction(17, 10)]
            return f"where(t < {self.time('17/10')}, 1.3, 0.4)"
        self.plan.stops = [self.origin + self.unit * (n + x) for n in range(12) for x in (0, share)]
        return f"where((t - {self.origin}) % ({self.unit}) < {self.unit * share}, 1.4, 0.1)"

    def observations(self, processes):
        x, reaction = f"X{self.at}", self.pick(["arrive", "leave"]) + self.at
        signals = [x, x, *(f"{c}({reaction})" for c in ("count", "count_since_report", "total"))]
        signal = self.pick([*signals, f"count({reaction})"])
        noises = ["Poisson({} + 0.5)", "NegativeBinomial(mean={} + 0.5, size=4)", "Normal({}, 1.5)"]
        if self.has("delays"):
            signal = f"delayed({reaction}, [0.6, 0.4])"
        else:
            noises += ["Binomial({}, 0.7)", *["{}"] * 2 * (not self.has("replicates"))]
        entries = {f"y{self.each}": self.pick(noises).format(signal)}
        if processes and self.rng.random() < 0.75:
            entries["u"] = "Normal(w, 1)"
        elif self.rng.random() < 0.4:
            entries["u"] = f"Poisson({'sum(X)' if self.at else 'X'} + 1)"
        return entries


def _features(rng):
    features = {name for name, chance in CHANCES.items() if rng.random() < chance}
    for name, others in _RULES_OUT.items():
        features -= others if name in features else set()
    if {"snapshots", "pooling"} <= features:  # That needs a model for the master equation.
        features -= {"pooling"}
    if {"stationary", "dimensions"} <= features:  # Their states would be too many to be quick.
        features -= {"stages", "bursts"}
    return features | ({"series"} if "pooling" in features else set())


def world(seed):
    rng = np.random.default_rng([23, seed])
    features = _features(rng)
    names = [name for name, c in CALENDARS.items() if c.is_even or "delays" not in features]
    calendar = CALENDARS[name := names[rng.integers(len(names))]]
    writer = Writer(rng, features, calendar)
    labels, names = writer.pick(LABELS), writer.pick(LABELS) if "series" in features else {None: []}
    sections = writer.sections(labels)
    made = World(seed, features | {name}, calendar, sections, labels, names, writer.plan)
    shared = rng.gamma(6, 0.5)
    for name in names:
        k = rng.lognormal(1, 0.3) if "pooling" in features else shared
        k = min(k, 0.9 * _LARGEST_K) if "invalid values" in features else k
        made.series.append(
            one := Series(name, _rows(rng, features), _path(rng, features), {"k": k})
        )
        one.cells = _cells(rng, made, one)
    return made


def _rows(rng, features):
    rows = list(range(1, rng.integers(3, 5 if "series" in features else 7) + 1))
    if "snapshots" in features:
        return sorted(rows[:2] * 2)
    return sorted(rows + rows[1::2] * ("replicates" in features))


def _path(rng, features):
    if "covariates" not in features:
        return None
    rows = [-1, 0, 2, 3, 5]
    return rows, rng.permutation([0.0, 0.5, 1.0, 1.5, 0.25]).tolist()


def _cells(rng, world, series):
    cells = plain.draw(world.model, world.plan, series, rng, missing=0.15).astype(object)
    if "censoring" in world.features:
        low, high = rng.integers(2, 5), rng.integers(5, 8)
        for (row, k), value in np.ndenumerate(cells):
            if world.model.columns[k] != "u" and (value < low or value >= high):
                cells[row, k] = f"<{low}" if value < low else f">={high}"
    return cells
