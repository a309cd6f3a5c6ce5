"""What a fit or a replay has found, for the terminal and as one HTML file that needs no network."""

from calib.report.account import Account
from calib.report.page import write_report

__all__ = ["Account", "write_report"]
