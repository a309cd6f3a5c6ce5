"""The library as docs/library.md shows it."""

import subprocess
import sys
from pathlib import Path

import edged
from tests.support.manual import sections


def python(*arguments, folder=None):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_example_prints_what_the_manual_shows(tmp_path):
    example = sections("library.md")["Example"]
    python("-m", *example["sh"].split(), folder=tmp_path)
    assert python("-c", example["python"], folder=tmp_path) == example["text"]


def test_importing_opens_no_socket_and_loads_no_numba():
    script = """
import sys
sockets = []
sys.addaudithook(lambda event, _: event.startswith("socket.") and sockets.append(event))
import edged
light = "numpy" not in sys.modules
edged.Monitor, edged.load_bundle
print(light, sockets, {"numba", "paho", "calib"} & set(sys.modules))
"""
    assert python("-c", script) == "True [] set()\n"


def test_the_public_names_are_few_documented_and_typed():
    assert edged.__all__ == ["Monitor", "load_bundle"]
    assert all(getattr(edged, name).__doc__ for name in edged.__all__)
    assert Path(edged.__file__).with_name("py.typed").exists()
    assert not hasattr(edged, "Bundle")
