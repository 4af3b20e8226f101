"""The estimate and the changes of a stretch, by the reweighted smoother.

That smoother gives the path, and the size of each of the sensor's errors. The beam then looks for
the changes in the motion, knowing those sizes.
"""

import math
from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.histories import draw_histories
from trackkit._filter.disturbances import (
    ACCELERATION,
    COMPONENTS,
    DRIFT,
    JERK,
    LEAP,
    REPORT,
    SCATTER,
    TIMING,
)
from trackkit._filter.result import Detection
from trackkit._filter.reweighted import ReweightedSmoother, Setting
from trackkit._filter.screening import maps_of
from trackkit._models.fitted import FittedModel, unwatched
from trackkit._sensors.drift import RECEIVER_OFFSET, excursions
from trackkit._smoothing.events import VOTERS, find_events
from trackkit._smoothing.pieces import Findings, Piece

# A drift step is a jump when its square is this many times the local noise's variance.
_JUMP = 30.0
_QUIET = 0.1  # The share of the whole process noise that is left between changes.
_LEAK_AT_REST = 0.05  # A resting target's path follows only this share of the drift.
_AROUND = 10.0  # The seconds before and after a fix over which the target's progress is measured.
# In multiples of the receiver's error: a target that moves less than _STILL is at rest, and one
# that moves less than _IDLE makes no maneuver.
_STILL, _IDLE = 0.7, 5.0
# A receiver's excursions last for seconds, so they cannot be told in steps longer than this.
_LONGEST_STEP_WITH_EXCURSIONS = 2.0


def smooth_reweighted(piece: Piece) -> Findings:
    model, t = piece.modes.base, piece.t
    assert isinstance(model, FittedModel)
    smoother, m = _smoother_for(model, piece).run(), model.m
    order = np.arange(2 * m).reshape(2, m).T.ravel()
    x, P = smoother.found.x[:, order], smoother.found.P[:, order[:, None], order]
    x[smoother.resting, 1::2] = 0.0
    local = (smoother.levels * smoother.local_variances)[:, [SCATTER, DRIFT]].sum(axis=1)
    local += smoother.floor**2
    x[:, ::2] -= (strayed := _excursions(smoother, local))
    i = np.arange(2 * m)
    P[:, i, i] = np.abs(P[:, i, i])
    offset = piece.reports.offset_variance(model.accuracy, smoother.local_variances[:, DRIFT])
    P[:, i[::2], i[::2]] += offset[:, None] * smoother.setting.scales**2
    events, maneuver = _events(piece, smoother, x, P)
    if smoother.setting.metres:  # A receiver that filters its own fixes wanders, but not far.
        extent, error = _extent(t, x[:, ::2]), np.sqrt(np.minimum(offset, RECEIVER_OFFSET**2))
        x[extent < _STILL * error, 1::2] = 0.0
        events = [event for event in events if extent[event.onset] > _IDLE * error[event.onset]]
    jump = (smoother.found.drift**2).sum(axis=1) > _JUMP * local
    outlier, stale = smoother.outliers(strayed), smoother.screening.stale
    return Findings(events, x, P, maneuver, outlier, stale, jump)


def _smoother_for(model: FittedModel, piece: Piece) -> ReweightedSmoother:
    assert model.levels
    variance, levels = float(np.median(model.R[..., 0, 0])), np.ones(COMPONENTS)
    levels[REPORT] = model.levels.report
    levels[DRIFT], levels[TIMING] = model.drift**2, model.jitter**2
    levels[ACCELERATION], levels[JERK] = model.levels.acceleration, model.levels.jerk
    setting = Setting(
        usual_step=piece.modes.dt,
        metres=model.space == "globe",
        stale=model.stale,
        bursts=model.gate < math.inf,
        shape=model.R / variance,
        prior=piece.prior,
    )
    smoother = ReweightedSmoother(piece.t, piece.z, piece.reports, setting, levels)
    # Sigma includes the rounding of the fixes, which the smoother adds for itself.
    levels[SCATTER] = max(variance - smoother.floor**2, variance / 100)
    return smoother


def _extent(t: Array, positions: Array) -> Array:
    """How far the path gets from each fix, some seconds or a few fixes before and after."""
    k, last = np.arange(len(t)), len(t) - 1
    before = np.minimum(np.searchsorted(t, t - _AROUND), k - 2).clip(0, last)
    after = np.maximum(np.searchsorted(t, t + _AROUND), k + 2).clip(0, last)
    legs = (np.linalg.norm(positions[ends] - positions, axis=1) for ends in (before, after))
    covered = np.clip((t[after] - t[before]) / (2 * _AROUND), 1e-3, 1.0)
    return sum(legs) / covered


def _excursions(smoother: ReweightedSmoother, local: Array) -> Array:
    """The part of the drift that returns, given the `local` variance of the sensor's noise."""
    h, reports, scales = smoother.setting.usual_step, smoother.reports, smoother.t_scales
    leak = np.maximum(smoother.fixes.steps / h, 0.1) ** 2
    if smoother.setting.metres:  # With longer steps, the path soon follows all of the drift.
        leak *= np.clip(h / _LONGEST_STEP_WITH_EXCURSIONS, 1.0, 10.0) ** 8
    known = np.where(smoother.resting, _LEAK_AT_REST, 1.0)
    if reports.velocity is not None:  # A reported velocity holds the path for longer.
        held = np.clip(5 * smoother.variances[:, REPORT] * h**2 / local, 0.005, 1.0)
        known = np.where(np.isnan(reports.velocity[:, 0]), known, np.minimum(known, held))
    factor = np.maximum(scales[:, SCATTER], scales[:, DRIFT])
    if reports.drift_factor is not None:
        factor *= np.nan_to_num(reports.drift_factor, nan=1.0)
    return excursions(smoother.found.drift, local, factor, leak * known)


def _events(
    piece: Piece, smoother: ReweightedSmoother, x: Array, P: Array
) -> tuple[list[Detection], Array]:
    modes, t, fixes, variances = piece.modes, piece.t, smoother.fixes, smoother.variances
    inputs, noises = modes.inputs(t, fixes.z, np.nan, 0, None)
    (to_position, to_velocity, _), v = maps_of(modes.model), x[:, 1::2]

    def times(component: int, C: Array) -> Array:
        return variances[:, component, None, None] * C

    steps = np.diff(t, prepend=t[0])[:, None, None]
    leap = times(
        LEAP, steps**3 / 3 * (to_position.T @ to_position) + steps * (to_velocity.T @ to_velocity)
    )
    extra = (
        times(DRIFT, to_position.T @ fixes.shape @ to_position * fixes.settled[:, None, None])
        + leap
    )
    inputs = inputs._replace(
        R=times(SCATTER, fixes.shape) + times(TIMING, v[:, :, None] * v[:, None, :]),
        velocity=fixes.velocity,
        velocity_std=np.where(
            np.isnan(fixes.velocity[:, :1]), np.nan, variances[:, [REPORT]] ** 0.5
        ),
    )
    share = float(unwatched(modes.base).Q(1.0)[1, 1] / (modes.base.Q(1.0)[1, 1] or np.inf))
    beam = Beam(
        modes,
        replace(
            modes.base.motion.maneuvers or modes.usual(),
            jitter=0.0,
            noise=1.0,
            quiet=_QUIET * share,
            busy=share,
        ),
    )
    stretch = Stretch(inputs, noises._replace(extra=extra), 0, x[0], 10 * P[0])
    stretch.run(beam, trace := Trace.blank(1, ancestry=len(t)))
    events, maneuver = find_events(
        modes, t, x, P, draw_histories(beam, trace, 0, VOTERS), piece.compass
    )
    return [event for event in events if event.kind != "position"], maneuver
