"""Simulated bundles, each calibrated once however many tables use it."""

from functools import cache

from calib.calibrate import calibrate
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local import LOCAL_KINDS


@cache
def calibrated(
    local: str, size: int, arl0: float, kind: str = "quantile", **options: float
) -> Bundle:
    choice = GlobalChoice(kind, b=2.3 if kind == "soft-threshold" else 0.0)
    statistic = LOCAL_KINDS[local](**options)
    return calibrate(statistic, size, arl0, global_choice=choice, period_s=1, seed=0)
