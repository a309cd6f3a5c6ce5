"""The process of one refit: a job on standard input, and its model on standard output."""

import os
import pickle
import sys
from contextlib import suppress

import numpy as np

from edged.model.forecasts import Forecasts
from edged.model.parameters import Parameters
from edged.service.child import end_with_the_daemon, go_first_if_memory_runs_out
from edged.service.memory import give_back, shun_unused_modules

_NICENESS = 10


def main() -> int:
    with suppress(OSError, AttributeError):
        os.nice(_NICENESS)
    go_first_if_memory_runs_out()
    shun_unused_modules()
    try:
        job = pickle.load(sys.stdin.buffer)
        end_with_the_daemon()
        _load_kernels()
        parameters, lost = job.run()
    except Exception as error:
        print(repr(error), end="")
        return 1
    pickle.dump((parameters.write(), lost), sys.stdout.buffer)
    return 0


def _load_kernels() -> None:
    """First, so that the compiler's memory is given back before the store takes its own."""
    Forecasts(Parameters.unknown(1)).take(np.zeros((1, 1)), np.zeros(1), np.ones(1))
    give_back()


if __name__ == "__main__":
    sys.exit(main())
