"""Does one job for many items on all cores, and gives the results in the items' order."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from los_relay_search.terminal_text import escaped

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_LARGEST_CHUNK = 10
_job_of_worker: list[Callable[[Any], Any]] = []


def map_in_order(
    job: Callable[[Item], Answer], items: Sequence[Item], label: str, jobs: int | None = None
) -> Iterator[Answer]:
    """Yield `job(item)` for each item, with a progress bar on a terminal."""
    workers = min(jobs or len(os.sched_getaffinity(0)), len(items))
    bar = {"desc": escaped(label), "total": len(items), "unit": "pair", "disable": None}
    bar |= {"leave": False, "file": getattr(sys.stderr, "stream", sys.stderr)}  # It needs \r.
    if workers <= 1:
        yield from tqdm(map(job, items), **bar)
        return
    # Forking hands over the city and any registered strategy without pickling them.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, (job,))
    chunk = max(min(len(items) // (50 * workers), _LARGEST_CHUNK), 1)
    try:
        yield from tqdm(pool.map(_work, items, chunksize=chunk), **bar)
    finally:
        pool.shutdown(cancel_futures=True)


def _start(job: Callable[[Any], Any]) -> None:
    _job_of_worker.append(job)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C for all.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(item: object) -> Any:  # noqa: ANN401
    return _job_of_worker[0](item)
