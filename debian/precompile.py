"""Compile every kernel into the edged that this Python imports, or check that none is missing.

numba compiles a kernel for the types that it is called with, so both run each kind of monitor
through faults, gaps, commands, restores and refits. The check does so with other sizes and values.
"""

import argparse
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import edged
from edged.bundle import load_bundle, save_bundle, starting_bundle
from edged.detect.calibration import Bundle
from edged.detect.global_statistics import GLOBAL_KINDS, GlobalChoice
from edged.detect.local import LOCAL_KINDS
from edged.engine import warm_up
from edged.files import seal, unseal
from edged.incidents.commands import Command
from edged.incidents.settings import Rules, StreamRule
from edged.kernels.jit import PREBUILT, kernels_of
from edged.messages import Speaker
from edged.model.parameters import Parameters
from edged.refit.job import Job
from edged.reporter import Options, Reporter

_BUDGET_S, _PERIOD_S = 30 * 86400.0, 300.0
# Long enough for two refits, the second of which goes on from a model.
_STEPS, _FAULT, _RESTORE_AT = 600, slice(300, 360), (100, 330)
_RULES = (
    StreamRule(match="*1", high=1e3, min_change=0.1, invalid=(85.0,)),
    StreamRule(match="*2", kind="total"),
    StreamRule(match="*3", kind="angle", only_while="s0"),
)
_COMMANDS = {
    335: Command("ack"),
    340: Command("accept", ("s0",)),
    345: Command("shelve", ("*",), duration_s=1.0),
    350: Command("accept"),
    420: Command("pause"),
    425: Command("resume"),
    430: Command("reset"),
}


class _Refitter:
    """Pickles a job and its model, as the daemon and its refit's process do."""

    def start(self, job: Job) -> None:
        pass

    def finish(self, job: Job) -> Parameters:
        parameters, _ = pickle.loads(pickle.dumps(job, pickle.HIGHEST_PROTOCOL)).run()
        return Parameters.read(pickle.loads(pickle.dumps(parameters.write())))


def _monitors(
    fitted: Sequence[Bundle], sizes: Sequence[int], folder: Path
) -> Iterator[tuple[Bundle, int, bool]]:
    """Yield a bundle, its number of streams, and whether it learns."""
    nothing = starting_bundle(_BUDGET_S, _PERIOD_S, "UTC")
    yield from ((nothing, size, True) for size in sizes)
    for bundle in fitted:
        yield bundle, bundle.size, False
        if bundle.learnt:
            yield bundle, bundle.size + 1, True
    for local, kind, size in product(LOCAL_KINDS.values(), GLOBAL_KINDS, sizes):
        statistic, choice = local(), GlobalChoice(kind, dense_scale=1.0)
        simulated = replace(nothing, size=size, streams=None, learnt=None, global_choice=choice)
        pool = statistic.blank(1).astype(np.float32)
        save_bundle(replace(simulated, local=statistic, pool=pool), folder / "bundle")
        yield load_bundle(folder / "bundle"), size, False


def _run(bundle: Bundle, size: int, learns: bool, random: np.random.Generator) -> None:
    names = [f"s{slot}" for slot in range(size)]
    bundle = replace(bundle, streams=tuple(names[: bundle.size]))
    options = Options(Speaker("gateway", "plant"), Rules(streams=_RULES, learns=learns))
    values = random.normal(size=(_STEPS, size))
    values[_FAULT, :3] += 50
    values[random.random(values.shape) < 0.02] = values[400:, 4:6] = np.nan
    first_tick = round(bundle.end_time / bundle.period_s) + 1

    warm_up(bundle)
    reporter = Reporter(bundle, names, options, _Refitter())
    for step, row in enumerate(values):
        reporter.step(first_tick + step, row)
        if (command := _COMMANDS.get(step)) and (command.word != "ack" or reporter.open):
            reporter.engine.command(command, reporter.time or 0.0)
        if step in _RESTORE_AT:
            saved = unseal("engine", 1, seal("engine", 1, reporter.engine.snapshot()))
            reporter.engine.restore(saved)
    if reporter.upkeep and not bundle.size and not reporter.upkeep.refits:
        sys.exit(f"no refit of {size} streams was adopted")


def _kernels() -> dict[str, Any]:
    root = Path(edged.__file__).parent
    found: dict[str, Any] = {}
    for path in sorted(root.rglob("*.py")):
        if b"edged.kernels" in path.read_bytes():
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            found |= {f"{name}.{one.__name__}": one for one in kernels_of(import_module(name))}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["build", "check"])
    parser.add_argument("fitted", nargs="+", type=load_bundle, help="a bundle of each version")
    args = parser.parse_args()
    building = args.action == "build"
    # One stream, few, more than a refit takes at once, and enough for a radix sort.
    sizes = (1, 7, 2_000) if building else (2, 3, 129, 4_100)
    random = np.random.default_rng(int(building))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder  # empty, so that nothing comes from an earlier run
        if building:
            os.environ["NUMBA_CPU_NAME"] = "generic"
        for monitor in _monitors(args.fitted, sizes, Path(folder)):
            _run(*monitor, random)

    kernels = _kernels()
    if building:
        missing = [name for name, kernel in kernels.items() if not kernel.signatures]
        for kernel in kernels.values():
            import_module("edged.kernels.prebuilt").save(kernel, PREBUILT)
    else:
        missing = [
            f"{name}{types}" for name, one in kernels.items() for types in one.stats.cache_misses
        ]
    if missing:
        sys.exit("\n  ".join(["These kernels would be compiled on the gateway:", *missing]))
    print(f"{args.action}: all {len(kernels)} kernels are compiled")


if __name__ == "__main__":
    main()
