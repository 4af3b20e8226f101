"""The pool of processes, or a Dask cluster in its place. Results come back in order."""

import itertools
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle

from trackkit._base.errors import TrackkitError
from trackkit._parallel.threads import work_alone
from trackkit._plugins.registry import registry

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[int], None]  # Told how many more pieces are finished.

# No more pieces than this are in flight, so that memory does not grow with their number.
_IN_FLIGHT = 128


def ordered_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], executor: Executor | None
) -> Iterator[Outcome]:
    """`map(work, items)` on the executor, whose workers get this process's added plugins."""
    if executor is None:
        yield from map(work, items)
        return
    if isinstance(executor, ThreadPoolExecutor):
        return (yield from _in_order(executor.submit(work, item) for item in items))
    # Plain pickle cannot carry a lambda, or a class that a script or a notebook defines.
    plugins, task = cloudpickle.dumps(registry().added), cloudpickle.dumps(work)
    submitted = (executor.submit(_in_worker, plugins, task, cloudpickle.dumps(i)) for i in items)
    yield from map(pickle.loads, _in_order(submitted))


def _in_order(submitted: Iterator[Future[Outcome]]) -> Iterator[Outcome]:
    pending: deque[Future[Outcome]] = deque()
    try:
        pending.extend(itertools.islice(submitted, _IN_FLIGHT))
        while pending:
            yield pending.popleft().result()
            pending.extend(itertools.islice(submitted, 1))
    except BrokenExecutor as error:
        raise TrackkitError(f"a worker process died: {error}") from None
    finally:
        for future in pending:
            future.cancel()


def _in_worker(plugins: bytes, work: bytes, item: bytes) -> bytes:
    # The work stays packed until the plugins that it may name are there.
    registry().adopt(plugins)
    work_alone()
    return cloudpickle.dumps(pickle.loads(work)(pickle.loads(item)))


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends us.
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A parent that is killed cannot end its workers, so each watches for that."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


@contextmanager
def executor_for(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """What `--jobs` or `--scheduler` asks for; None for this process alone."""
    if scheduler:
        with _dask_client(scheduler) as client:
            yield client.get_executor(pure=False)
    elif jobs and jobs > 1:
        jobs = min(jobs, 4 * (os.cpu_count() or 1))
        others = set(multiprocessing.active_children())  # The host program's own.
        # Forking is unsafe once polars or BLAS have threads.
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
        try:
            yield pool
        except BaseException:
            for child in set(multiprocessing.active_children()) - others:
                child.terminate()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield None


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise TrackkitError(
            "--scheduler needs Dask; install trackkit with its extra `dask`"
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TrackkitError(f"cannot reach a Dask scheduler at {address}: {error}") from None
