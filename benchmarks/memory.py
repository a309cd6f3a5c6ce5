"""The daemon's resident memory, as Linux counts it: at its start, while it runs, and at its most.

Run `python -m benchmarks.memory [TABLE]`. It takes about ten minutes, and needs Mosquitto.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.daemon import bare_numbers, memory_mb, rig, send
from benchmarks.learning import Aged, live
from benchmarks.tables import Rows, print_chosen
from edged.learn.store import MOST_ROWS
from tests.support.gateway import ALARM


def _megabytes(*sizes: float) -> list[str]:
    return [f"{size:.0f} MB" for size in sizes]


def learning() -> Rows:
    """A monitor with a full store, through one refit. An empty cache makes a start the first."""
    yield "Learning streams", "Start", "Peak at start", "Running", "With a refit"
    for size, starts in ((1000, ("first", "later", "without numba")), (50, ("first", "later"))):
        with TemporaryDirectory() as name:
            aged = Aged(size, Path(name, "aged")).live_to(MOST_ROWS - 100)
            cache = {"NUMBA_CACHE_DIR": str(Path(name, "cache"))}
            for start in starts:
                seen = live(aged, Path(name, start), start != "without numba", cache)
                sizes = _megabytes(seen["at_start"], seen["alone"], seen["together"])
                yield f"{size:,}", start, *sizes


def simulated() -> Rows:
    """A simulated `adaptive` bundle, through a fault in a tenth of its streams and its alarm."""
    yield "Simulated streams", "Start", "Peak at start", "Running", "In a fault"
    with rig(1000, 1.0):
        pass  # fills the cache
    for size, period_s, jit in ((1000, 1.0, True), (1000, 1.0, False), (100_000, 2.5, True)):
        with rig(size, period_s, "max_queued_messages 0", jit=jit) as one:
            at_start = memory_mb(one.pid, "VmHWM")
            Path(f"/proc/{one.pid}/clear_refs").write_text("5")  # resets the peak
            faulty = bare_numbers(size, 1, shifted=size // 10)
            for _ in range(100):
                send(one.port, faulty, size, min(2 * size, 40_000))
                if one.listener.payloads(ALARM):
                    break
            one.listener.wait_for(ALARM)
            one.status()
            sizes = _megabytes(at_start, memory_mb(one.pid, "VmRSS"), memory_mb(one.pid, "VmHWM"))
        yield f"{size:,}", "later" if jit else "without numba", *sizes


if __name__ == "__main__":
    print_chosen(__doc__, learning, simulated)
