import time

import numpy as np
import pytest

from calib import progress


def test_long_work_shows_a_bar_on_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_INTERVAL_S", 0)

    def task(number, random, tick):
        tick(1)
        return number

    assert progress.in_parallel("Limit", task, 3, np.random.default_rng(0)) == [0, 1, 2]
    shown = capsys.readouterr()
    assert "Limit: " in shown.err
    assert shown.out == ""


def test_an_interrupt_stops_the_other_tasks(monkeypatch):
    monkeypatch.setattr(progress, "_cores", lambda: 2)
    finished = []

    def task(number, random, tick):
        if number == 0:
            raise KeyboardInterrupt
        for _ in range(3000):
            time.sleep(0.01)
            tick(0)
        finished.append(number)

    with pytest.raises(KeyboardInterrupt):
        progress.in_parallel("Limit", task, 2, np.random.default_rng(0))
    assert not finished
