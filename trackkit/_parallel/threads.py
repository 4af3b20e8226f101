"""The pool of threads. Results are the same for any number of them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from trackkit._parallel.limits import stated_limit

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_MOST = 16  # Each thread holds a piece's working memory, and all share Python's one lock.
_own = threading.local()


def thread_count() -> int:
    """One for each core, or as TRACKKIT_THREADS says. A worker of either pool gets one."""
    if getattr(_own, "alone", False):
        return 1
    if limit := stated_limit():
        return limit
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST)


def work_alone() -> None:
    """Mark this thread as a worker, so that it starts no threads of its own."""
    _own.alone = True


@contextmanager
def threads(pieces: int, most: int | None = None) -> Iterator[Map]:
    """A parallel `map` for this many pieces of work, which keeps only a few results ahead.

    `most` overrides `thread_count`.
    """
    if (count := min(most or thread_count(), pieces)) < 2:
        yield map
        return
    pool = ThreadPoolExecutor(count, "trackkit", work_alone)

    def each(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        pending: deque[Future[Any]] = deque()
        for item in items:
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > 4 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    try:
        yield each
    finally:
        pool.shutdown(cancel_futures=True)
