"""The default smoother, which bends where the motion changed and reports those changes.

With white noise, `averaging` does both. Where the sensor drifts, `drifting` does. A position is
smoothed at its fixes alone, so that the times asked for between them change nothing.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.numerics import any_in_row
from trackkit._base.samples import typical_step
from trackkit._base.types import Array
from trackkit._blending.modes import Modes
from trackkit._models.fitted import FittedModel, unwatched
from trackkit._models.linear import LinearModel, per_sample, with_matrices
from trackkit._motion.between import between
from trackkit._parallel.threads import threads
from trackkit._smoothing.averaging import smooth_by_histories
from trackkit._smoothing.contract import Record, Smoothed, Smoother
from trackkit._smoothing.drifting import can_drift, smooth_drifting
from trackkit._smoothing.events import worth_telling
from trackkit._smoothing.pieces import Findings, Piece
from trackkit._smoothing.rts import Rts

# A long record is smoothed in pieces with these margins, which bounds the working memory.
_PIECE, _MARGIN = 10_000, 400
_LEAST_CHANGE = 0.7  # In m/s.


@dataclass(kw_only=True)
class Jumps(Smoother):
    """Bends where the motion changed and nowhere else, and reports those changes."""

    draws: Annotated[int | None, "how many histories are averaged; by default 24, or 8 if long"] = (
        None
    )

    def __post_init__(self) -> None:
        if self.draws is not None and not 1 <= self.draws <= 10_000:
            raise TrackkitError(f"draws must be 1 to 10,000, got {self.draws}")

    def smooth(self, record: Record) -> Smoothed:
        N, t, seen = len(record.t), record.t, any_in_row(~np.isnan(record.z))
        if np.count_nonzero(seen) < 5 or t[seen][0] == t[seen][-1]:
            return replace(Rts().smooth(record), maneuver_probability=np.zeros(N))
        model = record.maneuvering_model
        faults, u = model.sensor.faults, model.motion.controls(record.u, N, model.dt)
        stated_start = record.P0 is not None and not seen[0]
        fixes = np.flatnonzero(seen) if faults.jumps and not stated_start else np.arange(N)
        draws, dt = self.draws or (24 if len(fixes) <= 3000 else 8), model.dt or typical_step(t)

        def smoothed(start: int) -> Findings:
            first = max(start - _MARGIN, 0)
            rows = fixes[first : start + _PIECE + _MARGIN]
            own = with_matrices(model, **{name: A[rows] for name, A in per_sample(model).items()})
            piece = Piece(
                modes=Modes(own, dt),
                t=t[rows],
                z=record.z[rows],
                u=u if u is None else u[rows],
                prior=model.motion.prior(*(() if first else (record.x0, record.P0))),
                reports=record.reports[rows],
                compass=record.compass,
            )
            found = (
                smooth_drifting(piece) if can_drift(piece) else smooth_by_histories(piece, draws)
            )
            return found.part(start - first, _PIECE, rows)

        starts = range(0, len(fixes), _PIECE)
        with threads(len(starts) if isinstance(model, FittedModel) else 1) as each:
            found = Findings.joined(each(smoothed, starts), len(fixes))
        if len(fixes) < N:
            found = _at_all_times(found, fixes, t, model)
        events = found.events
        if faults.jumps:
            v_std = np.sqrt(np.abs(found.P[:, 1, 1]))
            least = _LEAST_CHANGE * model.motion.limits.metres
            events = worth_telling(events, found.x[:, 1::2], v_std, least)
        return Smoothed(
            found.x,
            found.P,
            model,
            events,
            found.outlier | record.reports.disowned(record.z),
            found.stale,
            found.maneuver,
            sensor_jump=found.jump,
        )


def _at_all_times(found: Findings, fixes: Array, t: Array, model: LinearModel) -> Findings:
    q = np.diag(unwatched(model).Q(1.0))[1::2]
    x, P = between(t[fixes], found.x, found.P, t, q, model.motion.limits.memory)
    x[fixes], P[fixes] = found.x, found.P
    flags = np.zeros((3, len(t)), dtype=bool)
    flags[:, fixes] = found.outlier, found.stale, found.jump
    return Findings(found.events, x, P, np.interp(t, t[fixes], found.maneuver), *flags)
