import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from edged.model import cleaning
from edged.model.cleaning import PASSING, WILD, Cleaner, Given, Kinds

_ = math.nan


def said(kind=None, invalid=()):
    return Kinds.unknown(1).under(Given.of([kind], [invalid]))


def clean(cleaner, readings, elapsed=None):
    values = np.array(readings, float)[:, None]
    fresh = np.empty_like(values)
    cleaner.take(
        values, np.ones(len(values)) if elapsed is None else np.array(elapsed, float), fresh
    )
    return fresh[:, 0]


def strangeness(cleaner, readings):
    return [(clean(cleaner, [x]), cleaner.strange[0])[1] for x in readings]


def same(found, expected):
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", [None, "angle", "state"])
def test_values_and_repeats_pass_and_absurd_ones_are_gaps(kind):
    readings = [359, 1, 1, 1, math.inf, -1e101, _, 9000]
    same(clean(Cleaner(said(kind)), readings), [359, 1, 1, 1, _, _, _, 9000])


TOTALS = {
    "rests": ([5, 7, 7, 7, 9], [_, 2, 0, 0, 2]),
    "resets": ([50, 52, 0, 2, 4], [_, 2, _, 2, 2]),
    "resets and rests": ([50, 52, 0, 0, 0, 0, 0, 2], [_, 2, _, _, _, 0, 0, 2]),
    "wraps": ([65532, 65534, 0, 2], [_, 2, _, 2]),
    "0 once": ([500, 502, 0, 506, 508], [_, 2, _, 2, 2]),
    "0 three times": ([500, 502, 0, 0, 0, 510], [_, 2, _, _, _, 2]),
    "0 for long": ([500, 502, 0, 0, 0, 0, 512, 514], [_, 2, _, _, _, 0, _, 2]),
    "a wild reading": ([500, 502, 9e6, 506], [_, 2, _, 2]),
    "another meter": ([500, 502, 9000, 9002], [_, 2, _, 2]),
    "runs away": ([500, 502, 702, 902, 1102], [_, 2, _, 200, 200]),
    "doubles": ([500, 502, 506, 510], [_, 2, 4, 4]),
    "counts down": ([500, 498, 496, 494], [_, _, -2, -2]),
    "slows its reports": ([500, 502, _, _, 508, _, _, 514], [_, 2, _, _, 2, _, _, 2]),
}


@pytest.mark.parametrize("name", TOTALS)
def test_a_total_becomes_its_rate_from_the_first_reading(name):
    readings, rates = TOTALS[name]
    same(clean(Cleaner(said("total")), readings), rates)


def test_a_total_that_is_known_to_count_down_may_rest_and_be_topped_up():
    cleaner = Cleaner(replace(said("total"), fastest=np.array([-2.0])))
    same(clean(cleaner, [9, 7, 7, 5, 100, 98]), [_, -2, 0, -2, _, -2])


def test_a_hole_gives_no_rate_and_a_much_slower_pace_costs_one():
    cleaner = Cleaner(said("total"))
    same(clean(cleaner, [0, 2, 50, 52], [1, 1, 1e6, 1]), [_, 2, _, 2])
    same(clean(cleaner, [172], [60]), [_])
    assert cleaner.waited[0] == 1
    same(clean(cleaner, [292], [60]), [2])
    assert cleaner.waited[0] == 60


@pytest.mark.parametrize("seed", range(5))
def test_no_mishap_or_pace_moves_a_totals_rate(seed):
    rng = np.random.default_rng(seed)
    readings = (60000 + np.cumsum(rng.uniform(9, 11, 3000))) % 2**16
    readings[1500:] -= readings[1500]
    readings[100::97], readings[150::131] = 0, 4e9
    readings[2000:][rng.random(1000) < 0.8] = _
    rates = clean(Cleaner(said("total")), readings)
    assert np.isfinite(rates).sum() > 0.9 * np.isfinite(readings).sum()
    assert 9 <= np.nanmin(rates) < np.nanmax(rates) <= 11


def test_a_code_is_a_gap_while_it_passes_and_strange_when_it_stays():
    cleaner = Cleaner(said(invalid=(85, -999.9)))
    same(clean(cleaner, [85, 20, np.float32(-999.9), 84, 21]), [_, 20, _, 84, 21])
    assert strangeness(cleaner, [85, -999.9, 85, 85, _, 85]) == [0, 0, 0, 4, 4, 5]
    assert cleaner.readings[0] == 85
    assert strangeness(cleaner, [20, 85]) == [0, 0]


def test_a_state_that_was_never_seen_is_strange_at_once():
    kinds = said("state")
    assert strangeness(Cleaner(kinds), [3]) == [0]  # nothing has been seen yet
    kinds.states[:3, 0] = 1, 2, 4
    assert strangeness(Cleaner(kinds), [1, 3, 3, 9, 4]) == [0, 1, 2, 3, 0]


def test_other_kinds_are_taken_up_with_no_gap_and_a_stream_can_be_forgotten():
    cleaner = Cleaner(said())
    same(clean(cleaner, [10, 12]), [10, 12])
    cleaner.switch(said("total"))
    same(clean(cleaner, [14]), [2])
    cleaner.forget([0])
    np.testing.assert_equal(cleaner.snapshot(), Cleaner(said()).snapshot())
    same(clean(cleaner, [900, 901]), [_, 1])


def test_the_users_word_overrules_a_copy_and_keeps_learnt_codes():
    learnt = replace(said("total"), resolution=np.ones(1))
    learnt.set_codes(0, {85.0: 30.0, 0.0: 10.0})
    given = pickle.loads(pickle.dumps(Given.of(["angle"], [(0, 999)])))
    kinds = learnt.under(given)
    assert (kinds.total[0], kinds.modulus[0], kinds.resolution[0]) == (False, 360, 0)
    same(kinds.codes[:4, 0], [0, 999, 85, _])
    same(kinds.leaps[:3, 0], [0, 0, 30])
    assert learnt.total[0]


@pytest.mark.parametrize(
    "damage",
    [
        {"codes": np.zeros((2, 1))},
        {"total": np.zeros(1)},
        {"passing": [3.0]},
        {"modulus": np.array([_])},
        {"resolution": np.array([-1.0])},
        {"total": np.ones(1, bool), "state": np.ones(1, bool)},
    ],
    ids=lambda damage: " and ".join(damage),
)
def test_damaged_kinds_are_refused(damage):
    with pytest.raises(ValueError, match="kinds"):
        Cleaner(said()).switch(replace(said(), **damage))


def test_wrong_words_and_shapes_are_refused():
    with pytest.raises(ValueError, match="'counter'"):
        Given.of(["counter"], [()])
    with pytest.raises(ValueError, match="at most 16"):
        Given.of([None], [tuple(range(17))])
    with pytest.raises(ValueError, match="a column a stream"):
        Cleaner(said()).take(np.zeros((1, 2)), np.ones(1), np.zeros((1, 2)))


def slowly(kinds, slot, readings, times):
    """Yield the fresh value and the strangeness, from lists of all that has happened."""
    way, codes = math.copysign(1, kinds.fastest[slot]), kinds.codes[:, slot]
    good, doubted, odd, strange, rates, spans = [], [], 0, 0, [0.0], [math.inf]

    def goes_on(rate, before):
        fastest = abs(kinds.fastest[slot]) or max(rates)
        return rate >= WILD * min(before, 0) and (
            not fastest or rate <= WILD * max(fastest, before)
        )

    def rate_of(time, x):
        span = time - good[-1][0]
        rate = way * (x - good[-1][1]) / span
        believed = goes_on(rate, rates[-1])
        if not believed and doubted:
            then, value, before = doubted[-1]
            if x == value and len(doubted) < PASSING:
                return doubted.append((time, x, before))
            span = time - then
            rate = way * (x - value) / span
            believed = goes_on(rate, before)
        if believed:
            return rate, span
        doubted[:] = [(time, x, rate)]

    for time, x in zip(times, readings, strict=True):
        if not abs(x) < 1e100:
            yield _, strange
            continue
        leap = abs(x - good[-1][1]) if good else math.inf
        if ((codes == x) & (leap >= kinds.leaps[:, slot])).any():
            odd += 1
            strange = odd * bool(strange or odd > kinds.passing[slot])
            yield _, strange
            continue
        strange = odd = (odd + 1) * (kinds.closed[slot] and x not in kinds.states[:, slot])
        value = _ if kinds.total[slot] else x
        if kinds.total[slot] and good:
            if not (found := rate_of(time, x)):
                yield _, strange
                continue
            value = way * found[0] if found[1] <= WILD * spans[-1] else _
            rates.append(found[0])
            spans.append(found[1])
        good.append((time, x))
        doubted.clear()
        yield value, strange


@pytest.fixture(params=["as set", "plain Python"])
def either_way(request, monkeypatch):
    clean(Cleaner(said()), [1])
    if request.param == "plain Python":
        for name in ("_take", "_goes_on"):
            function = getattr(cleaning, name)
            monkeypatch.setattr(cleaning, name, getattr(function, "py_func", function))


@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_agrees_with_a_slow_version_whole_and_restored_at_each_step(either_way, seed):
    rng, steps = np.random.default_rng(seed), 300
    words = ["total", "total", "total", "total", "state", "level", None]
    kinds = Kinds.unknown(7).under(Given.of(words, [(), (), (), (85,), (85,), (85, 0), ()]))
    kinds.fastest[:2], kinds.states[:3, 4] = (2, -2), (1, 2, 4)
    kinds.set_codes(6, {85.0: 30.0})
    values = np.cumsum(rng.integers(0, 4, (steps, 7)), axis=0) % [*[200.0] * 4, 5, 200, 100]
    values[:, 1] *= -1
    for step, slot in zip(rng.integers(0, steps, 150), rng.integers(0, 7, 150), strict=True):
        values[step : step + rng.integers(1, 6), slot] = rng.choice([_, _, 0, 85, 1e6, math.inf])
    elapsed = np.where(rng.random(steps) < 0.02, 500.0, 1.0)
    slow = np.array([list(slowly(kinds, n, values[:, n], elapsed.cumsum())) for n in range(7)]).T

    fresh = np.empty_like(values)
    assert Cleaner(kinds).take(values, elapsed, fresh) == np.isfinite(values).sum()
    same(fresh, slow[0])
    cleaner, state = Cleaner(kinds), Cleaner(kinds).snapshot()
    for step in range(steps):
        cleaner.forget(range(7))
        cleaner.restore(state)
        cleaner.take(values[step : step + 1], elapsed[step : step + 1], fresh[:1])
        state = cleaner.snapshot()
        assert np.array_equal([fresh[0], cleaner.strange], slow[:, step], equal_nan=True)
