import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import jumpfit as jf
from jumpfit._results.plots import canvas

PLOTS = ["plot_posterior", "plot_history", "plot_diagnostics", "plot_fit", "plot_checks"]


def words(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def panel(figure, title):
    [axes] = [axes for axes in figure.axes if axes.get_title("left") == title]
    return axes


def line(axes, label):
    [found] = [line for line in axes.lines if line.get_label() == label]
    return found.get_data()


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_is_a_repeatable_figure_that_a_notebook_shows(weekly, name):
    first, second = (getattr(weekly, name)() for _ in range(2))
    assert isinstance(first, Figure)
    image = first._repr_png_()
    assert image.startswith(b"\x89PNG")
    assert image == second._repr_png_()


def test_plotting_leaves_matplotlib_as_it_was(weekly, tmp_path):
    weekly.save(tmp_path / "fit.nc")
    script = f"""
import sys, jumpfit, matplotlib
before = matplotlib.rcParams.copy()
fit = jumpfit.load(sys.argv[1])
for name in {PLOTS}:
    getattr(fit, name)().draw_without_rendering()
assert "matplotlib.pyplot" not in sys.modules
assert all(matplotlib.rcParams[key] == before[key] for key in before if key != "backend")
"""
    result = subprocess.run([sys.executable, "-c", script, tmp_path / "fit.nc"], check=False)
    assert result.returncode == 0


@pytest.mark.parametrize(("name", "scale"), [("rate", 1), ("per_week", 7)])
def test_the_curves_are_the_posterior_and_prior_densities(weekly, name, scale):
    axes = panel(weekly.plot_posterior(), name)
    x, density = line(axes, "posterior")
    exact = stats.gamma(172, scale=scale / 86)
    assert np.trapezoid(density, x) == pytest.approx(1, abs=0.005)
    mcse = weekly.summary().loc[name, "mcse"]
    assert np.trapezoid(x * density, x) == pytest.approx(exact.mean(), abs=4 * mcse)
    x, density = line(axes, "prior")
    assert density == pytest.approx(stats.gamma(4, scale=scale / 2).pdf(x), rel=0.15)


def test_on_a_log_axis_the_densities_are_of_the_logarithm(crowded):
    axes = panel(crowded.plot_posterior(), "k11")
    x, density = line(axes, "prior")
    assert axes.get_xscale() == "log"
    assert density == pytest.approx(stats.norm.pdf(np.log(x), scale=3))


def test_the_history_is_drawn_against_dates(weekly):
    history, figure = weekly.history, weekly.plot_history()
    [mean] = panel(figure, "rate").lines
    assert mean.get_xydata()[:, 0] == pytest.approx(date2num(history["time"]))
    assert mean.get_ydata() == pytest.approx(history["rate_mean"])


@pytest.mark.parametrize("name", PLOTS[1:])
def test_dated_data_have_dates_on_the_axis(weekly, name):
    assert "Feb" in words(getattr(weekly, name)())


@pytest.mark.parametrize("name", ["plot_posterior", "plot_history", "plot_fit", "plot_checks"])
def test_a_crowded_plot_keeps_its_names_as_text_and_its_panels_apart(crowded, name):
    figure = getattr(crowded, name)(**{"runs": 50} if name == "plot_fit" else {})
    by_series = name in ("plot_fit", "plot_checks")
    names = {f"$h_{h}^$" for h in range(40)} | {"$t_^$"} if by_series else crowded.model.priors
    assert set(names) <= set(words(figure))
    assert min(min(axes.bbox.size) for axes in figure.axes) > 0.5 * figure.dpi
    titles = [text for axes in figure.axes for text in axes.get_children() if type(text) is Text]
    boxes = [text.get_window_extent() for text in titles if text.get_text()]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_one_series_of_many_is_shown_in_full(crowded):
    shown = words(crowded.plot_checks(series="$h_7^$"))
    assert "One step ahead: cost $a_^$ in $h_7^$" in shown
    assert "Each value and its prediction" in shown


def test_a_wrong_series_is_named(crowded, weekly):
    with pytest.raises(jf.JumpfitError, match=r"no series '\$h_7'. Did you mean '\$h_7\^\$'"):
        crowded.plot_fit(series="$h_7")
    with pytest.raises(jf.JumpfitError, match="series is empty"):
        crowded.plot_checks(series=[])
    with pytest.raises(jf.JumpfitError, match="has no `series` column"):
        weekly.plot_fit(series="a")


def test_the_forecast_can_be_chosen_left_out_or_made_beforehand(weekly):
    def end(figure):
        return panel(figure, "X").dataLim.x1

    assert end(weekly.plot_fit(forecast=False)) == date2num(np.datetime64("2024-03-25"))
    assert end(weekly.plot_fit(forecast=["2024-06-01"])) == date2num(np.datetime64("2024-06-01"))
    halted = weekly.forecast(["2024-04-01", "2024-04-08"], params={"rate": 0}, seed=1)
    assert panel(weekly.plot_fit(forecast=halted), "X").dataLim.y1 == 168
    with pytest.raises(jf.DataError, match="before the last row"):
        weekly.plot_fit(forecast=["2024-01-01"])
    for wrong in (halted.isel(run=0), halted.drop_vars("X"), weekly.states(runs=5)):
        with pytest.raises(jf.JumpfitError, match="not a whole one from this fit"):
            weekly.plot_fit(forecast=wrong)


@pytest.mark.parametrize("method", ["pmmh", "da-mcmc"])
def test_chains_are_traced(rough_fit, method):
    model = jf.Model(
        start=0,
        species={"S": 9, "I": 1},
        parameters={"beta": "Gamma(4, rate=20)", "gamma": "Gamma(4, rate=4)"},
        reactions={"infection": "S + I -> 2 I @ beta", "removal": "I -> 0 @ gamma"},
        observations={"removed": "events(removal)"},
    )
    data = {"time": [0.9, 1.3, 1.4, 2.2, 20], "removed": [1, 1, 1, 1, 0]}
    fit = rough_fit(model, data, method=method, chains=3, iterations=40)
    traces = [line.get_ydata() for line in panel(fit.plot_diagnostics(), "beta").lines]
    assert np.array_equal(traces, fit.posterior["beta"])
    assert "beta" in words(fit.plot_history())
    assert "removed, cumulative" in words(fit.plot_fit(runs=50))


@pytest.mark.parametrize("name", PLOTS)
def test_a_single_row_at_the_start_and_values_that_do_not_vary(arrivals, rough_fit, name):
    derived = {"two": "2", "is_fast": "rate > 2", "never": "log(-rate)"}
    model = arrivals(observations={"seen": "Poisson(rate)"}, derived=derived)
    fit = rough_fit(model, {"time": [0], "seen": [3]})
    assert getattr(fit, name)()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
def test_a_narrow_panel_has_a_few_dates_whatever_their_span():
    _, [[axes, *_]] = canvas.lay_out([canvas.Block("", 5, 5, 1)], {})
    for seconds in np.geomspace(10, 3e9, 200).astype(int):
        times = np.datetime64("2020-01-03T00:00:00") + np.array([0, seconds])
        axes.set_xlim(*times)
        canvas.time_axis(axes, times)
        assert 1 <= len(axes.get_xticks()) <= 6


def test_a_filter_without_particles_has_no_panel_for_them(weekly):
    def with_particles(count):
        history = weekly.inference.history | {"state_particles": np.full(12, count)}
        return replace(weekly, inference=replace(weekly.inference, history=history))

    assert "State particles" in words(with_particles(32).plot_diagnostics())
    assert "State particles" not in words(with_particles(np.nan).plot_diagnostics())


def test_series_on_different_dates_with_an_empty_column(arrivals, rough_fit):
    model = arrivals(
        start="2024-01-01",
        series="pen",
        observations={"seen": "Poisson(rate)", "unseen": "Poisson(rate)"},
    )
    dates = ["2024-01-02", "2024-01-03", "2024-02-02", "2024-02-05"]
    table = {"pen": [1, 1, 2, 2], "date": dates, "seen": [1, 2, 3, 2], "unseen": [None] * 4}
    fit = rough_fit(model, table)
    assert words(fit.plot_checks()).count("There are no values to check.") == 1
    assert words(fit.plot_fit(series=2, runs=50)).count("Data and model: 2") == 1
    assert words(fit.plot_fit(runs=50)).count("pen 2") == 2
