"""Timing, and reporting a figure against its target."""

import os
import time
from pathlib import Path

DATA = Path(os.environ.get("TRACKKIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
ONE_THREAD = dict.fromkeys(["TRACKKIT_THREADS", "POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], "1")
EXAMPLE = Path(__file__).parents[1] / "plugins" / "example" / "trackkit_example.py"


def seconds(work, repeats=7):
    """The best time of several calls, after one that is not counted."""
    work()
    return min(once(work) for _ in range(repeats))


def once(work):
    """The processor time of one call."""
    began = time.process_time()
    work()
    return time.process_time() - began


def report(what, value, at_least=None, at_most=None, detail=""):
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<62}{value:>9.3g}  {verdict:<24}{detail}".rstrip(), flush=True)


def compare(what, first, second, samples=200_000, turns=15, **target):
    """Report the first's best time over the second's. They take turns, to share the same load."""
    one, other = map(min, zip(*((once(first), once(second)) for _ in range(turns)), strict=True))
    detail = ", ".join(f"{1e6 * time / samples:.3g}" for time in (one, other))
    report(what, one / other, **target, detail=f"{detail} µs a sample")


def have_data():
    if not DATA.is_dir():
        print("The real recordings are absent; TRACKKIT_DATA names their folder.")
    return DATA.is_dir()
