"""`edged run`, up to the moment when the loop takes over."""

import gc
import os
from pathlib import Path

from edged import __version__
from edged.engine import warm_up
from edged.kernels.jit import compiled
from edged.service import log as logs
from edged.service.config import load_config
from edged.service.daemon import Daemon
from edged.service.log import log
from edged.service.memory import give_back, share_one_heap
from edged.service.setup import Setup, load_setup
from edged.service.signals import Signals
from edged.service.tally import Tally


def run(path: Path, signals: Signals) -> None:
    share_one_heap()
    config = load_config(path)
    logs.configure(config.log.level, config.log.format)
    kernels = _choose_kernels(config.jit, needed=bool(config.monitors))
    tally = Tally()
    setup = load_setup(config, tally.drop)
    log.info("starting", version=__version__, name=config.name, kernels=kernels)

    def reload() -> Setup:
        return _warmed(load_setup(load_config(path), tally.drop))

    daemon = Daemon(_warmed(setup), reload, tally, signals)
    del setup  # or its bundles would outlive a reload
    gc.freeze()  # a full collection would otherwise delay a step by a tenth of a second
    daemon.run()


def _choose_kernels(jit: bool, *, needed: bool) -> str:
    """Settle how the kernels run, and return it in words."""
    if not jit and "EDGED_JIT" not in os.environ:
        os.environ["EDGED_JIT"] = "false"
        compiled()
        del os.environ["EDGED_JIT"]  # or it would override the file at a reload
    if cache := os.environ.get("CACHE_DIRECTORY", "").partition(":")[0]:
        os.environ.setdefault("NUMBA_CACHE_DIR", cache)
    if not needed:  # to ask would load numba
        return "none, as there is no monitor"
    if compiled():
        return "compiled by numba"
    return "uncompiled, as numba is not installed" if jit else "uncompiled, as jit = false"


def _warmed(setup: Setup) -> Setup:
    """Compile now, so that no step has to wait for it while the watchdog runs."""
    for monitor in setup.monitors:
        warm_up(monitor.bundle)
    give_back()
    return setup
