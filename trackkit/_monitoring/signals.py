"""A plain channel's second monitor, and what its alarms do to its level, slope or spread.

A tape is *scored* if a `ScoringFilter` wrote it.
"""

import math
from collections.abc import Callable

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Detection
from trackkit._filter.scoring import DEGREES, SCALE
from trackkit._filter.tape import MISSES, VERDICT, Tape
from trackkit._models.linear import LinearModel
from trackkit._monitoring.choice import SPREAD_MONITOR, make_monitor
from trackkit._monitoring.contract import Correction, Monitor
from trackkit._monitoring.counts import RateMonitor
from trackkit._monitoring.reinitialise import correction_for
from trackkit._motion.words import spread_words
from trackkit._sensors.outliers import OUTLIER

_RARER = 10  # The second monitor's false alarms are so many times rarer than the first's.
_ONE_SIDED = 0.7  # With this share of their squares in their mean, innovations show a jump.
_LARGEST = 50.0  # A square counts up to so many times the median one.


def second_monitor(first: Monitor, model: LinearModel) -> Monitor | None:
    """That which watches a fitted channel's rate or its spread, beside the user's monitor."""
    law, mtfa = model.sensor.law, _RARER * first.mtfa
    if law.dispersion:
        return RateMonitor(mtfa=mtfa, dispersion=law.dispersion)
    watched = law.changes and first.name != SPREAD_MONITOR
    return make_monitor(SPREAD_MONITOR, mtfa=mtfa) if watched else None


def second_threshold(second: Monitor, calibrate: Callable[[Monitor, LinearModel], float]) -> float:
    """Both statistics are the largest of like χ² variables, whatever the model."""
    noise = LinearModel(1.0, 0.0, 1.0, 1.0, dt=1.0)
    return calibrate(make_monitor(SPREAD_MONITOR, mtfa=second.mtfa), noise)


def likeliest_jump(
    tape: Tape, directions: list[Array], scored: bool, oldest: int, onset: int | None, row: int
) -> tuple[int, int, Correction]:
    """Among these D, that which best explains the alarm at `row`; its onset, and its correction.

    The samples that were rejected just before the alarm were its first signs, and count too.
    """
    first = row
    while first > oldest and tape.status[first - 1, VERDICT] == OUTLIER:
        first -= 1
    W, white, rows = tape.W.copy(), np.empty_like(tape.white), slice(oldest, row + 1)
    W[first:row] = np.eye(W.shape[1]) / np.sqrt(tape.V[first:row].diagonal(0, 1, 2))[:, None]
    white[rows] = np.einsum("kij,kj->ki", W[rows], _innovations(tape, rows, scored))
    tape, newest = tape._replace(W=W, white=white), None if len(directions) > 1 else onset
    found = [correction_for(tape, D, oldest, newest, row) for D in directions]
    best = int(np.argmax([c.dy @ np.linalg.pinv(c.covariance) @ c.dy for _, c in found]))
    return best, *found[best]


def _innovations(tape: Tape, rows: slice, scored: bool) -> Array:
    """Also those of the samples that were rejected, and zero for those that are missing."""
    off = tape.z[rows] - np.einsum("kij,kj->ki", tape.H[rows], tape.x[rows])
    rejected = tape.status[rows, VERDICT, None] == OUTLIER
    found = tape.rejected[rows] if scored else np.where(rejected, off, tape.innovation[rows])
    return np.where(np.isnan(off), 0.0, found)


def _standardised(tape: Tape, rows: slice, scored: bool) -> Array:
    return np.asarray(_innovations(tape, rows, scored) / np.sqrt(tape.V[rows].diagonal(0, 1, 2)))


def shows_jump(tape: Tape, rows: slice, scored: bool) -> bool:
    """Whether these rows' innovations lie to one side."""
    white, counts = _standardised(tape, rows, scored), np.sum(~np.isnan(tape.z[rows]), axis=0)
    in_mean = np.sum(white.sum(axis=0) ** 2 / np.maximum(counts, 1))
    return bool(in_mean >= _ONE_SIDED * np.sum(white**2))


def rescale(
    tape: Tape, rows: slice, scored: bool, index: int, statistic: float
) -> Detection | None:
    """Set the noise of the last of these rows, which is sample `index`, to what they show.

    None, with no change, if they show a jump instead.
    """
    if shows_jump(tape, rows, scored):
        return None
    seen = ~np.isnan(tape.z[rows])
    squares, count = _standardised(tape, rows, scored)[seen] ** 2, int(seen.sum())
    ratio = float(np.minimum(squares, _LARGEST * np.median(squares[squares > 0])).mean())
    row = rows.stop - 1
    scale = tape.adapted[row, SCALE] if scored else 1.0
    # The samples that raised the alarm overstate the change, so they count half.
    tape.adapted[row, SCALE], tape.adapted[row, DEGREES] = scale * ratio, max(count / 2, 3.0)
    tape.status[row, MISSES] = 0
    before = np.sqrt(tape.R[rows].diagonal(0, 1, 2)[seen.argmax(axis=0), range(seen.shape[1])])
    jump, variance = before * (math.sqrt(ratio) - 1), before**2 * ratio / (2 * count)
    onset, words = index - row + rows.start, spread_words(math.sqrt(ratio))
    return Detection(index, onset, statistic, jump, np.diag(variance), "spread", None, words)
