"""Other Python processes that lend a hand. Nothing waits for one, or fails if it does."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import cloudpickle

from trackkit._base.garbage import collect_seldom
from trackkit._base.threads import work_alone

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_may_fork = ContextVar("may_fork", default=False)


@contextmanager
def forking() -> Iterator[None]:
    """Let helpers be copies of this process, which have nothing to import. Only for the command:
    a copy keeps every lock that another thread held, and a user's program may have any."""
    token = _may_fork.set(sys.platform == "linux")
    try:
        yield
    finally:
        _may_fork.reset(token)


@contextmanager
def helper(module: str, *arguments: object) -> Iterator["subprocess.Popen[bytes] | None"]:
    """A process that runs this module until the block ends. None if there can be no such thing."""
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    process, pipe, nowhere = None, subprocess.PIPE, subprocess.DEVNULL
    # Where Python is part of another program, its executable would start that again.
    if Path(sys.executable or "").name.lower().startswith("python"):
        with suppress(OSError):
            process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=nowhere, env=environment
            )
    try:
        yield process
    finally:
        if process:
            process.kill()
            with suppress(OSError), process:
                pass


class _Pipes(NamedTuple):
    stdin: IO[bytes]
    stdout: IO[bytes]


@contextmanager
def _copy() -> Iterator[_Pipes | None]:
    """Like `helper(__name__)`. One that hangs on a lock does no harm, as none is waited for."""
    (asked, ask), (hear, answer), child = os.pipe(), os.pipe(), None
    with suppress(OSError), warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if child == 0:
        try:
            os.close(ask)
            os.close(hear)
            os.dup2(asked, 0)
            os.dup2(answer, 1)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            _serve()
        finally:
            os._exit(0)
    os.close(asked)
    os.close(answer)
    pipes = _Pipes(os.fdopen(ask, "wb"), os.fdopen(hear, "rb"))
    try:
        yield pipes if child else None
    finally:
        with suppress(OSError), pipes.stdin, pipes.stdout:
            if child:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def helped_map(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    helpers: int,
    progress: Callable[[int], None],
) -> list[Outcome]:
    """`map(work, items)`. This process begins at the front, and the helpers at the back."""
    untouched, packed = deque(range(len(items))), dict[int, bytes]()

    def feed(process: Any) -> None:
        with suppress(Exception):  # The items have run out, or the process has ended.
            cloudpickle.dump(work, process.stdin)
            while True:
                cloudpickle.dump(items[i := untouched.pop()], process.stdin)
                process.stdin.flush()
                if reply := pickle.load(process.stdout):
                    packed[i] = reply

    # A copy is made after the first item, which loads all that the others need.
    start, when = (_copy, 1) if _may_fork.get() else (partial(helper, __name__), 0)
    outcomes, told = [], 0
    with ExitStack() as running:
        for i, item in enumerate(items):
            with suppress(ValueError):
                untouched.remove(i)
            if i == when:
                for process in [running.enter_context(start()) for _ in range(helpers)]:
                    threading.Thread(target=feed, args=(process,), daemon=True).start()
            reply = packed.pop(i, None)
            outcomes.append(pickle.loads(reply) if reply else work(item))
            if (done := min(len(outcomes) + len(packed), len(items))) > told:
                progress(done - told)
                told = done
    return outcomes


def _serve() -> None:
    """An item that fails or warns is left to the first process, where the user hears of it."""
    requests, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    logging.disable()
    collect_seldom()
    work_alone()
    work = pickle.load(requests)
    while True:
        item, reply = pickle.load(requests), b""
        with suppress(Exception), warnings.catch_warnings(record=True) as warned:
            reply = cloudpickle.dumps(work(item))
        pickle.dump(b"" if warned else reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
