from itertools import product
from typing import get_args

import pytest
from paho.mqtt.client import topic_matches_sub

from edged.ingest.topics import check_filter, covers, is_own, without_covered
from edged.messages import Kind


def spellings(levels, longest):
    lengths = range(1, longest + 1)
    return ["/".join(one) for length in lengths for one in product(levels, repeat=length)]


TOPICS = [topic for topic in spellings(["a", "b", "", "$s"], 4) if topic]
PLAIN_FILTERS = [one for one in spellings(["a", "", "$s", "+"], 3) if one]
FILTERS = ["#", *PLAIN_FILTERS, *(f"{one}/#" for one in PLAIN_FILTERS)]


@pytest.fixture(scope="module")
def matched():
    return {one: {topic for topic in TOPICS if topic_matches_sub(one, topic)} for one in FILTERS}


def test_matching_agrees_with_paho(matched):
    for one in FILTERS:
        assert {topic for topic in TOPICS if covers(one, topic)} == matched[one], one


def test_a_filter_covers_another_only_if_it_matches_all_its_topics(matched):
    for one, other in product(FILTERS, repeat=2):
        assert not covers(one, other) or matched[one] >= matched[other], (one, other)


def test_covered_and_repeated_filters_are_removed():
    filters = ["a/b", "a/+", "a/#", "a", "c/+/d", "c/x/d", "c/x/+", "a/#"]
    assert without_covered(filters) == ["a/#", "c/+/d", "c/x/+"]
    assert without_covered(["$SYS/load", "#", "+/x"]) == ["$SYS/load", "#"]


@pytest.mark.parametrize("bad", ["", "a/#/b", "a#", "a/b+", "a\0", "$share/g/a", "a" * 70_000])
def test_a_bad_filter_is_refused(bad):
    with pytest.raises(ValueError, match=r"filter|shared"):
        check_filter(bad)


@pytest.mark.parametrize(
    ("topic", "own"),
    [
        ("edged/gw/status", True),
        ("edged/other/plant/stat", True),
        ("edged/gw/plant/cmd", True),
        *((f"edged/gw/plant/{kind}", True) for kind in get_args(Kind)),
        ("ha/discovery/sensor/edged_gw/plant_score/config", True),
        ("te/device/main///a/edged_gw_plant_alarm", True),
        ("edged/sensors/temp", False),
        ("plant/edged/gw/status", False),
    ],
)
def test_own_topics(topic, own):
    assert is_own(topic) is own
