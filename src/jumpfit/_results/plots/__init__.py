"""A fit's plots, as matplotlib figures that need neither pyplot nor a display."""

from jumpfit._results.plots.checks import plot_checks
from jumpfit._results.plots.history import plot_diagnostics, plot_history
from jumpfit._results.plots.paths import plot_fit
from jumpfit._results.plots.posterior import plot_posterior

__all__ = ["plot_checks", "plot_diagnostics", "plot_fit", "plot_history", "plot_posterior"]
