"""Can this be trusted, and what should I do? The terminal and the page show the same answer."""

from calib.verdict.findings import Finding, Trust, Verdict

__all__ = ["Finding", "Trust", "Verdict"]
