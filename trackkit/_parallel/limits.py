"""TRACKKIT_THREADS as a limit on the threads of BLAS and polars too."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "POLARS_MAX_THREADS",
)


def stated_limit() -> int | None:
    given = os.environ.get("TRACKKIT_THREADS", "")
    return max(int(given), 1) if given.isdecimal() else None


def limit_libraries() -> None:
    """For the command, before NumPy and polars load and start their own pools."""
    if limit := stated_limit():
        os.environ.update(dict.fromkeys(_VARIABLES, str(limit)))


class _BlasLimit:
    """BLAS has one setting for the process, so the last estimator to finish restores it."""

    def __init__(self) -> None:
        self._lock, self._users, self._restore = threading.Lock(), 0, ExitStack()

    def enter(self, limit: int) -> None:
        with self._lock:
            if not self._users:
                self._restore.enter_context(_controller().limit(limits=limit, user_api="blas"))
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore.close()


_blas = _BlasLimit()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - SciPy has a BLAS of its own, which must be loaded to be seen.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def blas_limited() -> Iterator[None]:
    """For the library, whose host program keeps its own BLAS setting outside the block."""
    if (limit := stated_limit()) is None or os.environ.get("OPENBLAS_NUM_THREADS") == str(limit):
        yield
        return
    _blas.enter(limit)
    try:
        yield
    finally:
        _blas.leave()
