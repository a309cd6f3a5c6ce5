"""Line charts. The shapes are SVG that stretches to any width, and the words are HTML."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from calib.report.axis import Axis
from calib.report.markup import Html, brief, joined, number, tag
from edged.curves import BAND, Curve
from edged.kernels.arrays import Flags, Floats, Integers

WIDTH = HEIGHT = 1000

Bands = Sequence[tuple[str, Flags]]
"""Stretches to shade: a CSS class, and a flag for every step of the replay."""


def g_chart(axis: Axis, g: Floats, h: float, bands: Bands) -> Html:
    """G on a scale that is linear up to h and logarithmic above, so that both parts show."""
    g = np.clip(g[axis.rows], -1e30, 1e30)
    floor = min(0.0, float(np.nanmin(g, initial=0)), h - 1e-9)
    span = h - floor
    decades = math.log10(max((float(np.nanmax(g, initial=h)) - floor) / span, 1.0))
    limit_at = 0.85 if decades < 0.15 else 0.6

    def height(values: Floats) -> Floats:
        ratio = (values - floor) / span
        above = np.log10(np.maximum(ratio, 1)) / max(decades, 0.15) * (0.97 - limit_at)
        heights: Floats = np.minimum(ratio, 1) * limit_at + above
        return heights

    high = [floor + span * 10**decades] if decades >= 0.15 else []
    ticks = np.array([floor, floor + span / 2, h, *high])
    y = round(HEIGHT * (1 - limit_at))
    limit = tag("path.limit", d=f"M0 {y}H{WIDTH}")
    label = tag("span.limit", "limit", style=f"bottom:{limit_at:.0%}")
    labels = [brief(tick) for tick in ticks]
    shapes = joined([limit, tag("path.line", d=_envelope(axis, g, height))])
    return _chart("tall", "G over time", axis, height, ticks, labels, bands, shapes, label)


def value_chart(axis: Axis, name: str, column: Floats, bands: Bands) -> Html:
    values = column[axis.rows]
    if np.isnan(values).all():
        return tag("p.about", "No readings here.")
    height, ticks, labels = _scale(float(np.nanmin(values)), float(np.nanmax(values)))
    line = tag("path.line", d=_envelope(axis, values, height))
    return _chart("", f"{name} over time", axis, height, ticks, labels, bands, line)


def expectation_chart(
    axis: Axis,
    name: str,
    curve: Curve,
    steps: Integers,
    bands: Bands,
    unit: str = "",
    limit: float | None = None,
) -> Html:
    """Draw value against expected. `steps` has each point's place on the axis."""
    value, expected, spread = (one.astype(float) for one in curve[1:])
    if np.isnan(value).all():
        return tag("p.about", "No readings here.")
    kept = _extremes(steps * axis.most_buckets // len(axis.times), value)
    value, expected, reach = value[kept], expected[kept], BAND * spread[kept]
    x = np.round((steps[kept] + 0.5) * WIDTH / len(axis.times)).astype(np.int64)
    limits = np.array([] if limit is None else [limit])
    drawn = np.concatenate([value, expected, expected - reach, expected + reach, limits])
    height, ticks, labels = _scale(float(np.nanmin(drawn)), float(np.nanmax(drawn)))

    def points(values: Floats, first: int, end: int) -> list[str]:
        ys = _y(height(values[first:end]))
        return [f"{a} {b}" for a, b in zip(x[first:end], ys, strict=True)]

    def line(values: Floats) -> str:
        # "h0" makes a dot of a point that stands alone.
        return "".join(f"M{' '.join(points(values, *run))}h0" for run in runs(~np.isnan(values)))

    band = "".join(
        f"M{' '.join(points(expected + reach, *run) + points(expected - reach, *run)[::-1])}z"
        for run in runs(~np.isnan(expected + reach))
    )
    shapes = [
        tag("path.band", d=band),
        tag("path.expected", d=line(expected)),
        *(tag("path.limit", d=f"M0 {y}H{WIDTH}") for y in _y(height(limits))),
        tag("path.value", d=line(value)),
    ]
    about, label = f"{name} against its expected value", tag("span.unit", unit) if unit else ""
    return _chart("close", about, axis, height, ticks, labels, bands, joined(shapes), label)


def _extremes(buckets: Integers, values: Floats) -> Integers:
    """Return the places of the lowest and the highest value of each bucket, in order."""
    firsts = np.flatnonzero(np.diff(buckets, prepend=-1))
    return np.union1d(*(np.lexsort((sign * values, buckets))[firsts] for sign in (1, -1)))


def _scale(low: float, high: float) -> tuple[Callable[[Floats], Floats], Floats, list[str]]:
    """Return the height of a value, as a share, and the ticks with their labels."""
    ticks = _round_values(low, high)
    margin = 0.08 * (high - low) or max(1.0, abs(low))
    # Enough digits to tell the ticks apart, as for a meter that stands at 1,000,003.
    size = float(np.abs(ticks).max()) / (ticks[1] - ticks[0]) if len(ticks) > 1 else 1000
    labels = [number(tick, min(12, max(4, int(math.log10(size)) + 2))) for tick in ticks]
    return lambda values: (values - low + margin) / (high - low + 2 * margin), ticks, labels


def canvas(about: str, *shapes: str, height: int = HEIGHT) -> Html:
    box = f"0 0 {WIDTH} {height}"
    return tag(
        "svg", *shapes, viewBox=box, preserveAspectRatio="none", role="img", aria_label=about
    )


def runs(flags: Flags) -> list[tuple[int, int]]:
    """Return the start and the end of each stretch of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def band_shapes(axis: Axis, bands: Bands) -> Html:
    """Shade each band over the whole height, and mark it on an edge where it cannot be missed."""
    starts = axis.starts
    x = np.append(starts, len(axis.times)) * WIDTH / len(axis.times)
    shapes = []
    for kind, flags in bands:
        spans = [(x[a], x[b]) for a, b in runs(np.logical_or.reduceat(flags[axis.rows], starts))]
        if spans:
            edge = 0 if kind == "alarm" else HEIGHT
            wash = "".join(f"M{a:.1f} 0H{b:.1f}V{HEIGHT}H{a:.1f}z" for a, b in spans)
            mark = "".join(f"M{a:.1f} {edge}H{b:.1f}" for a, b in spans)
            shapes += [tag(f"path.wash.{kind}", d=wash), tag(f"path.mark.{kind}", d=mark)]
    return joined(shapes)


def _chart(
    kind: str,
    about: str,
    axis: Axis,
    height: Callable[[Floats], Floats],
    ticks: Floats,
    labels: list[str],
    bands: Bands,
    shapes: str,
    label: str = "",
) -> Html:
    grid = "".join(f"M0 {y}H{WIDTH}" for y in _y(height(ticks)))
    grid += "".join(f"M{WIDTH * share:.1f} 0V{HEIGHT}" for share, _ in axis.ticks())
    holes = np.unique(axis.holes() * WIDTH // len(axis.times))
    svg = canvas(
        about,
        tag("path.grid", d=grid),
        band_shapes(axis, bands),
        tag("path.hole", d="".join(f"M{x} 0V{HEIGHT}" for x in holes)) if len(holes) else "",
        shapes,
    )
    spans = (
        tag("span", text, style=f"bottom:{share:.1%}")
        for text, share in zip(labels, height(ticks), strict=True)
    )
    plot = tag("div.plot", svg, label)
    return tag(f"div.chart.{kind}", tag("div.scale", *spans), plot, axis.labels())


def _envelope(axis: Axis, values: Floats, height: Callable[[Floats], Floats]) -> str:
    """Return a path along each bucket's highest value and back along its lowest."""
    starts = axis.starts
    highs, lows = np.fmax.reduceat(values, starts), np.fmin.reduceat(values, starts)
    filled = np.flatnonzero(~np.isnan(highs))
    if not len(filled):
        return ""
    middles = (starts + np.append(starts[1:], len(values))) / 2 * WIDTH / len(values)
    # A slow sensor's readings are joined up, but not those on either side of an outage.
    steps = np.diff(filled)
    breaks = np.flatnonzero(steps > 5 * np.median(steps if len(steps) else 1)) + 1
    path = []
    for part in np.split(filled, breaks):
        xs = [f"{x:.4g}" for x in middles[part].round(1)]
        top = [f"{x} {y}" for x, y in zip(xs, _y(height(highs[part])), strict=True)]
        bottom = [f"{x} {y}" for x, y in zip(xs, _y(height(lows[part])), strict=True)]
        path.append(f"M{' '.join(top + bottom[::-1])}z")
    return "".join(path)


def _y(heights: Floats) -> Integers:
    return np.round(HEIGHT * (1 - heights)).astype(np.int64)


def _round_values(low: float, high: float) -> Floats:
    """Return two to four round values from `low` to `high`."""
    if high - low <= 1e-11 * abs(high) or high - low < 1e-300:
        return np.array([low])
    power = 10.0 ** math.floor(math.log10((high - low) / 4))
    for step in (10 * power, 5 * power, 2 * power, power):
        ticks = np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * step
        if len(ticks) >= 2:
            break
    return ticks
