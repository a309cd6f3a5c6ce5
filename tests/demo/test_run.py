import os
import re
import signal
import subprocess
import sys
import uuid
from contextlib import suppress

import psutil
import pytest

from tests.support.broker import free_port, wait_until
from tests.support.statuses import fetch

# The real command, with the story at its quickest pace.
HURRY = "import edged.demo.run as demo; demo._STEP_S = demo._QUICKEST_STEP_S"


class Demo:
    def __init__(self, folder):
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        self._output, self._mark = folder / "output", uuid.uuid4().hex

    def start(self, *arguments, first=HURRY):
        code = f"{first}\nimport edged.__main__"
        env = {"TMPDIR": str(self.temporary), "DEMO_UNDER_TEST": self._mark}
        env["EDGED_MQTT__PORT"] = str(free_port())  # the user's own settings must not get in
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-c", code, "demo", *arguments],
                env=os.environ | env,
                cwd=self.temporary,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._output.read_text()

    def wait_for(self, pattern):
        def found():
            ended, match = self.process.poll() is not None, re.search(pattern, self.output)
            assert match or not ended, self.output
            return match

        return wait_until(found, 300, lambda: self.output)

    def processes(self):
        found = psutil.process_iter(["environ"])
        return [p for p in found if (p.info["environ"] or {}).get("DEMO_UNDER_TEST") == self._mark]

    def child(self, word):
        children = psutil.Process(self.process.pid).children
        return wait_until(lambda: [one for one in children() if word in one.cmdline()])[0]

    def leftovers(self):
        return [*self.processes(), *self.temporary.iterdir()]


@pytest.fixture
def demo(tmp_path):
    running = Demo(tmp_path)
    yield running
    for process in running.processes():
        with suppress(psutil.NoSuchProcess):
            process.kill()
    running.process.wait()
    assert "Traceback" not in running.output


def test_it_tells_its_story_and_ends_by_itself(demo):
    demo.start()
    assert demo.process.wait(300) == 0, demo.output
    story = r"calib fit.*edged run.*to wear.*raised: demo plant: pump2/.*raised: .* bar, .*cleared"
    assert re.search(story, demo.output, re.DOTALL)
    assert "No word from cellar/humidity" in demo.output
    assert demo.output.count("raised: ") == 2
    assert demo.leftovers() == []


def test_a_duration_keeps_it_and_its_page_running_until_ctrl_c(demo):
    demo.start("--duration", "1h")
    url = demo.wait_for(r"Live page: (\S+)\n")[1]
    demo.wait_for(r"(?s)More faults follow.* G ")
    assert "pump2/bearing_temp" in fetch(url).text
    assert 'edged_alarms_total{monitor="plant"} 1.0' in fetch(url + "metrics").text
    os.killpg(demo.process.pid, signal.SIGINT)
    assert demo.process.wait(60) == 0
    assert demo.leftovers() == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda one: one.name)
def test_it_leaves_nothing_when_it_is_ended_early(demo, number):
    demo.start()
    demo.child("fit")
    assert len(demo.leftovers()) >= 4
    os.killpg(demo.process.pid, number)
    assert demo.process.wait(60) == (1 if number == signal.SIGTERM else -number)
    wait_until(lambda: not demo.leftovers())


def test_it_fails_when_a_child_does(demo):
    demo.start()
    demo.child("fit").kill()
    assert demo.process.wait(60) == 1
    assert "calib fit failed" in demo.output
    assert demo.leftovers() == []


def test_it_names_its_extra(demo):
    demo.start(first="import sys; sys.modules['amqtt'] = None")
    assert demo.process.wait(60) == 2
    assert "edged[demo]" in demo.output
