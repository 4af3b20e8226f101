"""The garbage collector's pace, in the processes that are trackkit's own."""

import atexit
import gc


def collect_seldom() -> None:
    """The libraries make a million objects that live to the end. Searching those for garbage,
    while they load and again on the way out, would take a quarter of a short run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
