import re
import textwrap
from pathlib import Path

import pytest

from edged import __version__

pytest.importorskip("hatchling")

from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager

ROOT = Path(__file__).parents[1]
GLIBC = ["manylinux_2_36_aarch64", "manylinux_2_28_aarch64", "linux_aarch64"]
MUSL = ["musllinux_1_2_aarch64", "musllinux_1_1_aarch64", "linux_aarch64"]


@pytest.mark.parametrize(
    ("tags", "choice", "numba"),
    [
        (GLIBC, "", True),
        (["macosx_14_0_arm64"], "", True),
        (MUSL, "", False),
        (["manylinux_2_28_armv8l", "manylinux_2_28_armv7l"], "", False),
        (GLIBC, "no", False),
        (MUSL, "yes", True),
    ],
)
def test_numba_is_needed_only_where_it_has_a_wheel(monkeypatch, tags, choice, numba):
    monkeypatch.setattr("packaging.tags.platform_tags", lambda: tags)
    monkeypatch.setenv("EDGED_NUMBA", choice)
    needs = ProjectMetadata(str(ROOT), PluginManager()).core.dependencies
    assert any(one.startswith("numpy") for one in needs)
    assert any(one.startswith("numba") for one in needs) == numba


def test_the_manual_names_this_release_of_the_package():
    manual = (ROOT / "docs/deploying.md").read_text("utf-8")
    assert set(re.findall(r"edged_([\d.]+)_", manual)) == {__version__}


def test_the_package_advises_what_the_manual_does():
    """The manual's commands are those that `make proof` runs."""
    manual, script = (
        (ROOT / name).read_text("utf-8") for name in ("docs/deploying.md", "debian/postinst")
    )
    advice = re.findall(r"(?:^  \w.*\n)+", script, re.M)
    assert len(advice) == 2
    for commands in advice:
        assert textwrap.dedent(commands) + "```" in manual
