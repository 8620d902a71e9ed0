"""A world's tables, in the many ways that people lay out and spell the same thing."""

import numpy as np
import pandas as pd
import polars as pl

import jumpfit as jf


class Layout:
    """With no generator it writes the plainest table: wide, in order, as the model spells it."""

    def __init__(self, world, rng=None, folder=None):
        self.world, self.rng, self.folder, self._files = world, rng, folder, 0
        self._time = self.pick(range(len(world.calendar.spellings(1))))

    def pick(self, options):
        return options[0 if self.rng is None else self.rng.integers(len(options))]

    def _keys(self, series, row):
        """A series has one spelling at each time, or it would be two."""
        world = self.world
        keys = {world.calendar.header: world.calendar.spellings(row)[self._time]}
        if series.name is not None:
            names = [series.name, *world.names[series.name]]
            keys["site"] = names[(row + self._time) % len(names) if self.rng else 0]
        return keys

    def _label(self, label):
        return self.pick([label, *self.world.labels[label]])

    def data(self, is_kept=lambda series, row: True):
        world = self.world
        forms = ["wide"] if world.model.snapshots else ["wide", "by name"]
        forms += ["by label", "by label, apart"] * (
            len(forms) > 1 and "dimensions" in world.features
        )
        write = getattr(self, "_" + self.pick(forms).replace(",", "").replace(" ", "_"))
        self._pattern = self.pick(["y[{}]", "y_{}"])
        self._headers = {label: self._label(label).strip() for label in world.labels}
        lines = [
            self._keys(series, row) | line
            for series in world.series
            for row, cells in zip(series.rows, series.cells, strict=True)
            if is_kept(series, row)
            for line in write(dict(zip(world.model.columns, cells, strict=True)))
        ]
        frame = pd.DataFrame(lines)
        if world.calendar.is_dated and self.pick([False, True]):
            frame.insert(0, "as_of", "2031-01-01")
        return self._delivered(frame)

    def _wide(self, cells):
        return [{self._header(column): cell for column, cell in cells.items()}]

    def _header(self, column):
        return self._pattern.format(self._headers[column[2:-1]]) if "[" in column else column

    def _by_name(self, cells):
        return [
            {"variable": column.partition("[")[0], "value": cell}
            | ({"group": self._label(column[2:-1])} if "[" in column else {})
            for column, cell in cells.items()
        ]

    def _by_label(self, cells):
        beside = {column: cell for column, cell in cells.items() if "[" not in column}
        labelled = [(c[2:-1], cell) for c, cell in cells.items() if "[" in c]
        return [{"group": self._label(label), "y": cell} | beside for label, cell in labelled]

    def _by_label_apart(self, cells):
        beside = {column: cell for column, cell in cells.items() if "[" not in column}
        lines = self._by_label({c: cell for c, cell in cells.items() if c not in beside})
        return lines + [beside] * bool(beside)

    def covariates(self, is_kept=lambda row: True):
        if "covariates" not in self.world.features:
            return None
        lines = [
            self._keys(series, row) | {"c": level}
            for series in self.world.series
            for row, level in zip(*series.covariate, strict=True)
            if is_kept(row)
        ]
        return self._delivered(pd.DataFrame(lines))

    def _delivered(self, frame):
        if self.rng is None:
            return frame
        if not self.world.model.snapshots:  # Their order tells an update which rows are old.
            frame = frame.iloc[self.rng.permutation(len(frame))]
        kind = self.pick(["pandas", "polars", "mapping", ",", ";", "\t", "xlsx"])
        if kind == "pandas":
            return frame
        if kind in ("polars", "mapping"):
            texts = {name: [None if x != x else str(x) for x in own] for name, own in frame.items()}
            return pl.DataFrame(texts) if kind == "polars" else frame.to_dict("list")
        self._files += 1
        path = self.folder / f"{id(self)}-{self._files}.{'xlsx' if kind == 'xlsx' else 'csv'}"
        if kind == "xlsx":
            frame.to_excel(path, index=False)
        elif kind == ";":
            with_commas = frame.map(lambda x: str(x).replace(".", ",") if _is_real(x) else x)
            with_commas.to_csv(path, index=False, sep=";", encoding="utf-16")
        else:
            frame.to_csv(path, index=False, sep=kind)
        return path

    def model(self):
        """Its matrix is given by label, as a frame or a file, with either axis first."""
        sections, key = self.world.sections, "share[group, source]"
        if key not in sections["parameters"]:
            return self.world.model
        axes = [
            pd.Index(list(map(self._label, self.world.labels)), name=name)
            for name in ("group", "source")
        ]
        table = pd.DataFrame(sections["parameters"][key], *axes).iloc[:: self.pick([1, -1])]
        table = self.pick([table, table.T])
        table = self.pick([table, table.stack().rename("n")])
        if self.pick([False, True]):
            table.to_csv(self.folder / "share.csv")
            table = {"file": self.folder / "share.csv"}
        return jf.Model(**sections | {"parameters": sections["parameters"] | {key: table}})


def _is_real(cell):
    return isinstance(cell, float) and not np.isnan(cell)
