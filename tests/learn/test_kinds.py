from dataclasses import fields

import numpy as np
import pytest

from edged.learn.kinds import learn_kinds
from edged.model.cleaning import PASSING, Cleaner, Given, Kinds
from tests.support.sensors import bursts, past_of, spells, wander, with_codes

NOTHING = Given.of([], [])


def meter(rng, n):
    return 1730 + np.cumsum(rng.normal(3, 0.25, n)) / 60


def vane(rng, n):
    return 355 + 40 * wander(rng, n, 12) + rng.normal(0, 4, n)


def probe(rng, n):
    return np.round(16 * (21 + 0.25 * wander(rng, n, 15))) / 16


def sparse(rng, n, share):
    return rng.random(n) < share


def with_wild_readings(rng, values):
    return np.where(sparse(rng, values.size, 0.005), rng.uniform(0, 1e6, values.size), values)


def daily_yield(rng, n):
    sun = np.maximum(0, -np.cos(2 * np.pi * np.arange(n) / 96)) * rng.uniform(0.5, 1, n)
    return np.concatenate([np.cumsum(day) for day in np.split(sun, range(96, n, 96))]).round(2)


SENSORS = {
    "total": {
        "plain": meter,
        "counts down": lambda r, n: 9000 - meter(r, n),
        "16 bits": lambda r, n: np.cumsum(r.poisson(900, n)) % 2**16,
        "signed": lambda r, n: np.cumsum(r.poisson(900, n)) % 2**16 - 2**15,
        "32 bits": lambda r, n: (2**32 - 5000 + np.cumsum(r.poisson(40, n))) % 2**32,
        "five digits": lambda r, n: (99000 + np.cumsum(r.poisson(9, n))) % 10**5,
        "reset each day": daily_yield,
        "replaced": lambda r, n: meter(r, n) + 50000 * (np.arange(n) < n // 2),
        "0 at boot": lambda r, n: with_codes(r, meter(r, n), [0]),
        "wild readings": lambda r, n: with_wild_readings(r, meter(r, n)),
        "rests": lambda r, n: 81234 + np.cumsum(sparse(r, n, 0.15) * r.choice([1, 6, 45], n)),
        "coarse": lambda r, n: np.floor(3 * meter(r, n)),
        "slow": lambda r, n: np.where(np.arange(n) % 5, np.nan, meter(r, n)),
    },
    "degrees": {
        "from 0": lambda r, n: vane(r, n).round() % 360,
        "from -180": lambda r, n: vane(r, n) % 360 - 180,
        "16 points": lambda r, n: (vane(r, n) / 22.5).round() * 22.5 % 360,
        "with a code": lambda r, n: with_codes(r, vane(r, n).round() % 360, [999]),
    },
    "radians": {
        "from 0": lambda r, n: np.radians(vane(r, n) % 360).round(2),
        "from -π": lambda r, n: np.radians(vane(r, n) % 360 - 180).round(3),
    },
    "state": {
        "with a hole": lambda r, n: spells(r, n, [1, 2, 4], 8),
        "in a round": lambda r, n: spells(r, n, [0, 1, 2, 3], 8),
        "tens": lambda r, n: spells(r, n, [10, 30, 20, 30, 10, 40], 8),
        "two": lambda r, n: spells(r, n, [1, 2], 8),
    },
    "level": {
        "within 0..360": lambda r, n: np.clip(180 + 90 * wander(r, n, 20), 0, 360),
        "all over 0..360": lambda r, n: r.uniform(0, 360, n),
        "off or 350": lambda r, n: spells(r, n, [0, 1], 20) * r.normal(350, 2, n),
        "12 or 340": lambda r, n: spells(r, n, [12, 340], 20) + r.normal(0, 2, n),
        "saw-tooth": lambda r, n: 20 + np.arange(n) % 61 + r.normal(0, 0.1, n),
        "saw-tooth from 0": lambda r, n: np.arange(n) % 51 * 2 + r.normal(0, 0.1, n),
        "tank that is refilled": lambda r, n: 5000 - np.arange(n) % 101 * 40.0,
        "humidity": lambda r, n: (60 + wander(r, n, 30)).round(),
        "around freezing": lambda r, n: wander(r, n, 100).round(),
        "count": lambda r, n: r.poisson(1.5, n),
        "rare count": lambda r, n: r.poisson(0.1, n),
        "set point": lambda r, n: spells(r, n, [16, 21, 19, 21], 8),
        "switch": lambda r, n: spells(r, n, [0, 1], 8),
        "constant": lambda r, n: np.full(n, 5.0),
        "dead": lambda r, n: np.full(n, np.nan),
    },
}


def kind_of(kinds, slot=0):
    angle = {0: "level", 360: "degrees", 2 * np.pi: "radians"}[kinds.modulus[slot]]
    return "total" if kinds.total[slot] else "state" if kinds.state[slot] else angle


def codes_of(kinds):
    return set(kinds.codes[np.isfinite(kinds.codes)])


@pytest.mark.parametrize(("kind", "name"), [(k, name) for k in SENSORS for name in SENSORS[k]])
def test_each_kind_is_known_from_a_short_a_long_and_a_thinned_past(kind, name):
    for steps, kept in ((256, None), (3000, None), (12000, bursts(12000, 40))):
        values = np.column_stack(
            [SENSORS[kind][name](np.random.default_rng(seed), steps) for seed in range(3)]
        )
        kinds = learn_kinds(past_of(values, 900.0, kept), NOTHING)
        kinds.check(3)
        assert [kind_of(kinds, slot) for slot in range(3)] == [kind] * 3, steps


@pytest.mark.parametrize("start", [18, 1013])
def test_a_level_that_rose_for_all_of_a_short_past_is_no_total(start):
    rising = (start + 6 * np.sin(np.linspace(0, 1.5, 400))).round(2)
    assert kind_of(learn_kinds(past_of(rising), NOTHING)) == "level"


@pytest.mark.parametrize("codes", [[85, -127], [65535], [-999], [0], [-46.85], [65534, 65535]])
@pytest.mark.parametrize("kept", [None, bursts(6000, 17)], ids=["whole", "thinned"])
def test_error_codes_are_learnt_alone_and_in_short_runs(codes, kept):
    rng = np.random.default_rng(1)
    values = with_codes(rng, probe(rng, 6000), codes)
    kinds = learn_kinds(past_of(values, kept=kept), NOTHING)
    assert codes_of(kinds) == set(codes)
    assert (kinds.passing[0], kinds.resolution[0]) == (3 + PASSING, 1 / 16)


def test_a_customary_code_is_learnt_from_one_sight_and_despite_one_stay():
    values = probe(np.random.default_rng(2), 2000)
    values[300], values[900:1200] = -127, -127
    assert codes_of(learn_kinds(past_of(values), NOTHING)) == {-127}


def test_a_code_within_the_range_is_a_gap_only_when_it_is_leapt_to():
    rng = np.random.default_rng(3)
    boiler = np.round(16 * (60 - 30 * np.cos(np.arange(6000) / 200))) / 16
    kinds = learn_kinds(past_of(with_codes(rng, boiler, [85])), NOTHING)
    values = np.array([[40, 85, 40, 84.9, 85]]).T
    fresh = np.empty_like(values)
    Cleaner(kinds).take(values, np.ones(5), fresh)
    np.testing.assert_array_equal(fresh[:, 0], [40, np.nan, 40, 84.9, 85])


SPIKES = {
    "kettle": lambda r, n: (r.normal(80, 3, n) + sparse(r, n, 0.01) * r.normal(2000, 9, n)).round(),
    "rain": lambda r, n: 0.2 * sparse(r, n, 0.05) * np.ceil(r.lognormal(0, 1.2, n)),
    "door": lambda r, n: sparse(r, n, 0.01),
    "full load": lambda r, n: np.where(sparse(r, n, 0.01), 100, r.normal(8, 1, n)),
    "pump that stops often": lambda r, n: spells(r, n, [0, 1], 3) * r.normal(50, 0.3, n),
    "pump that rests": lambda r, n: spells(r, n, [0] + [1] * 40, 12) * r.normal(50, 0.3, n),
}


@pytest.mark.parametrize("name", SPIKES)
def test_a_real_spike_is_no_code(name):
    values = np.column_stack([SPIKES[name](np.random.default_rng(n), 6000) for n in range(8)])
    assert not codes_of(learn_kinds(past_of(values), NOTHING))


def test_the_resolution_of_a_total_is_that_of_its_rate():
    litres = np.floor(5000 + np.cumsum(np.random.default_rng(4).uniform(0, 1, 3000)))
    litres[np.arange(3000) % 4 > 0] = np.nan
    kinds = learn_kinds(past_of(litres), NOTHING)
    assert (kinds.resolution[0], kinds.fastest[0]) == (0.25, 0.75)


def test_the_users_word_wins_and_the_rest_is_still_learnt():
    rng = np.random.default_rng(5)
    columns = [
        meter(rng, 600),
        50 - np.arange(600) / 50,
        3 + 0.1 * wander(rng, 600, 9),
        spells(rng, 600, [101, 102, 104], 50),
        np.where(np.arange(600) % 100 < 6, 20.5, probe(rng, 600)),
    ]
    given = Given.of(["level", "total", "angle", "state", None], [(), (), (), (), (20.5,)])
    kinds = learn_kinds(past_of(np.column_stack(columns)), given)
    assert [kind_of(kinds, n) for n in range(5)] == ["level", "total", "radians", "state", "level"]
    assert kinds.fastest[1] == pytest.approx(-0.02)
    assert list(kinds.states[:3, 3]) == [101, 102, 104]
    assert codes_of(kinds) == {20.5}
    assert kinds.passing[4] >= 6 + PASSING


def test_any_past_gives_the_same_sound_kinds_each_time():
    rng = np.random.default_rng(6)
    pool = [0, 0, 1, 2, 85, 359, 360, -127, 1e99, -1e99, 1e300, np.inf, np.nan, 5e-324]
    for rows in (0, 1, 2, 3, 5, 30, 300):
        values = np.column_stack([rng.choice(rng.choice(pool, 4), rows) for _ in range(40)])
        past = past_of(values, kept=rng.random(rows) < 0.9)
        given = Given.of([None, "total", "angle", "state"] * 10, [(), (), (), (), (85,)] * 8)
        with np.errstate(all="raise", under="ignore"):
            kinds, again = learn_kinds(past, given), learn_kinds(past, given).under(given)
        kinds.check(40)
        for field in fields(Kinds):
            np.testing.assert_array_equal(getattr(kinds, field.name), getattr(again, field.name))
