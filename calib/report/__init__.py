"""A replay as one HTML file that needs no network."""

from calib.report.page import write_report

__all__ = ["write_report"]
