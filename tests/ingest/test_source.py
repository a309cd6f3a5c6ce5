from typing import get_args

import pytest
from pydantic import ValidationError

from edged.ingest.formats import catalog, sparkplug
from edged.ingest.formats.sparkplug_nodes import Nodes
from edged.ingest.source import FormatName, Source
from tests.support.manual import DOCS


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"topic": "a/#/b"}, "must be the last"),
        ({"format": "xml"}, "tasmota"),
        ({"timezone": "Berlin"}, "Europe/Berlin"),
        ({"timezone": "../x"}, "Europe/Berlin"),
        ({"timezone": "Europe"}, "Europe/Berlin"),
        ({"format": "tasmota", "time_field": "t"}, "does not use time_field"),
        ({"request_rebirth": True}, 'needs format = "sparkplug"'),
        ({"formt": "json"}, "formt"),
    ],
)
def test_a_mistake_is_explained(keys, advice):
    with pytest.raises(ValidationError, match=advice):
        Source(**{"topic": "a", **keys})


def test_every_format_and_key_is_implemented_and_in_the_manual():
    names = get_args(FormatName)
    assert set(catalog.formats(sparkplug.Host(Nodes(1)))) == set(names)
    page = (DOCS / "payloads.md").read_text(encoding="utf-8")
    assert [name for name in (*names, *Source.model_fields) if f"`{name}`" not in page] == []
