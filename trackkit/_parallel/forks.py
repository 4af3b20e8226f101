"""Refusing, in a forked child, the work that would hang there.

A fork copies polars' pool without its threads, so the child would wait on them for ever.
"""

import os

from trackkit._base.errors import TrackkitError

_pool_owner: int | None = None  # The process in which polars' threads were started.


def use_polars_threads() -> None:
    """Call before reading or writing a table."""
    global _pool_owner
    _pool_owner = _pool_owner or os.getpid()
    if _pool_owner != os.getpid():
        raise TrackkitError(
            "this process was forked after its parent read or wrote a table, and polars would hang "
            'here; start workers with multiprocessing.get_context("spawn"), or use jobs='
        )
