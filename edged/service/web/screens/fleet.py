"""The fleet's gateways, worst first, and one by itself."""

from collections import Counter
from collections.abc import Mapping
from itertools import islice
from typing import TYPE_CHECKING

from edged.messages import Payload
from edged.service.web.protocol import Refused
from edged.service.web.screens.parts import concerns, incident_in_brief, number_in, open_incidents
from edged.service.web.screens.streams import matches, words_in
from edged.service.web.status import Health

if TYPE_CHECKING:
    from edged.service.fleet.row import Row

_ON_FIRST_SCREEN, _A_PAGE, _REMARKS_IN_A_LIST, _MOST_INCIDENTS = 20, 50, 2, 20


def in_brief(health: Health, now: float) -> Payload | None:
    if (rows := health.fleet(now)) is None:
        return None
    return {
        "count": len(rows),
        "gateways": [_row(one, _REMARKS_IN_A_LIST) for one in rows[:_ON_FIRST_SCREEN]],
        "first_release": [one.name for one in rows if one.is_first_release],
    }


def list_screen(health: Health, now: float, query: Mapping[str, str]) -> Payload:
    words, first = words_in(query), int(number_in(query, "from", 0))
    found = [x for x in health.fleet(now) or () if matches(words, f"{x.name} {x.version}")]
    wanted = [one for one in found if query.get("tone", one.tone) == one.tone]
    return {
        "counts": Counter(one.tone for one in found),
        "gateways": [_row(one, _REMARKS_IN_A_LIST) for one in wanted[first : first + _A_PAGE]],
        "paging": {"from": first, "size": _A_PAGE, "total": len(wanted)},
    }


def one_screen(health: Health, now: float, query: Mapping[str, str]) -> Payload:
    status, name = health.status, query.get("gateway", "")
    if (row := next((one for one in health.fleet(now) or () if one.name == name), None)) is None:
        raise Refused(404, "No such gateway is followed.")
    its = [one for one in open_incidents(status) if concerns(one, name)]
    return _row(row, None) | {
        "open_incidents": [incident_in_brief(one) for one in its[:_MOST_INCIDENTS]],
        "silences": [
            {"monitor": key, **dict(one)} for key, one in row.silences.items() if one.count
        ],
    }


def _row(row: "Row", remarks: int | None) -> Payload:
    said = [one._asdict() for one in islice(row.remarks(), remarks)]
    return row.payload | {"seen": row.seen, "tone": row.tone, "remarks": said}
