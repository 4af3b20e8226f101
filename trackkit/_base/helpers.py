"""Other Python processes that lend a hand. Nothing waits for one, or fails if it does."""

import gc
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from trackkit._base.threads import work_alone

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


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

    outcomes, told = [], 0
    with ExitStack() as running:
        for process in [running.enter_context(helper(__name__)) for _ in range(helpers)]:
            threading.Thread(target=feed, args=(process,), daemon=True).start()
        for i, item in enumerate(items):
            with suppress(ValueError):
                untouched.remove(i)
            reply = packed.pop(i, None)
            outcomes.append(pickle.loads(reply) if reply else work(item))
            if (done := min(len(outcomes) + len(packed), len(items))) > told:
                progress(done - told)
                told = done
    return outcomes


def _serve() -> None:
    """An item that fails or warns is left to the first process, where the user hears of it."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    gc.set_threshold(200_000)
    work_alone()
    work = pickle.load(sys.stdin.buffer)
    while True:
        item, reply = pickle.load(sys.stdin.buffer), b""
        with suppress(Exception), warnings.catch_warnings(record=True) as warned:
            reply = cloudpickle.dumps(work(item))
        pickle.dump(b"" if warned else reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
