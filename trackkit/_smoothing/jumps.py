"""The default smoother, which bends where the motion changed and reports those changes.

The model names the estimator: the average over histories, or the reweighted smoother. A position is
smoothed at its fixes alone, so that the times asked for between them change nothing.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, ClassVar

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.numerics import any_in_row
from trackkit._base.samples import typical_step
from trackkit._base.types import Array
from trackkit._blending.modes import Modes
from trackkit._models.fitted import FittedModel, estimator_of, revised, unwatched
from trackkit._models.linear import LinearModel, per_sample, with_matrices
from trackkit._motion.between import between
from trackkit._motion.limits import PAUSE
from trackkit._motion.maneuvers import Maneuvers
from trackkit._parallel.progress import listening
from trackkit._parallel.threads import threads
from trackkit._smoothing.channels import smooth_by_channel
from trackkit._smoothing.contract import Record, Smoothed, Smoother
from trackkit._smoothing.events import worth_telling
from trackkit._smoothing.histories import smooth_by_histories
from trackkit._smoothing.pieces import Findings, Piece
from trackkit._smoothing.reweighted import smooth_reweighted
from trackkit._smoothing.rts import smooth_plainly

# A long record is smoothed in pieces with these margins, which bounds the working memory.
_PIECE, _MARGIN = 10_000, 400
_DRAWS, _LONG_DRAWS, _LONG = 24, 8, 3000  # Histories averaged, up to and past _LONG samples.
_FEWEST = 5  # The fewest samples that can show a change. With fewer, the RTS smoother serves.
_LEAST_CHANGE = 0.7  # In m/s: the least change of velocity that is reported on the globe.


@dataclass(kw_only=True)
class Jumps(Smoother):
    """Bends where the motion changed and nowhere else, and reports those changes."""

    _linearised: ClassVar[bool] = True
    draws: Annotated[int | None, "how many histories are averaged; by default 24, or 8 if long"] = (
        None
    )

    def __post_init__(self) -> None:
        if self.draws is not None and not 1 <= self.draws <= 10_000:
            raise TrackkitError(f"draws must be 1 to 10,000, got {self.draws}")

    def smooth(self, record: Record) -> Smoothed:
        short = _is_too_short(record.t, record.z)
        model = record.model if short else record.maneuvering_model
        return smooth_by_channel(record, model, self._smooth, tell=True)

    def _smooth(self, record: Record, model: LinearModel) -> Smoothed:
        if _is_too_short(record.t, record.z):
            return _without_changes(record, model)
        if model.motion.maneuvers == Maneuvers() and estimator_of(model) == "histories":
            return _without_changes(record, model)
        if isinstance(model, FittedModel) and "gate" in model.stated and model.gate < math.inf:
            found = self._within_gate(record, model)
        else:
            found = self._findings(record, model, record.z)
        events, of_readings = found.events, record.reports.H is not None
        if model.sensor.faults.jumps or (of_readings and model.n == 2 * model.m):
            v_std = np.sqrt(np.abs(found.P[:, 1, 1] + found.P[:, 3, 3]) / 2)
            least = _LEAST_CHANGE * model.motion.limits.metres
            events = worth_telling(events, found.x[:, 1::2], v_std, least)
        outlier = found.outlier | record.reports.disowned(record.z)
        flags = outlier, found.stale, found.maneuver
        return Smoothed(found.x, found.P, model, events, *flags, sensor_jump=found.jump)

    def _within_gate(self, record: Record, model: FittedModel) -> Findings:
        """Smooth twice: the user's gate, about the first path, decides the outliers."""
        with listening(lambda _: None):
            first = self._findings(record, model, record.z)
        residual = np.nan_to_num(record.z - first.x @ model.H.T)[:, :, None]
        V = record.reports.scaled(model.R) + model.H @ first.P @ model.H.T
        outlier = (residual.mT @ np.linalg.solve(V, residual))[:, 0, 0] > model.gate
        outlier &= ~first.stale
        if _is_too_short(record.t, z := np.where(outlier[:, None], np.nan, record.z)):
            raise TrackkitError(f"the gate of {model.gate:g} rejects nearly every sample")
        maneuvers = model.maneuvers and replace(model.maneuvers, outliers=0.0)
        ungated = with_matrices(
            revised(model, gate=math.inf, maneuvers=maneuvers), R=model.R, B=model.B
        )
        found = self._findings(record, ungated, z)
        return found._replace(outlier=outlier | found.outlier)

    def _findings(self, record: Record, model: LinearModel, z: Array) -> Findings:
        t, N, seen = record.t, len(z), any_in_row(~np.isnan(z))
        u, dt = model.motion.controls(record.u, N, model.dt), model.dt or typical_step(t)
        seen[0] |= record.P0 is not None  # A stated start is that of the first row.
        fixes = (
            np.flatnonzero(record.reports.informed(seen))
            if model.sensor.faults.jumps
            else np.arange(N)
        )
        draws = self.draws or (_DRAWS if len(fixes) <= _LONG else _LONG_DRAWS)

        def smoothed(bounds: tuple[int, int, int]) -> Findings:
            first = max((start := bounds[1]) - _MARGIN, bounds[0])
            rows = fixes[first : min(start + _PIECE + _MARGIN, bounds[2])]
            own = with_matrices(model, **{name: A[rows] for name, A in per_sample(model).items()})
            piece = Piece(
                modes=Modes(own, dt),
                t=t[rows],
                z=z[rows],
                u=u if u is None else u[rows],
                prior=model.motion.prior(*(() if first else (record.x0, record.P0))),
                reports=record.reports[rows],
                compass=record.compass,
            )
            # The reweighted smoother needs every axis, which a piece of a record may lack.
            if estimator_of(model) == "reweighted" and not np.isnan(piece.z).all(axis=0).any():
                found = smooth_reweighted(piece)
            else:
                found = smooth_by_histories(piece, draws)
            return found.part(start - first, _PIECE, rows)

        parted = model.sensor.faults.jumps and estimator_of(model) == "histories"
        ends = [0, *(_after_pauses(t[fixes], dt) if parted and u is None else ()), len(fixes)]
        starts = [(a, start, b) for a, b in pairwise(ends) for start in range(a, b, _PIECE)]
        with threads(len(starts) if isinstance(model, FittedModel) else 1) as each:
            found = Findings.joined(each(smoothed, starts), len(fixes))
        return _at_all_times(found, fixes, t, model) if len(fixes) < N else found


def _after_pauses(t: Array, usual_step: float) -> list[int]:
    """Where a record can be parted. A history has one change a step, but a pause may hide many."""
    # The mean step is far above the usual one where fixes come in bursts.
    after = np.flatnonzero(np.diff(t) > PAUSE * max(usual_step, np.ptp(t) / len(t))) + 1
    enough = np.diff(np.r_[0, after, len(t)]) >= _FEWEST
    return list(after[enough[:-1] & enough[1:]].tolist())


def _without_changes(record: Record, model: LinearModel) -> Smoothed:
    return replace(smooth_plainly(record, model), maneuver_probability=np.zeros(len(record.t)))


def _is_too_short(t: Array, z: Array) -> bool:
    times = t[any_in_row(~np.isnan(z))]
    return bool(len(times) < _FEWEST or times[0] == times[-1])


def _at_all_times(found: Findings, fixes: Array, t: Array, model: LinearModel) -> Findings:
    q = np.diag(unwatched(model).Q(1.0))[1::2]
    x, P = between(t[fixes], found.x, found.P, t, q, model.motion.limits.memory)
    x[fixes], P[fixes] = found.x, found.P
    flags = np.zeros((3, len(t)), dtype=bool)
    flags[:, fixes] = found.outlier, found.stale, found.jump
    return Findings(found.events, x, P, np.interp(t, t[fixes], found.maneuver), *flags)
