import numpy as np
import pytest
from pytest import approx

from calib import progress
from calib.calibrate import calibrate
from calib.evaluate import evaluate_healthy
from calib.simulation.steady_state import steady_state
from edged.bundle import load_bundle, save_bundle
from edged.detect.global_statistics import GLOBAL_KINDS, GlobalChoice
from edged.detect.local import LOCAL_KINDS
from edged.detect.local.cusum import Cusum
from edged.errors import InputError
from tests.support.exact_cusum import MU, exact_arl


def bundle_for(local, size, arl0, kind="quantile", b=0.0, seed=0):
    return calibrate(local, size, arl0, global_choice=GlobalChoice(kind, b), period_s=1, seed=seed)


@pytest.mark.parametrize("kind", GLOBAL_KINDS)
@pytest.mark.parametrize("local", LOCAL_KINDS)
def test_every_pair_of_statistics_keeps_its_budget(local, kind):
    bundle = bundle_for(LOCAL_KINDS[local](), 4, 100, kind, b=float(kind == "soft-threshold"))
    found, counted = evaluate_healthy(bundle, 600, seed=0)
    assert counted
    assert found.arl == approx(100, rel=0.17)


def test_combined_keeps_a_long_budget_where_its_parts_are_added_up():
    bundle = bundle_for(Cusum(), 4, 10_000, "combined")
    assert evaluate_healthy(bundle, 400, seed=0)[0].arl == approx(10_000, rel=0.25)


def test_the_seed_decides_the_bundle_and_the_cores_do_not(tmp_path, monkeypatch):
    files = []
    for seed, cores in ((1, 1), (1, 3), (2, 3)):
        monkeypatch.setattr(progress, "_cores", lambda cores=cores: cores)
        steady_state.cache_clear()
        save_bundle(bundle_for(Cusum(), 2, 5000, seed=seed), tmp_path / "bundle")
        files.append((tmp_path / "bundle").read_bytes())
    assert files[0] == files[1] != files[2]


@pytest.mark.parametrize(("local", "most"), [("adaptive", 1e6), ("nonparametric", 2e6)])
def test_bundles_are_small(local, most, tmp_path):
    save_bundle(bundle_for(LOCAL_KINDS[local](), 4, 100), tmp_path / "bundle")
    assert (tmp_path / "bundle").stat().st_size < most
    assert load_bundle(tmp_path / "bundle").false_name_rate == 0.001


def test_one_simulation_gives_the_limits_of_shorter_budgets():
    bundle = bundle_for(Cusum(MU), 1, 1e6, "max")
    budgets, limits = (bundle.made["limit"][key] for key in ("arl0s", "limits"))
    assert (budgets[-1], limits[-1]) == approx((1e6, bundle.h))
    assert exact_arl(limits[6]) == approx(budgets[6], rel=0.15)  # about 2,000 steps
    assert np.all(np.diff(limits) > 0)


@pytest.mark.parametrize("arl0", [100, 10_000])
def test_a_g_that_stays_at_zero_has_no_limit(arl0):
    with pytest.raises(InputError, match="lower --b"):
        bundle_for(Cusum(), 2, arl0, "soft-threshold", b=50.0)
