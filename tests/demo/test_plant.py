import numpy as np
import pytest
from scipy.stats import kurtosis

from edged.demo.plant import FAULTS, STEPS_A_DAY, Plant, write_history

DAYS = 20


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    path = tmp_path_factory.mktemp("plant") / "history.csv"
    streams = write_history(Plant(0), DAYS, path)
    names = path.read_text().partition("\n")[0].split(",")[1:]
    table = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]
    assert table.shape == (DAYS * STEPS_A_DAY, streams)
    return dict(zip(names, np.ma.masked_invalid(table).T, strict=True))


def correlation(a, b):
    return np.ma.corrcoef(a, b)[0, 1]


def without_cycle(stream):
    days = stream.reshape(DAYS, STEPS_A_DAY)
    return (days - days.mean(axis=0)).ravel()


def test_streams_follow_the_day_their_own_past_and_each_other(history):
    flow, power = history["pump1/flow"], history["chiller/power"]
    assert correlation(flow[STEPS_A_DAY:], flow[:-STEPS_A_DAY]) > 0.7
    flow, power = without_cycle(flow), without_cycle(power)
    assert correlation(flow[1:], flow[:-1]) > 0.8
    assert correlation(flow, power) > 0.7


def test_there_are_slow_drift_and_heavy_tails(history):
    dirt = history["filter/pressure_drop"] - 0.004 * history["pump1/flow"] / 1.1
    assert dirt.reshape(DAYS, -1).mean(axis=1).std() > 0.5 * dirt.std()
    assert kurtosis(np.ma.diff(history["pump2/vibration"]).compressed()) > 1.5


def test_there_are_rounded_constant_on_off_and_running_streams(history):
    assert 3 < len(set(history["tank/level"].compressed())) < 20
    assert set(history["chiller/setpoint"].compressed()) == {7}
    assert set(history["tank/dosing_on"].compressed()) == {0, 1}
    assert (np.diff(history["meter/energy_kwh"].compressed()) > 0).all()


def test_every_stream_has_gaps_and_one_is_slow(history):
    missing = {name: stream.mask.mean() for name, stream in history.items()}
    assert 0.66 < missing.pop("outdoor/temperature") < 0.7
    assert all(0.005 < share < 0.05 for share in missing.values())


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: next(iter(fault.streams)))
def test_a_fault_touches_its_own_streams_only_whatever_the_date(fault):
    healthy, faulty = Plant(0), Plant(1_800_057_600)
    touched = set()
    for age in range(30):
        ours, theirs = healthy.read(), faulty.read(lambda v, age=age: fault.disturb(v, age))
        touched |= {name for name in ours if ours[name] != theirs[name]}
    assert touched == set(fault.streams)
