"""Work on all cores, in such a way that Ctrl-C stops it at once."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import TypeVar

from wattleft_tools.files import discard_drafts
from wattleft_tools.toolchain.runtimes.local import kill_children

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_LOOK_S = 0.05  # polars handles Ctrl-C in a way that does not wake a waiting thread
_GRACE_S = 0.3
_INTERRUPTED = 130


def in_threads(
    work: Callable[[_Job], _Result], jobs: list[_Job], stopping: threading.Event, before_exit: Callable[[], None]
) -> list[_Result]:
    """`work` must raise soon after `stopping` is set. If it is deep in a library at Ctrl-C, the process ends here."""
    pool = ThreadPoolExecutor(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count())
    futures: list[Future[_Result]] = []
    try:
        futures += (pool.submit(work, job) for job in jobs)
        while True:
            done, waiting = wait(futures, _LOOK_S, FIRST_EXCEPTION)
            for future in done:
                future.result()  # raises what it raised
            if not waiting:
                return [future.result() for future in futures]
    except KeyboardInterrupt:
        stopping.set()
        try:
            kill_children()
            wait([future for future in futures if not future.cancel()], _GRACE_S)
        finally:
            if any(future.running() for future in futures):
                before_exit()
                discard_drafts()
                os._exit(_INTERRUPTED)
        raise
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
