"""Compiled and uncompiled kernels, each in a process of its own."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from edged import Monitor
from edged.bundle import save_bundle
from edged.detect.global_statistics import GlobalChoice
from edged.kernels import jit
from tests.support.bundles import QUIET_LIMIT, quick_bundle
from tests.support.faults import healthy
from tests.support.fitted import fitted_bundle

RUN = """
import json, sys, numpy, edged
from edged.engine import warm_up

def kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("edged.")]
    return sum(len(getattr(f, "signatures", ())) for m in modules for f in vars(m).values())

bundle = edged.load_bundle("bundle")
warm_up(bundle)
ready, monitor, results = kernels(), edged.Monitor(bundle), []
for step, row in enumerate(numpy.load("values.npy")):
    if step == 330:
        monitor.accept()
    results.append(monitor.step(row))
print(json.dumps({
    "g": [result.g for result in results],
    "events": [repr(result.event) for result in results],
    "numba": "numba" in sys.modules,
    "late": kernels() - ready,
}))
"""

RESTORING = """
import json, numpy, edged

bundle = edged.load_bundle("bundle")
steady, moved, states = edged.Monitor(bundle), edged.Monitor(bundle), []
for row in numpy.load("values.npy")[:330]:
    moved.restore(moved.snapshot())
    result = moved.step(row)
    assert result == steady.step(row)
    states += [result.event.state] if result.event else []
print(json.dumps(states))
"""


def run(folder, bundle, script=RUN, **environment):
    values = healthy(400, bundle.size)
    values[80:200, 0] += 2
    values[120:200, 1] += 1.2
    values[380:, 2:] += 9
    values[::7, 1] = values[60:150, 3] = np.nan
    save_bundle(bundle, folder / "bundle")
    np.save(folder / "values.npy", values)
    command, environment = [sys.executable, "-W", "error", "-c", script], os.environ | environment
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), values


@pytest.mark.parametrize(
    ("local", "choice", "h"),
    [(local, GlobalChoice(), h) for local, h in QUIET_LIMIT.items()]
    + [("adaptive", GlobalChoice("zou"), 120), ("adaptive", GlobalChoice("sum"), 30)]
    + [("fitted", None, None)],
)
def test_uncompiled_kernels_give_the_same_alarms(tmp_path, local, choice, h):
    bundle = quick_bundle(4, local, h=h, global_choice=choice) if choice else fitted_bundle()
    plain, values = run(tmp_path, bundle, EDGED_JIT="false")
    monitor = Monitor(bundle)
    results = [monitor.step(row) for row in values[:330]]
    monitor.accept()
    results += [monitor.step(row) for row in values[330:]]
    assert not plain["numba"]
    assert plain["events"] == [repr(result.event) for result in results]
    assert sum(result.event is not None for result in results) >= 3
    np.testing.assert_allclose(plain["g"], [result.g for result in results], rtol=1e-12)


@pytest.mark.parametrize("switch", ["true", "false"])
@pytest.mark.parametrize("fitted", [False, True])
def test_a_snapshot_can_be_restored_at_every_step_of_an_alarm(tmp_path, fitted, switch):
    bundle = fitted_bundle() if fitted else quick_bundle(4)
    states = {*run(tmp_path, bundle, RESTORING, EDGED_JIT=switch)[0]}
    assert states >= {"raised", "cleared", *([] if fitted else ["updated"])}


def test_without_numba_installed_kernels_run_uncompiled(tmp_path):
    script = "import sys; sys.modules['numba'] = None\n" + RUN
    assert "raised" in str(run(tmp_path, quick_bundle(4), script)[0]["events"])


def test_nothing_is_compiled_after_warming_up(tmp_path):
    found = run(tmp_path, quick_bundle(200), EDGED_JIT="true")[0]
    assert found["numba"]
    assert found["late"] == 0


def test_no_thread_can_find_a_kernel_before_those_that_it_calls(monkeypatch):
    module = {"__name__": "two_kernels", "kernel": jit.kernel}
    exec("@kernel\ndef caller(): return callee()\n@kernel\ndef callee(): return 7", module)
    waiting, seen = module["caller"], []

    def compile_one(function, _options):
        seen.append(module["caller"])
        return function

    monkeypatch.setattr(jit, "_compile", compile_one)
    assert waiting() == 7
    assert seen == [waiting, waiting]
