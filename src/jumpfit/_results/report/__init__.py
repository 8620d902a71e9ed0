"""A fit as one HTML file that works offline."""

from jumpfit._results.report.page import write_report

__all__ = ["write_report"]
