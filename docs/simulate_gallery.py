"""Remakes the gallery's simulated tables: python docs/simulate_gallery.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import jumpfit as jf

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def tables(
    name: str, times: object, params: dict[str, float], runs: int = 1, **options: object
) -> list[pd.DataFrame]:
    world = jf.simulate(
        EXAMPLES / name / "model.toml", times, params=params, runs=runs, seed=1, **options
    )
    return [run.to_pandas().astype("Int64").rename_axis("date") for run in world["observed"]]


def main() -> None:
    # Most introductions die out. The one that is kept is of the real outbreak's size.
    days = pd.date_range("1995-01-07", periods=191)
    params = {"beta": 0.2, "q": 0.15, "sigma": 0.1, "gamma": 0.13}
    outbreak = min(tables("outbreak", days, params, 200), key=lambda t: abs(t["onset"].sum() - 291))
    outbreak.iloc[:53] = pd.NA
    outbreak.to_csv(EXAMPLES / "outbreak/data.csv")

    years = np.arange(15)
    people = {"time": 365 * years, "pop": 3_400_000 - 15_000 * years}
    people["births"] = (54_000 + 14_000 * np.exp(-np.square(years - 1) / 4)).round(-2).astype(int)
    pd.DataFrame(people).to_csv(EXAMPLES / "city/covariates.csv", index=False)
    weeks = pd.date_range("1950-01-06", periods=730, freq="7D")
    params = {"R0": 40, "amplitude": 0.45, "sigma": 0.07, "rho": 0.5}
    tables("city", weeks, params, covariates=people)[0].to_csv(EXAMPLES / "city/data.csv")

    # Likewise a season that peaks at about the real one's height, and dies down.
    weeks = pd.date_range("2023-10-07", periods=30, freq="7D")
    seasons = tables("flu", weeks, {"first": 700, "volatility": 0.04, "size": 60}, 200)
    season = min(seasons, key=lambda t: abs(t["admissions"].max() - 900) + t["admissions"].iloc[-1])
    season.to_csv(EXAMPLES / "flu/data.csv")

    [cells] = tables("cells", [0] * 6836, {"k_on": 1.3, "k_off": 6.6, "k_make": 53})
    cells.to_csv(EXAMPLES / "cells/data.csv", index=False)


if __name__ == "__main__":
    main()
