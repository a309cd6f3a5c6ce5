"""A fitted bundle for four streams of N(0, 1) values, with a limit that they do not reach."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from tests.support.bundles import quick_bundle
from tests.support.faults import healthy
from tests.support.plants import fit_table


@cache
def fitted_bundle():
    bundle = fit_table(np.arange(3000.0), healthy(3000, 4, seed=1), arl0=200).bundle
    return replace(bundle, arl0=2000)


every_model = pytest.mark.parametrize(
    "bundle",
    [partial(quick_bundle, 4), partial(quick_bundle, 4, "nonparametric", h=400.0), fitted_bundle],
    ids=["standard", "ranks", "fitted"],
)
"""Gives a test each kind of bundle for four streams, as a function that makes it."""
