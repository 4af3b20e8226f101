"""From observations to tracks: one for each id, in time order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.options import ReadOptions
from trackkit._ingest.observations import Observations
from trackkit._ingest.selection import check_ids, in_window
from trackkit._ingest.stamps import spread_out
from trackkit._ingest.track import CoordinateFrame, Track


def by_target(observations: Observations) -> Iterator[tuple[str | None, Array]]:
    """Each id that has any rows, with the indices of those."""
    target, labels = observations.target, observations.labels
    order = np.argsort(target, kind="stable")
    groups = np.split(order, np.searchsorted(target[order], np.arange(1, len(labels))))
    return ((label, rows) for label, rows in zip(labels, groups, strict=False) if len(rows))


def track_of(label: str | None, own: Observations, before: CoordinateFrame | None = None) -> Track:
    """From one target's observations, in time order. It goes on in the frame of those `before`."""
    plan, times = own.plan, own.times
    frame = CoordinateFrame(
        times.shown,
        plan.channels,
        times.unit,
        plan.reports,
        own.metadata,
        rows=own.rows,
        cues=own.cues,
    )
    if before:
        frame = replace(frame, plane=before.plane, unwinder=before.unwinder)
    return Track(label, times.t, own.values, frame)


def group(observations: Observations, options: ReadOptions, notes: list[str]) -> tuple[Track, ...]:
    """The tracks that the options ask for. Any sorting is told in the `notes`."""
    plan, times = observations.plan, observations.times
    check_ids(options, plan.id, [str(label) for label in observations.labels])
    tracks, unsorted, coarse, first = [], 0, False, times.t.min()
    for label, rows in by_target(observations):
        if options.ids and label not in options.ids:
            continue
        own = observations[rows] if len(rows) < len(observations) else observations
        if not plan.time:  # Each target counts its own rows.
            counted = slice(len(own))
            own = replace(own, times=replace(times, t=times.t[counted], shown=times.shown[counted]))
        elif backwards := int(np.count_nonzero(own.times.t[1:] < own.times.t[:-1])):
            own, unsorted = own[np.argsort(own.times.t, kind="stable")], unsorted + backwards
        if plan.time and (spread := spread_out(own)) is not own:
            own, coarse = spread, True
        if not (inside := in_window(own.times, first, options)).all():
            own = own[inside]
        if len(own):
            tracks.append(track_of(label, own))
    if not tracks:
        ends = (times.shown[pick(times.t)] for pick in (np.argmin, np.argmax))
        raise TrackkitError("no sample is in the window; the times run from {} to {}".format(*ends))
    if unsorted and not plan.channels.layout:  # Sensors may well be listed one by one.
        notes.append(f"sorted by time, which went backwards {count(unsorted, 'time')}")
    if coarse:
        notes.append("spread the rows that share a whole second evenly over it")
    return tuple(tracks)
