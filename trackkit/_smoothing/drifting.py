"""The smoother for a position whose sensor drifts.

`Variances` tells the sensor's errors from the motion, and gives the path. The beam then looks for
the changes in that motion, knowing how large each of the sensor's errors was.
"""

import math
from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._filter.disturbances import DRIFT, LEAP, REPORT, SCATTER, TIMING
from trackkit._filter.result import Detection
from trackkit._filter.screening import maps_of
from trackkit._fitting.drifting.candidates import ignored
from trackkit._fitting.drifting.variances import FEWEST, Setting, Variances, settled
from trackkit._models.fitted import unwatched
from trackkit._sensors.drift import RECEIVER_OFFSET, excursions
from trackkit._smoothing.events import VOTERS, find_events
from trackkit._smoothing.histories import draw_histories
from trackkit._smoothing.pieces import Findings, Piece

_JUMP = 30.0  # A step of the drift is a jump at so many times the local noise's variance.
_QUIET = 0.1  # The share of the whole process noise that is left between changes.
_LEAK_AT_REST = 0.05
_AROUND = 10.0  # Seconds.


def can_drift(piece: Piece) -> bool:
    whole = piece.t[~np.isnan(piece.z).any(axis=1)]
    plain = piece.prior.B is not None and piece.modes.base.R.ndim == 2
    return bool(piece.modes.base.sensor.faults.drift and plain and len(np.unique(whole)) >= FEWEST)


def smooth_drifting(piece: Piece) -> Findings:
    model, t = piece.modes.base, piece.t
    faults, m, noise = model.sensor.faults, model.m, np.diag(model.R)
    setting = Setting(
        usual_step=piece.modes.dt,
        metres=model.motion.limits.metres,
        stale=faults.stale,
        bursts=faults.gate < math.inf,
        scales=np.sqrt(noise / noise[0]),
        held={},
    )
    # Levels that are held from the first pass lead to a poorer path. So they are first left free,
    # and that stands if it finds the model's own sensor again.
    found = settled(t, piece.z, piece.reports, setting)
    stated = np.array([noise[0], faults.drift * noise[0], faults.jitter**2])
    if not _alike(np.square(found.sensor), stated):
        held = dict(zip((SCATTER, DRIFT, TIMING), stated.tolist(), strict=True))
        found = Variances(t, piece.z, piece.reports, replace(setting, held=held)).settle()

    order = np.arange(2 * m).reshape(2, m).T.ravel()
    x, P = found.found.x[:, order], found.found.P[:, order[:, None], order]
    x[found.resting, 1::2] = 0.0
    local = (found.levels * found.local_variances)[:, [SCATTER, DRIFT]].sum(axis=1) + found.floor**2
    x[:, ::2] -= (strayed := _excursions(found, local))
    i = np.arange(2 * m)
    P[:, i, i] = np.abs(P[:, i, i])
    offset = piece.reports.offset_variance(faults.offset, found.local_variances[:, DRIFT])
    P[:, i[::2], i[::2]] += offset[:, None] * setting.scales**2

    events, maneuver = _events(piece, found, x, P)
    if setting.metres:  # A receiver that filters its own fixes wanders smoothly, but not far.
        extent, error = _extent(t, x[:, ::2]), np.sqrt(np.minimum(offset, RECEIVER_OFFSET**2))
        x[extent < 0.7 * error, 1::2] = 0.0
        events = [event for event in events if extent[event.onset] > 5 * error[event.onset]]
    jump = (found.found.drift**2).sum(axis=1) > _JUMP * local
    return Findings(events, x, P, maneuver, ignored(found, strayed), found.screening.stale, jump)


def _alike(found: Array, stated: Array) -> bool:
    return bool(((found <= 4 * stated) & (stated <= 4 * found)).all())


def _extent(t: Array, positions: Array) -> Array:
    """How far the path gets from each fix, some seconds or a few fixes before and after."""
    k, last = np.arange(len(t)), len(t) - 1
    before = np.minimum(np.searchsorted(t, t - _AROUND), k - 2).clip(0, last)
    after = np.maximum(np.searchsorted(t, t + _AROUND), k + 2).clip(0, last)
    legs = (np.linalg.norm(positions[ends] - positions, axis=1) for ends in (before, after))
    covered = np.clip((t[after] - t[before]) / (2 * _AROUND), 1e-3, 1.0)
    return sum(legs) / covered


def _excursions(found: Variances, local: Array) -> Array:
    h, reports = found.setting.usual_step, found.reports
    leak = np.maximum(found.fixes.steps / h, 0.1) ** 2
    if found.setting.metres:  # A receiver's excursions last for seconds, however seldom it reports.
        leak *= min(max(h / 2, 1.0), 10.0) ** 8
    known = np.where(found.resting, _LEAK_AT_REST, 1.0)
    if reports.velocity is not None:  # A reported velocity holds the path for longer.
        held = np.clip(5 * found.variances[:, REPORT] * h**2 / local, 0.005, 1.0)
        known = np.where(np.isnan(reports.velocity[:, 0]), known, np.minimum(known, held))
    drift_factor = (
        np.ones(len(leak))
        if reports.drift_factor is None
        else np.nan_to_num(reports.drift_factor, nan=1.0)
    )
    return excursions(
        found.found.drift,
        local,
        drift_factor * np.maximum(found.t_scales[:, SCATTER], found.t_scales[:, DRIFT]),
        leak * known,
    )


def _events(piece: Piece, found: Variances, x: Array, P: Array) -> tuple[list[Detection], Array]:
    modes, t, fixes, variances = piece.modes, piece.t, found.fixes, found.variances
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
