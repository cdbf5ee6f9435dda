"""Stops the package's threads when Python ends, as one inside gRPC could then crash the process."""

import atexit
import os
import threading
import time
from collections.abc import Callable

# Each thread, and the function that makes it end soon. A thread removes itself when it ends.
_running: dict[threading.Thread, Callable[[], object]] = {}


def start_thread(run: Callable[[], None], stop: Callable[[], object]) -> threading.Thread:
    def run_and_leave() -> None:
        try:
            run()
        finally:
            _running.pop(thread, None)

    thread = threading.Thread(target=run_and_leave, name="faltung", daemon=True)
    _running[thread] = stop
    thread.start()
    return thread


@atexit.register
def _stop_threads() -> None:
    threads = _running.copy()
    for stop in threads.values():
        stop()
    deadline = time.monotonic() + 1
    for thread in threads:
        if thread.is_alive():
            thread.join(deadline - time.monotonic())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_running.clear)
