"""`Feed`: what `track --follow` does, for rows that a program has in hand."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import polars as pl

from trackkit._association.contract import DEFAULT_ASSOCIATOR, Associator
from trackkit._association.fit import Held
from trackkit._association.live import LiveLinker
from trackkit._base.errors import TrackkitError, notify
from trackkit._fitting.spec import ModelChoice, spec_from
from trackkit._formats.options import ReadOptions
from trackkit._ingest.counting import Counted
from trackkit._ingest.pushed import Pushed
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._parallel.limits import blas_limited
from trackkit._plugins.registry import chosen
from trackkit._recordings.job import Job
from trackkit._recordings.read import read_options
from trackkit._recordings.scene_feed import SceneFeed
from trackkit._recordings.targets import Targets

_HELD = ("sigma", "q", "jitter", "gate", "drift", "accuracy", "agility", "plain_noise")


class Feed:
    """Tracks rows as they arrive, with no hindsight: positions or readings, of one target or many.

    It needs no model, and learns the noise as it goes. A pickled or copied feed goes on exactly as
    the original does.

    Parameters
    ----------
    model, monitor, blend, update, ahead, covariance
        As for `Recording.track`.
    late : float, optional
        How many seconds late a row may come and still count; by default 30. A late row gets no
        estimate of its own.
    associate : bool, str or Associator
        The rows are unlabelled detections, whose ids are to be found. Their estimates come once
        the track is confirmed, and `delay` scans late; by default 2.
    **options
        Those of `read`, such as `sensors`; the parameters to hold, such as `sigma`, with those of
        `Recording.associate`; and the monitor's, such as `mtfa`.

    Examples
    --------
    >>> feed = Feed()
    >>> for t in range(5):
    ...     latest = feed.push({"time": t, "x": 3.0 * t, "y": 0.0})
    >>> round(latest["x_rate"][0])
    3
    """

    def __init__(
        self,
        *,
        model: ModelChoice = None,
        monitor: Monitor | str | None = DEFAULT_MONITOR,
        blend: bool = False,
        update: str = "joseph",
        ahead: float | None = None,
        covariance: bool = False,
        late: float | None = None,
        associate: Associator | str | bool = False,
        delay: int | None = None,
        **options: Any,
    ) -> None:
        reading = {f.name: options.pop(f.name) for f in fields(ReadOptions) if f.name in options}
        held = {name: options.pop(name, None) for name in _HELD}
        linker = None
        if associate:
            stated = {f.name: options.pop(f.name, held.get(f.name)) for f in fields(Held)}
            method = DEFAULT_ASSOCIATOR if associate is True else associate
            linker = LiveLinker(
                chosen("associator", Associator, method, {}), Held.of(stated), delay
            )
        elif delay is not None:
            raise TrackkitError("delay is for a feed with associate=True")
        job = Job(
            spec=spec_from(model, **held),
            monitor=resolve_monitor(monitor, options),
            update=update,
            blend=blend,
            ahead=ahead,
            covariance=covariance,
            late=late,
        )
        self._warn = Counted(_notify_each)
        self._pushed = Pushed(read_options(reading | {"unlabelled": bool(linker)}), self._warn)
        self._targets = SceneFeed(job, linker, self._warn) if linker else Targets(job, self._warn)
        self._blank = pl.DataFrame()

    def push(self, rows: Mapping[str, Any] | Any) -> pl.DataFrame:
        """The new estimates, as `--out` gives them, for one row or several: a mapping or a frame.

        The first rows must have every column. There may be no estimate yet, since readings wait for
        the others of their time.
        """
        with blas_limited():
            batch = self._pushed.batch(rows)
            return self._or_blank(self._targets.take(batch) if batch else None)

    def flush(self) -> pl.DataFrame:
        """The estimates of any rows that are still waiting, at the end of the feed."""
        table = self._targets.finish()
        self._warn.finish()
        return self._or_blank(table)

    def _or_blank(self, table: pl.DataFrame | None) -> pl.DataFrame:
        if table is None:
            return self._blank.clone()
        self._blank = table.clear()
        return table


def _notify_each(notes: list[str]) -> None:
    for note in notes:
        notify(note)
