import numpy as np
import pytest

from edged.detect.sorting import sorted_rows


@pytest.mark.parametrize("size", [1, 1999, 2000, 70_001])
def test_rows_come_out_as_numpy_sorts_them(size):
    random = np.random.default_rng(size)
    any_bits = random.integers(0x7F800000, size=size, dtype=np.uint32).view(np.float32)
    healthy = random.exponential(1, size)
    rows = [any_bits, healthy, 600 + healthy, healthy.round(), 0 * healthy, 0 * healthy + 7]
    w = np.array([*rows, np.where(healthy < 2, -0.0, healthy)], np.float32)
    before = w.copy()
    np.testing.assert_array_equal(sorted_rows(w), np.sort(w))
    np.testing.assert_array_equal(w, before)
