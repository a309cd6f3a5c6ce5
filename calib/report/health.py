"""The streams, ranked by the incidents that they caused."""

import numpy as np

from calib.report.account import Account
from calib.report.axis import Axis
from calib.report.markup import Html, folded, joined, number, rest_of, stream_name, table, tag
from calib.tally import Stream

_SAMPLED_STEPS = 2000
_FEWEST_OPEN, _MOST_OPEN, _MOST_ROWS = 3, 6, 2000
_HEADINGS = ("Stream", "Incidents", "Also named in", "Steps read", "Lowest", "Typical", "Highest")


def health_table(account: Account, axis: Axis, see_all: str) -> Html:
    streams = account.streams
    rows = [_row(account, axis, one) for one in streams[:_MOST_ROWS]]
    notable = sum(bool(one.caused or one.joined or one.is_troubled) for one in streams)
    cut = min(max(notable, _FEWEST_OPEN), _MOST_OPEN)
    tables = folded(rows, cut, lambda some: table("health", _HEADINGS, some))
    return joined([tables, rest_of(len(rows), len(streams), see_all)])


def _row(account: Account, axis: Axis, stream: Stream) -> tuple[str, ...]:
    values, most = account.trace.matched.values_of(stream.slot), len(account.streams[0].caused)
    share, caused = stream.readings / len(values), len(stream.caused)
    some = values[:: len(values) // _SAMPLED_STEPS + 1] if share > 0.1 else values
    some = some[~np.isnan(some)]
    median = float(np.quantile(some, 0.5, method="lower")) if len(some) else np.nan
    note = account.stream_notes.get(stream.name)
    bar = tag("i.bar", style=f"width:{4 * caused / most:.2f}rem") if caused else ""
    return (
        joined(
            [stream_name(stream.name), _state(axis, stream), tag("small", note) if note else ""]
        ),
        joined([tag("b" if caused else "span", f"{caused:,}"), bar]),
        f"{len(stream.joined):,}",
        "100%" if share == 1 else f"{min(share, 0.999):.1%}",
        number(stream.lowest),
        number(median),
        number(stream.highest),
    )


def _state(axis: Axis, stream: Stream) -> str:
    if not stream.readings:
        return tag("span.badge.warn", "no readings")
    if stream.silent_since is not None:
        return tag("span.badge.warn", f"silent since {axis.describe(stream.silent_since)}")
    if stream.is_patchy:
        return tag("span.badge.warn", "mostly gaps")
    return tag("span.badge", "constant") if stream.lowest == stream.highest else ""
