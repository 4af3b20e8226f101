"""The estimate and the changes of a stretch, by the average over its histories of maneuvers."""

import numpy as np

from trackkit._base.types import Array
from trackkit._blending.averaging import HistoryAverage
from trackkit._blending.histories import draw_histories
from trackkit._filter.result import Detection
from trackkit._filter.screening import maps_of
from trackkit._models.fitted import FittedModel
from trackkit._motion.rest import evidence_of_rest, runs, stops
from trackkit._smoothing.events import VOTERS, find_events, share_of, without_sensor_jumps
from trackkit._smoothing.pieces import Findings, Piece
from trackkit._smoothing.regimes import reported


def smooth_by_histories(piece: Piece, draws: int) -> Findings:
    modes, t, model = piece.modes, piece.t, piece.modes.base
    average = HistoryAverage(modes, t, piece.z, piece.prior, piece.u, piece.reports)
    P, (beam, stretch, trace) = average.smooth(draws)
    voters = draw_histories(beam, trace, stretch.first, VOTERS)
    outlier = (share_of(voters.outlying) > 0.5) | average.set_aside
    stale = np.asarray(np.isnan(stretch.inputs.z).all(axis=1) & ~np.isnan(average.z).all(axis=1))
    events, maneuver = find_events(modes, t, average.path, P, voters, piece.compass)
    R = stretch.inputs.R * average.maneuvers.noise**2
    if isinstance(model, FittedModel) and piece.reports.H is None:
        average.correct_residuals(P, outlier | stale, R)
    if not modes.can_turn and model.motion.rate is not None and model.n <= 2 * model.m:
        events = _of_signal(events, average, outlier, P, R)
    jump = np.zeros(len(t), dtype=bool)
    if model.sensor.faults.jumps:
        events, jump = without_sensor_jumps(events, t, model.sensor.faults.gap)
        _come_to_rest(average, P, outlier)
    if model.sensor.faults.offset or piece.reports.offset is not None:
        to_position = maps_of(model)[0]
        offset = piece.reports.offset_variance(model.sensor.faults.offset, np.ones(len(P)))
        P += offset[:, None, None] * (to_position.T @ to_position)
    return Findings(events, average.path, P, maneuver, outlier, stale, jump)


def _of_signal(
    events: list[Detection], average: HistoryAverage, outlier: Array, P: Array, R: Array
) -> list[Detection]:
    """The changes of a plain signal that are reported."""
    model, z = average.modes.base, np.where(outlier[:, None], np.nan, average.z)
    variance = np.broadcast_to(np.einsum("kii->ki", R), z.shape) + 1e-200
    H = maps_of(model)[0]
    estimate = average.path @ H.T, np.einsum("ij,kjl,il->ki", H, P, H)
    wander = np.diag(H @ model.at().Q @ H.T)
    return reported(events, average.t, z, variance, *estimate, model.n // model.m - 1, wander)


def _come_to_rest(average: HistoryAverage, P: Array, outlier: Array) -> None:
    """In each stop, make the velocity zero and the position constant."""
    m, tape, path = average.z.shape[1], average.plain, average.path
    slow = (path[:, 1::2] ** 2).sum(axis=1) < 4 * np.einsum("kii->k", P[:, 1::2, 1::2])
    if not slow.any():
        return
    z, scatter = np.where(outlier[:, None], np.nan, average.z), np.einsum("kii->k", tape.R[1:]) / m
    evidence = evidence_of_rest(z, scatter, np.zeros(len(z)), tape.score[1:])
    for first, end in runs(stops(evidence) & slow):
        path[first:end, ::2] = path[first:end, ::2].mean(axis=0)
        path[first:end, 1::2] = 0.0
