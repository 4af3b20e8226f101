"""Using the cores of this machine. The results are the same for any number of them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_MOST = 16  # Each thread holds a piece's working memory, and all share Python's one lock.
_own = threading.local()


def thread_count() -> int:
    """One for each core, or as TRACKKIT_THREADS says. Work that is already shared out gets one."""
    if getattr(_own, "alone", False):
        return 1
    if (given := os.environ.get("TRACKKIT_THREADS", "")).isdecimal():
        return max(int(given), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST)


def work_alone() -> None:
    _own.alone = True


@contextmanager
def threads(pieces: int) -> Iterator[Map]:
    """A `map` for so many pieces of work, which keeps only a few of its results ahead."""
    if (count := min(thread_count(), pieces)) < 2:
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


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do this on another core, if there is one, for what it leaves in its caches."""
    with ThreadPoolExecutor(1, "trackkit", work_alone) as pool:
        if thread_count() > 1:
            pool.submit(work)
        yield


class once(Generic[Value]):
    """`functools.cached_property`, without the lock that all instances share in Python 3.11."""

    def __init__(self, find: Callable[[Any], Value]) -> None:
        self._find, self.__doc__ = find, find.__doc__

    def __get__(self, instance: Any, owner: type) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        vars(instance)[self._find.__name__] = value = self._find(instance)
        return value
