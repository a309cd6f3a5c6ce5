"""Reproduce the paper's six tables with calib's own code, for docs/method.md."""

import argparse
import math
import re
import tomllib
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from calib.calibrate import calibrate
from calib.simulation.plants import Scheme
from calib.simulation.runs import Noise, RunLengths, Scenario, run_lengths
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GlobalChoice
from edged.detect.local import LOCAL_KINDS

ARL0 = 1000
PUBLISHED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
_DOCS = Path(__file__).parents[1] / "docs"
_G = {"quantile": GlobalChoice()}
_SOFT = {
    f"b = {b:.2g}": GlobalChoice("soft-threshold", b=b) for b in (0.5, math.log(10), math.log(100))
}
COLUMNS = {
    "cusum": {**_G, "zou": GlobalChoice("zou"), **_SOFT},
    "adaptive": {**_G, **_SOFT},
    "nonparametric": {**_G, "max": GlobalChoice("max"), "sum": GlobalChoice("sum")},
}
# The paper has 2,500 runs of each. Its third example costs twenty times as much a run.
_RUNS = {("nonparametric", 100): 1500, ("nonparametric", 1000): 300}
_USUAL_RUNS = 2500
# A place below the first of these makes a stream t, and one from the second on makes it lognormal.
_T_BELOW, _LOGNORMAL_FROM = 0.2, 0.7


@dataclass(frozen=True)
class Cell:
    local: str
    size: int
    changed: int
    column: str
    ours: RunLengths
    published: float

    @property
    def judged(self) -> bool:
        """Table 6's first rows hang on a draw of distributions that the paper does not give."""
        return self.local != "nonparametric" or self.changed >= (8 if self.size == 100 else 20)

    @property
    def close(self) -> bool:
        gap = abs(self.ours.arl - self.published)
        if self.local == "nonparametric":
            return gap <= 0.12 * self.published
        return gap <= max(0.05 * self.published, 0.1)


def published_delays(local: str, size: int) -> dict[int, list[float]]:
    return {int(row): cells for row, cells in PUBLISHED[local][str(size)].items() if row != "h"}


@cache
def paper_bundle(local: str, size: int, choice: GlobalChoice) -> Bundle:
    return calibrate(LOCAL_KINDS[local](), size, ARL0, global_choice=choice, period_s=1, seed=0)


def delay(bundle: Bundle, changed: int, runs: int, first: float | None = None) -> RunLengths:
    """Run the paper's change for this bundle's local statistic. `first` is for `_mixed_noise`."""
    shift, spread = np.zeros(bundle.size), np.ones(bundle.size)
    if bundle.local.kind == "nonparametric":
        shifted = math.ceil(changed / 2)
        shift[:shifted], spread[shifted:changed] = 0.5, 1.5
        scenario = Scenario(shift, spread, partial(_mixed_noise, first), ranked=True)
    else:
        shift[:changed] = 0.5
        if bundle.local.kind == "adaptive":
            shift[1:changed:2] = -0.5
        scenario = Scenario(shift)
    random = np.random.default_rng([bundle.size, changed])
    found = run_lengths(Scheme.of(bundle), bundle.h, scenario, runs, 30 * ARL0, random)
    # Table 6 counts the steps after the first changed one. Tables 2 and 4 count that one too.
    return replace(found, arl=found.arl - 1) if scenario.ranked else found


def _mixed_noise(first: float | None, random: np.random.Generator, plants: int, size: int) -> Noise:
    """Half of a plant's streams are normal, a fifth t and the rest lognormal, drawn anew a run.

    `first` fixes the place of the first stream, and so its distribution.
    """
    place = random.permuted(np.tile(np.arange(size) / size, (plants, 1)), axis=1)
    if first is not None:
        place[:, 0] = first
    heavy, skewed = np.flatnonzero(place < _T_BELOW), np.flatnonzero(place >= _LOGNORMAL_FROM)

    def noise(steps: int) -> np.ndarray:
        values = random.standard_normal((steps, place.size), np.float32)
        values[:, heavy] = random.standard_t(2.5, (steps, heavy.size)) / math.sqrt(5)
        values[:, skewed] = np.expm1(values[:, skewed] / 2 - 0.125) / math.sqrt(math.expm1(0.25))
        return values

    return noise


def reproduce(local: str) -> tuple[str, list[Cell]]:
    """Return an example's two tables as Markdown, and the cells of the second."""
    columns, cells = COLUMNS[local], []
    limits = [f"| m | {' | '.join(columns)} |", "| ---: " * (len(columns) + 1) + "|"]
    delays = [f"| m | changed | {' | '.join(columns)} |", "| ---: " * (len(columns) + 2) + "|"]
    for size in (100, 1000):
        bundles = [paper_bundle(local, size, choice) for choice in columns.values()]
        pairs = zip(bundles, PUBLISHED[local][str(size)]["h"], strict=True)
        limits.append(f"| {size} | {' | '.join(f'{b.h:.2f} ({h:.2f})' for b, h in pairs)} |")
        runs = _RUNS.get((local, size), _USUAL_RUNS)
        for changed, published in published_delays(local, size).items():
            row = [
                Cell(local, size, changed, column, delay(bundle, changed, runs), theirs)
                for column, bundle, theirs in zip(columns, bundles, published, strict=True)
            ]
            cells += row
            delays.append(f"| {size} | {changed} | {' | '.join(map(_show, row))} |")
    number = 2 * list(COLUMNS).index(local) + 1
    judged = [cell for cell in cells if cell.judged]
    worst_error = max(cell.ours.se / cell.ours.arl for cell in judged)
    farthest = max((cell.ours.arl / cell.published - 1 for cell in judged), key=abs)
    verdict = (
        f"{sum(cell.close for cell in judged)} of {len(judged)} judged cells are within tolerance. "
        f"The farthest is {farthest:+.1%} from the paper, and our standard error is at most "
        f"{worst_error:.1%}."
    )
    parts = (f"Table {number}, limits:", "\n".join(limits), f"Table {number + 1}, delays:")
    return "\n\n".join((*parts, "\n".join(delays), verdict)), cells


def one_stream() -> str:
    """Return the first cell of Table 6 for each distribution that its stream may have had."""
    bundle = paper_bundle("nonparametric", 100, GlobalChoice())
    places = {"t": 0, "lognormal": _LOGNORMAL_FROM, "normal": _T_BELOW}
    found = {name: delay(bundle, 1, 1000, place) for name, place in places.items()}
    rows = (f"| {name} | {ours.arl:.0f} ± {ours.se:.0f} |" for name, ours in found.items())
    return "\n".join(("| the changed stream | delay |", "| --- | ---: |", *rows))


def _show(cell: Cell) -> str:
    text = f"{cell.ours.arl:.2f} ({cell.published:.2f})"
    return text if cell.close else f"**{text}**" if cell.judged else f"*{text}*"


def plot(cells: list[Cell], path: Path) -> None:
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    grid = figure.subplots(2, 3, sharex="row", sharey="row")
    names = dict.fromkeys(cell.column for cell in cells)
    colours = {name: f"C{index}" for index, name in enumerate(names)}
    for size, row in zip((100, 1000), grid, strict=True):
        for local, axes in zip(COLUMNS, row, strict=True):
            for column in COLUMNS[local]:
                own = [c for c in cells if (c.local, c.size, c.column) == (local, size, column)]
                changed = [cell.changed for cell in own]
                colour = colours[column]
                axes.loglog(changed, [c.ours.arl for c in own], label=column, lw=1.2, color=colour)
                dots = {"color": colour, "markersize": 4, "fillstyle": "none"}
                axes.plot(changed, [cell.published for cell in own], "o", **dots)
            axes.set(title=f"{local}, {size:,} streams", xlabel="changed streams")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter("{x:,.0f}")
            axes.grid(alpha=0.25)
            axes.legend(frameon=False)
        row[0].set_ylabel("mean delay in steps")
    figure.suptitle("Delay at ARL0 = 1,000. Lines are edged, circles are the paper.")
    figure.savefig(path, dpi=100)


def excerpt(tables: str) -> str:
    """Of the delays, keep those for 1, 10 and all changed streams, and each judged miss."""

    def shown(line: str) -> bool:
        row = re.match(r"\| (\d+) \| (\d+) \|", line)
        return not row or row[2] in ("1", "10", row[1]) or "**" in line

    return "\n".join(filter(shown, tables.split("\n")))


def with_section(page: str, name: str, text: str) -> str:
    """Replace what stands between the marker of this name and the next end marker."""
    marker = f"<!-- {name} -->\n"
    start = page.index(marker) + len(marker)
    return f"{page[:start]}{text}\n{page[page.index('<!-- end -->', start) :]}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/method.md and its plot")
    write, page, cells = parser.parse_args().write, _DOCS / "method.md", []

    def report(name: str, text: str) -> None:
        print(f"## {name}\n\n{text}\n", flush=True)
        if write:
            page.write_text(with_section(page.read_text("utf-8"), name, excerpt(text)), "utf-8")

    for local in COLUMNS:
        tables, found = reproduce(local)
        cells += found
        report(local, tables)
    report("one stream", one_stream())
    if write:
        plot(cells, _DOCS / "images" / "paper.png")


if __name__ == "__main__":
    main()
