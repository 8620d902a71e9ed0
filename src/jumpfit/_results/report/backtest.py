"""The report of a backtest."""

from jumpfit._files import FilePath
from jumpfit._results.judging.backtesting import OWN_BASELINE, Backtest
from jumpfit._results.plots.backtest import plot_forecasts, plot_scores
from jumpfit._results.report.page import Image, write_page
from jumpfit._version import __version__


def write_backtest(backtest: Backtest, path: FilePath) -> None:
    figures = {"forecasts": plot_forecasts(backtest), "scores": plot_scores(backtest)}
    contents = {
        "backtest": backtest,
        "origins": len({row["origin"] for row in backtest.rows}),
        "overall": backtest.by_horizon()[-1],
        "images": {name: Image.of(figure) for name, figure in figures.items()},
        "own_baseline": OWN_BASELINE,
        "version": __version__,
    }
    write_page(path, "backtest.html", contents)
