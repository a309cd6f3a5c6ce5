"""Set `--global combined` beside the best column of the paper's Table 4, and beside gridcp.

The setting is Table 4's. The row with no changed stream is the measured ARL0. gridcp runs its
`max-sum` CUSUM, calibrated by its own routine to the same ARL0. It takes about 7 minutes of CPU.
"""

import numpy as np
from gridcp import GridDetector
from gridcp.calibration import calibrate_threshold_arl
from gridcp.scores import CUSUM

from benchmarks.paper import ARL0, delay, paper_bundle, published_delays
from benchmarks.tables import Rows, print_table
from edged.detect.global_statistics import GlobalChoice

_RUNS = 10_000
_GRIDCP_STREAMS, _GRIDCP_RUNS = 100, 400
# gridcp learns the healthy mean from the stream itself, so it gets these steps before a change.
_GRIDCP_HEALTHY_STEPS = 500


def gridcp_delays(rows: list[int]) -> dict[int, float]:
    """Return the mean run length for each number of changed streams, 0 among them."""
    size, random = _GRIDCP_STREAMS, np.random.default_rng(0)
    score = CUSUM(n_features=size, aggregation="max-sum", enable_penalty=False)
    threshold = calibrate_threshold_arl(
        score,
        target_arl=ARL0,
        n_paths=_GRIDCP_RUNS,
        pre_sampler=lambda rng: rng.standard_normal(size),
        rng=1,
        parallel=False,
        resimulate_combined_threshold=True,
    )
    detector = GridDetector(score=score, threshold=threshold)

    def run(state, changed: int, longest: int = 30 * ARL0):
        shift = 0.5 * (np.arange(size) < changed)
        for step in range(1, longest + 1):
            state, output = detector.update(state, random.standard_normal(size) + shift)
            if output["alarm"]:
                return step, None
        return longest, state

    healthy, starts = [], []
    while len(starts) < _GRIDCP_RUNS:
        steps, state = run(detector.init_state(), 0, _GRIDCP_HEALTHY_STEPS)
        if state is not None:
            starts.append(state)
            steps += run(state, 0)[0]
        healthy.append(steps)
    delays = {k: float(np.mean([run(state, k)[0] for state in starts])) for k in rows}
    return {0: float(np.mean(healthy)), **delays}


def compare() -> Rows:
    yield "m", "changed", "`combined`", "best of Table 4", "ratio", "gridcp"
    for size in (100, 1000):
        bundle = paper_bundle("adaptive", size, GlobalChoice("combined"))
        published = published_delays("adaptive", size)
        peer = gridcp_delays(list(published)) if size == _GRIDCP_STREAMS else {}
        beside = {changed: f"{steps:.{2 if changed else 0}f}" for changed, steps in peer.items()}
        healthy = delay(bundle, 0, _RUNS * 20 // size)
        yield size, 0, f"{healthy.arl:.0f} ± {healthy.se:.0f}", "", "", beside.get(0, "")
        for changed, columns in published.items():
            ours, best = delay(bundle, changed, _RUNS).arl, min(columns)
            figures = f"{ours:.2f}", f"{best:.2f}", f"{ours / best:.3f}"
            yield size, changed, *figures, beside.get(changed, "")


if __name__ == "__main__":
    print_table(compare())
