"""Runs the examples in docs/payloads.md."""

import pytest

from edged.units import format_time
from tests.support import sparkplug as spb
from tests.support.decoding import Probe, recipes

RECIPES = recipes()


@pytest.mark.parametrize("heading", [one for one, (_, messages) in RECIPES.items() if messages])
def test_a_recipe_gives_what_the_manual_says(heading):
    sources, messages = RECIPES[heading]
    probe = Probe(*sources)
    for topic, payload, promised in messages * 2:  # the second time from the caches
        lines = [
            f"{name} = {value:g}" + (f" at {format_time(time)}" if time else "")
            for name, value, time in probe.timed(payload, topic)
        ]
        lines += [f"dropped: {reason}" for reason in probe.reasons]
        assert sorted(lines) == sorted(promised)


def test_the_sparkplug_recipe():
    probe = Probe(*RECIPES["Sparkplug B"][0])
    birth = spb.payload(spb.metric(name="Outlet/Temp", datatype=spb.INT16, int=3))
    assert probe(birth, "spBv1.0/PlantB/DBIRTH/edge1/pump7") == {"edge1/pump7/Outlet/Temp": 3}


@pytest.mark.parametrize(
    "heading", ["Tasmota", "thin-edge.io", "Kepware and Neuron", "SenML", "Zigbee2MQTT", "rtl_433"]
)
def test_auto_reads_default_topics_as_their_own_format_does(heading):
    sources, messages = RECIPES[heading]
    named, auto = Probe(*sources), Probe(*({**one, "format": "auto"} for one in sources))
    for topic, payload, _ in messages:
        assert auto.timed(payload, topic) == named.timed(payload, topic)
        assert auto.reasons == named.reasons
