"""Fixes that come several times a second, and are stamped with whole seconds."""

from dataclasses import replace

import numpy as np

from trackkit._base.samples import elapsed, later
from trackkit._ingest.observations import Observations

_FEWEST_STAMPS = 5
_PROGRESS = 0.5  # Of that which even spacing implies. Fixes of one moment make none.


def spread_out(own: Observations) -> Observations:
    """One target's rows, evenly spaced within each second if they advance along the track in it."""
    times = own.times
    if own.plan.channels.space == "none" or own.plan.channels.layout or times.unit != "s":
        return own
    seconds, first, counts = np.unique(elapsed(times.t), return_index=True, return_counts=True)
    usual, dated = float(np.median(counts)), times.t.dtype.kind == "M"
    if usual < 2 or len(seconds) < _FEWEST_STAMPS or (seconds % 1).any():
        return own
    if np.median(np.diff(seconds)) != 1 or not (dated or np.array_equal(times.t, times.shown)):
        return own
    z = own.values[:, :2]
    means = np.add.reduceat(z, first) / counts[:, None]
    steps, within = (means[2:] - means[:-2]) / 2, (z[first + counts - 1] - z[first])[1:-1]
    expected = np.nansum(steps**2 * (1 - 1 / counts[1:-1, None]))
    if not np.nansum(within * steps) > _PROGRESS * expected:
        return own
    # A log begins and ends within a second, so those two may have only some of their rows.
    slots, begins = counts.astype(float), first.astype(float)
    slots[[0, -1]] = np.maximum(slots[[0, -1]], usual)
    begins[0] -= slots[0] - counts[0]
    share = (np.arange(len(own)) - begins.repeat(counts)) / slots.repeat(counts)
    t = later(times.t[0], seconds.repeat(counts) + share)
    return replace(own, times=replace(times, t=t, shown=t))
