"""Every stream's W over time, a row for each."""

import numpy as np

from calib.replay import Trace
from calib.report.axis import Axis
from calib.report.charts import WIDTH, canvas, runs
from calib.report.markup import Html, stream_name, tag
from edged.kernels.arrays import Integers, Singles

MOST_ROWS = 40
_MOST_COLUMNS = 250
_LEVELS = 5
_PALEST, _DEEPEST = 1.2, 12  # times the usual W
_ROW = 10


def heat_map(trace: Trace, axis: Axis, ranking: Integers) -> Html:
    """Draw the streams in the order given. Those beyond MOST_ROWS share a last row."""
    merged = -(-len(trace.w) // _MOST_COLUMNS)
    firsts = np.arange(0, len(trace.w), merged)
    w = np.maximum.reduceat(np.nan_to_num(trace.w), firsts).T
    shown = ranking if len(ranking) <= MOST_ROWS else ranking[: MOST_ROWS - 1]
    names = trace.matched.names
    rows = [w[column] for column in shown]
    labels = [tag("li", stream_name(names[column]), title=names[column]) for column in shown]
    if len(others := ranking[len(shown) :]):
        rows.append(w[others].max(axis=0))
        labels.append(tag("li.others", tag("bdi", "all the others")))

    bounds = _bounds(trace, w)
    levels = np.searchsorted(bounds, np.array(rows), "right")
    steps = len(trace.times)
    x = np.append(firsts * trace.bucket_steps, steps) * WIDTH / steps
    shapes = [tag("path.rules", d="".join(f"M0 {_ROW * n}H{WIDTH}" for n in range(1, len(rows))))]
    for level in range(1, _LEVELS + 1):
        cells = (
            f"M{x[start]:.1f} {_ROW * row + 1}H{x[end]:.1f}v{_ROW - 2}H{x[start]:.1f}z"
            for row, line in enumerate(levels)
            for start, end in runs(line == level)
        )
        shapes.append(tag(f"path.heat.level{level}", d="".join(cells)))
    svg = canvas("How unusual each stream was over time", *shapes, height=_ROW * len(rows))
    keys = tag("li", *(tag(f"i.level{level}") for level in range(1, _LEVELS + 1)))
    return tag(
        "div",
        tag("div.chart.map", tag("ul.names", *labels), tag("div.plot", svg), axis.labels()),
        tag("ul.legend", tag("li", "a little unusual"), keys, tag("li", "very unusual")),
    )


def _bounds(trace: Trace, w: Singles) -> list[float]:
    """Return the W at which each colour starts. Its scale differs between local statistics."""
    usual = np.quantile(w, 0.75, axis=1)
    lowest = float(np.median(usual[usual > 0])) if (usual > 0).any() else 1.0
    # However calm the streams are, a W that can raise no alarm must not look like a fault.
    lowest = max(lowest, trace.sure_level / _DEEPEST)
    # In a replay that is mostly in alarm the usual W is huge, yet what raised an alarm must show.
    named = [incident.messages[0].payload["streams"] for incident in trace.incidents]
    if raising := [streams[0]["w"] for streams in named if streams and streams[0]["w"] > 0]:
        lowest = min(lowest, float(np.median(raising)) / 2)
    return [float(f"{bound:.2g}") for bound in lowest * np.geomspace(_PALEST, _DEEPEST, _LEVELS)]
