"""The engine that tracks one target, for a file and for a feed.

A feed's model is fitted again whenever its count of steps has doubled, on the latest steps alone,
which are then tracked again. A file is a feed that comes in one batch, and that may have been
fitted beforehand.
"""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from trackkit._filter.result import Result, joined
from trackkit._formats.text.lines import Warn
from trackkit._ingest.track import Track
from trackkit._models.kinematic import constant_velocity
from trackkit._recordings.estimator import Estimator, Rows, RowTracker, Tracked
from trackkit._recordings.past import WINDOW, Past
from trackkit._recordings.replay import Replay
from trackkit._results.track_estimate import TrackEstimate

_FIRST_WATCHED = 32  # Before so many steps, the noise is too unsure to raise an alarm by.


class Follower:
    """The state of one target."""

    def __init__(self, estimator: Estimator, warn: Warn | None = None) -> None:
        self._estimator, self._warn = estimator, warn
        self._fit: Any = None
        self._tracker: RowTracker | None = None
        self._past, self._replay = Past(estimator.steps), Replay()
        self._next_fit, self._watched = 1.0, False
        self._changed = math.inf  # The earliest time of the late rows that are yet to be tracked.
        self._told: deque[str] = deque(maxlen=100)

    def whole(self, track: Track) -> TrackEstimate:
        """The estimate of a file's track."""
        estimator = self._estimator
        rows = estimator.rows_of(track)
        if estimator.learns(rows) and not estimator.fits_beforehand():
            return self._estimate(track, self._follow(rows))
        self._fit = estimator.fit(rows)
        tracked = estimator.tracker(self._fit, watched=True, from_start=True).take(rows)
        return self._estimate(track, [tracked])

    def take(self, track: Track) -> TrackEstimate:
        """The estimate of a feed's next rows. An onset that lies before them is negative."""
        return self._estimate(track, self._follow(self._estimator.rows_of(track)))

    def insert(self, late: Track) -> None:
        """Rows that came after later ones. They get no estimate, and count in those to come."""
        rows = self._estimator.rows_of(late)
        self._past.insert(rows)
        self._changed = min(self._changed, float(rows.seconds[0]))
        if self._fit is not None and len(self._estimator.outgrown(self._fit, rows)):
            self._next_fit = 0.0

    def finish(self) -> None:
        """Say what is left to say of a feed that ended before it was watched."""
        if self._fit is not None:
            self._tell(self._estimator.warnings(self._fit))

    def _follow(self, rows: Rows) -> list[Tracked]:
        """Track the rows in pieces, each of which ends before the next fit is due."""
        found, starts, step = [], self._estimator.steps(rows), 0
        while step < len(starts) - 1:
            end = self._next_due(rows, starts, step)
            if end == step:
                self._refit(rows[starts[step] : starts[step + 1]])
                end = max(self._next_due(rows, starts, step), step + 1)
            elif self._changed < math.inf:
                self._tracker = self._replay.tracker(self._past, self._changed, self._new_tracker)
            assert self._tracker
            piece = rows[starts[step] : starts[end]]
            tracked = self._with_evidence(self._tracker.take(piece))
            if self._watched:
                self._tell(list(tracked.notes))
            found.append(tracked._replace(result=self._replay.to_tell(tracked.result)))
            self._past.append(piece)
            step, self._changed = end, math.inf
        return found

    def _next_due(self, rows: Rows, starts: Any, step: int) -> int:
        """The first step from `step` on that needs a new fit, or else the count of steps."""
        due = int(min(step + max(self._next_fit - self._past.count - 1, 0), len(starts) - 1))
        if due > step and len(
            new := self._estimator.outgrown(self._fit, rows[starts[step] : starts[due]])
        ):
            return int(np.searchsorted(starts, starts[step] + new.min(), side="right")) - 1
        return due

    def _refit(self, latest: Rows) -> None:
        """Fit to the past and the `latest` step, and track the past again."""
        estimator, count = self._estimator, self._past.count + 1
        known = self._past.since(-math.inf, latest)
        self._fit = estimator.fit(known, self._fit)
        self._watched = count >= _FIRST_WATCHED or not estimator.needs_fit
        self._tracker = self._new_tracker()
        self._replay.forget_checkpoint()
        if len(known) > len(latest):
            self._tracker.take(known[: -len(latest)])
        interval = min(count, estimator.longest_interval) if estimator.learns(known) else np.inf
        self._next_fit = count + interval
        if self._watched:
            self._tell(estimator.warnings(self._fit))

    def _new_tracker(self) -> RowTracker:
        return self._estimator.tracker(self._fit, self._watched, self._past.count < WINDOW)

    def _tell(self, notes: list[str]) -> None:
        """Each thing once, though its figures change from fit to fit."""
        for note in notes:
            if (subject := note.partition(" by ")[0]) not in self._told and self._warn:
                self._told.append(subject)
                self._warn([note])

    def _with_evidence(self, tracked: Tracked) -> Tracked:
        """With zeros for the evidence that the job asks for and this piece lacks."""
        job, result = self._estimator.job, tracked.result
        asked = {"statistic": bool(job.monitor), "maneuver_probability": job.blend}
        blank: dict[str, Any] = {
            name: np.zeros(len(result))
            for name, on in asked.items()
            if on and getattr(result, name) is None
        }
        return tracked._replace(result=replace(result, **blank)) if blank else tracked

    def _estimate(self, track: Track, pieces: list[Tracked]) -> TrackEstimate:
        tracked = pieces[0]
        if len(pieces) > 1:
            altitudes = [piece.altitude for piece in pieces if piece.altitude]
            names = [piece.outlier_names for piece in pieces if piece.outlier_names is not None]
            tracked = Tracked(
                _joined([piece.result for piece in pieces]),
                _joined(altitudes) if altitudes else None,
                np.concatenate(names) if names else None,
            )
        job, found = self._estimator.job, self._estimator.estimate(track, self._fit, tracked)
        return replace(found, ahead=job.ahead, covariance=job.covariance)


def _joined(results: list[Result]) -> Result:
    """Where the fits differ in their kind of model, each state is cut to position and rate."""
    if len({result.model.n for result in results}) == 1:
        return joined(results)
    model, cut = constant_velocity(results[0].model.m), []
    for result in results:
        motion: Any = result.model.motion
        H = np.stack([motion.position, motion.rate], axis=1).reshape(model.n, -1)
        cut.append(replace(result, x=result.x @ H.T, P=H @ result.P @ H.T, model=model))
    return joined(cut)
