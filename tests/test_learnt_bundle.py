"""Bundle version 2, and the bundle that ships.

The sample is a fit of the first `HISTORY` rows of `readings`, and is never written again.
"""

from pathlib import Path

import numpy as np
import pytest

from calib.calibrate import calibrate
from edged import Monitor, load_bundle
from edged.bundle import starting_bundle
from edged.errors import InputError
from edged.files import seal, unseal
from tests.support.plants import NAMES, Plant, watch

SAMPLE = Path(__file__).parent / "fixtures/fitted-v2.msgpack"
COLUMNS = [NAMES.index(name) for name in ("weekly", "link1", "link2", "total")]
HISTORY = 6000


def readings():
    plant = Plant(1, HISTORY + 600)
    values = plant.readings("step", "weekly", slice(HISTORY + 100, HISTORY + 400))
    return plant.times, values[:, COLUMNS]


def test_the_sample_gives_its_alarm():
    in_alarm, [(step, event)] = watch(load_bundle(SAMPLE), *(one[HISTORY:] for one in readings()))
    assert 100 <= step < 135
    assert (event.causes[0].index, event.causes[0].change) == (0, "up")
    assert in_alarm[step:400].all()
    assert not in_alarm[500:].any()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_wrong_part_under_a_good_checksum_is_refused_or_harmless(tmp_path):
    content, values = unseal("bundle", 2, SAMPLE.read_bytes()), readings()[1][-5:]
    learnt = content["learnt"]
    for holder in (learnt, learnt["parameters"], learnt["parameters"]["kinds"]):
        for key, sound in holder.items():
            junk = [None, "x", -1]
            if isinstance(sound, np.ndarray):
                junk += [sound[..., :-1], *(np.full_like(sound, one) for one in (0, -1, 99))]
            for holder[key] in junk:
                (tmp_path / "bundle").write_bytes(seal("bundle", 2, content))
                try:
                    monitor = Monitor(load_bundle(tmp_path / "bundle"))
                except InputError:
                    continue
                assert all(np.isfinite(monitor.step(row).g) for row in values), key
            holder[key] = sound


def test_the_shipped_tables_are_those_of_the_manuals_command():
    shipped = starting_bundle(86400.0, 1.0, "UTC")
    choice = shipped.global_choice
    again = calibrate(shipped.local, 100, 10_000, global_choice=choice, period_s=1, seed=0)
    assert again.h == pytest.approx(shipped.h, rel=0.03)
    assert again.distribution.levels == pytest.approx(shipped.distribution.levels, rel=0.03)
