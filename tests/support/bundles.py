"""Bundles for N(0, 1) values that are quick to make, with a limit chosen by the test."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from calib.simulation.steady_state import steady_state
from edged.bundle import load_bundle, save_bundle
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local import LOCAL_KINDS

# High enough that a test of a few thousand steps sees no false alarm.
QUIET_LIMIT = {"cusum": 120.0, "adaptive": 120.0, "nonparametric": 900.0}


@cache
def _steady_state(local):
    return steady_state(LOCAL_KINDS[local](), seed=1, samples=1_000_000, streams=256)


def quick_bundle(streams=5, local="adaptive", period_s=1.0, h=None, **changes):
    names = None if isinstance(streams, int) else tuple(streams)
    distribution, pool = _steady_state(local)
    bundle = Bundle(
        size=streams if names is None else len(names),
        streams=names,
        period_s=period_s,
        arl0=1e6,
        h=QUIET_LIMIT[local] if h is None else h,
        local=LOCAL_KINDS[local](),
        global_choice=GlobalChoice(),
        distribution=distribution,
        pool=pool,
        false_name_rate=1e-3,
    )
    with TemporaryDirectory() as folder:
        save_bundle(replace(bundle, **changes), Path(folder, "bundle.msgpack"))
        return load_bundle(Path(folder, "bundle.msgpack"))
