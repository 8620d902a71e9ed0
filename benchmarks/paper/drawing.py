"""The paper's figures, from the records of `paper.py`. One that lacks its runs is left out."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from runs import ANSWERS, D1, D2, Record
from scipy import stats

Runs = dict[str, Record]
"""One run of each arm, by the name to show."""
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


def typical(records: list[Record], case: str, *arms: str) -> Runs:
    """For each arm, the run of median error among those at the most particles that all have run."""
    kept = [r for r in records if r["case"] == case and r["arm"] in arms and "draws" in r]
    sizes = [{r["particles"] for r in kept if r["arm"] == arm} - {None} for arm in arms]
    shared = [n for n in set().union(*sizes) if all(n in own for own in sizes if own)]
    size, chosen = max(shared, default=None), {}
    for arm in arms:
        runs = [r for r in kept if r["arm"] == arm and r["particles"] in (size, None)]
        runs.sort(key=lambda run: np.linalg.norm(np.subtract(run["mean"], ANSWERS[case]["mean"])))
        if runs:
            chosen[arm] = runs[(len(runs) - 1) // 2]
    return chosen


def panels(rows: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 2.8 * rows), layout="constrained")
    grid = figure.subplots(rows, 3, squeeze=False)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def add_legend(figure: Figure) -> Figure:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=5, frameon=False)
    return figure


def diagnostics(cases: dict[str, Runs]) -> Figure:
    figure, grid = panels(len(cases))
    for (case, runs), (ess, acceptance, size) in zip(cases.items(), grid, strict=True):
        for (arm, run), colour in zip(runs.items(), _COLOURS, strict=False):
            history, style = run["history"], {"color": colour, "linewidth": 1.2}
            times, rates = np.array(history["time"]), np.array(history["acceptance"])
            ess.plot(times, np.divide(history["ess"], run["particles"]), label=arm, **style)
            acceptance.plot(times[rates >= 0], rates[rates >= 0], marker=".", **style)
            size.step(times, history["state_particles"], where="post", **style)
        for axes, threshold in ((ess, 0.5), (acceptance, 0.2)):
            axes.axhline(threshold, color="grey", linestyle=":")
            axes.set_ylim(0, None)
        ess.set(ylabel=f"{case}: ESS / $N_c$", xlabel="time")
        acceptance.set(ylabel="acceptance rate", xlabel="time", xlim=ess.get_xlim())
        size.set(ylabel="$N_x$", xlabel="time", yscale="log")
        sizes = sorted({n for run in runs.values() for n in run["history"]["state_particles"]})
        size.set_yticks(sizes, [f"{n:,.0f}" for n in sizes])
        size.minorticks_off()
    return add_legend(figure)


def learning(run: Record) -> Figure:
    figure, grid = panels(1)
    history = run["history"]
    for axes, name in zip(grid.flat, ("c1", "c2", "R0"), strict=True):
        bounds = history[f"{name}_q2.5"], history[f"{name}_q97.5"]
        axes.fill_between(history["time"], *bounds, color="#c6dff0", label="95 % interval")
        axes.plot(history["time"], history[f"{name}_mean"], color=_COLOURS[0], label="mean")
        axes.set(xlabel="day", ylabel=name)
    return add_legend(figure)


def marginal(axes: Any, case: str, k: int, runs: Runs) -> None:
    """The first run as a histogram and the others as density estimates, as in the paper."""
    answer = ANSWERS[case]
    for position, (arm, run) in enumerate(runs.items()):
        draws = np.array(run["draws"])[:, k]
        if position == 0:
            axes.hist(draws, 25, density=True, color="#9cc7e4", label=arm)
        else:
            points = np.linspace(draws.min(), draws.max(), 200)
            axes.plot(points, stats.gaussian_kde(draws)(points), _COLOURS[position], label=arm)
    axes.errorbar(
        answer["mean"][k], 0.04 * axes.get_ylim()[1], xerr=answer["sd"][k], fmt="ko", markersize=4,
        label="reference mean ± SD",
    )  # fmt: skip
    if case != "abakaliki":
        truth = np.log(answer["at"][answer["names"][k]])
        axes.axvline(truth, color="black", linestyle=":", label="value simulated from")
    axes.set(xlabel=f"log {answer['names'][k]}", ylabel="density")
    axes.locator_params(axis="x", nbins=5)


def contours(axes: Any, runs: Runs) -> None:
    """Round half and 90 % of the mass."""
    for run, colour in zip(runs.values(), _COLOURS, strict=False):
        draws = np.transpose(run["draws"])
        density = stats.gaussian_kde(draws)
        mesh = np.meshgrid(*(np.linspace(row.min(), row.max(), 80) for row in draws))
        heights = density(np.reshape(mesh, (2, -1))).reshape(80, 80)
        levels = np.quantile(density(draws), [0.1, 0.5])
        axes.contour(*mesh, heights, levels, colors=colour, linewidths=1)
    axes.set(xlabel="log c1", ylabel="log c2")
    axes.locator_params(nbins=5)


def posterior(case: str, runs: Runs) -> Figure:
    count = len(ANSWERS[case]["names"])
    figure, grid = panels(-(-count // 3))
    for k in range(count):
        marginal(grid.flat[k], case, k, runs)
    if count == 2:
        contours(grid.flat[2], runs)
    return add_legend(figure)


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, dpi=90)
    image = Image.open(full).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(path)


def draw(records: list[Record], folder: Path) -> None:
    figures = {}
    if runs := typical(records, "abakaliki", "guided", "bootstrap", "alive"):
        figures["abakaliki-diagnostics"] = diagnostics({"Abakaliki": runs})
        if "guided" in runs:
            figures["abakaliki-learning"] = learning(runs["guided"])
    cases = {case[-2:]: typical(records, case, "guided", "bootstrap") for case in (D1, D2)}
    if cases := {case: runs for case, runs in cases.items() if runs}:
        figures["autoregulation-diagnostics"] = diagnostics(cases)
    for case, *arms in [
        ("abakaliki", "guided", "PMMH"),
        ("sir-1000", "SMC²", "PMMH", "data augmentation"),
        (D2, "guided", "PMMH"),
    ]:
        if runs := typical(records, case, *arms):
            figures[f"{case.split('/')[0]}-posterior"] = posterior(case, runs)
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        save(figure, folder / f"paper-{name}.png")
