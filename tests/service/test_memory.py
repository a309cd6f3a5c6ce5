import platform

import pytest

from tests.support.daemon import Daemon, after
from tests.support.gateway import write_config


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has a heap a thread")
def test_the_threads_that_connect_and_save_leave_no_heaps_of_their_own(tmp_path, broker):
    list_heaps = "import atexit, ctypes; atexit.register(ctypes.CDLL(None).malloc_stats)"
    config = write_config(tmp_path, broker.port)
    with Daemon(config, {"OPENBLAS_NUM_THREADS": "1"}, after(list_heaps)) as daemon:
        daemon.wait_for_log("connected to the broker")
        daemon.stop()
        assert daemon.log.count("Arena ") == 1
