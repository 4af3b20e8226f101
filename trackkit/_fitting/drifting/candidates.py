"""The model of a position whose sensor has more than white noise, and the fit's check on itself."""

import math
from dataclasses import replace

import numpy as np

from trackkit._base import checks
from trackkit._base.reports import Reports
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._filter.disturbances import (
    ACCELERATION,
    COMPONENTS,
    DRIFT,
    JERK,
    REPORT,
    SCATTER,
    TIMING,
)
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import VERDICT, Tape, inputs_for
from trackkit._fitting import initial
from trackkit._fitting.drifting.variances import IGNORED, Setting, Variances, kept
from trackkit._fitting.spec import FitOptions
from trackkit._models.fitted import ORDERS, FittedModel, revised, unwatched
from trackkit._models.linear import LinearModel
from trackkit._motion.between import between
from trackkit._motion.limits import EVERYDAY, SHARP, Limits, reach
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.drift import OFFSET_STEPS, RECEIVER_OFFSET
from trackkit._sensors.outliers import OUTLIER

MOST_REJECTED = 0.2
_FAR = 30.0  # In the sensor's usual errors: no spell of scatter excuses more.
_POOR_RECEIVER = 20.0  # In metres: a scatter beyond this is more likely the target's doing.

_STRETCHES = 20, 300  # A sensor has spells, so a long record is sampled in many places.
_GATES = (60.0, 600.0, 6000.0, math.inf)


def analyse(samples: Samples, dt: float, stale: bool, options: FitOptions) -> Variances:
    """The variances of a bounded part of the record."""
    rows = np.concatenate(initial.stretch_rows(samples, *_STRETCHES))
    t, z = samples.seconds[rows], samples.z[rows]
    scales, held = np.ones(z.shape[1]), {}
    if options.sigma is not None:
        sigma = checks.per_axis(options.sigma, "sigma", z.shape[1])
        scales, held[SCATTER] = sigma / sigma[0], sigma[0] ** 2
    elif z.shape[1] > 2:  # A height has its own noise. In a plane, the shape follows the record.
        noise = initial.noise_of(t, z)
        scales[2] = np.clip(noise[2] / noise[:2].mean(), 1e-3, 1e3)
    for component, value in ((TIMING, options.jitter), (DRIFT, options.drift)):
        if value is not None:
            held[component] = value**2
    setting = Setting(
        usual_step=dt,
        metres=options.space == "globe",
        stale=stale,
        bursts=options.gate != math.inf,
        scales=scales,
        held=held,
    )
    return kept(Variances(t, z, samples.reports[rows], setting).settle())


def is_white(found: Variances) -> bool:
    """Whether steady white noise is all that the sensor shows."""
    if (
        found.setting.metres
        and reach(EVERYDAY, found.setting.usual_step) ** 2 > found.levels[SCATTER]
    ):
        return False  # Between such fixes, no target can be counted on to be quiet.
    shares, chance = _shares(found), len(found.t) ** -0.5
    quiet, loud = np.quantile(found.local_variances[:, SCATTER], [0.1, 0.9])
    timed = shares[TIMING] > 0.08 + chance and found.is_late
    if timed or loud >= 5 * quiet:
        return False
    # On a quiet path a rare turn is so sudden that it is put down to drift.
    drifts = shares[DRIFT] >= 0.015 + 0.3 * chance
    return not drifts or initial.is_straight_and_white(found.t, found.fixes.z)


def is_mostly_noise(found: Variances) -> bool:
    """Whether the track is far rougher than its motion."""
    return bool(_shares(found)[[SCATTER, TIMING]].sum() > 0.62)


def _shares(found: Variances) -> Array:
    """Each source's usual share of a sample's degrees of freedom."""
    freedom = found.found.freedom * (np.arange(COMPONENTS) != REPORT)
    return np.median(freedom / (freedom.sum(axis=1, keepdims=True) + 1e-9), axis=0)


def moves(found: Variances) -> bool:
    """Whether momentum explains more of the track than drift does, as it does not for a level."""
    from scipy.ndimage import uniform_filter1d

    m = found.fixes.z.shape[1]
    travelled = found.found.x[:, m : 2 * m] * found.fixes.steps[:, None]
    by_motion, by_drift = (
        np.mean(np.linalg.norm(uniform_filter1d(steps, 10, axis=0), axis=1))
        for steps in (travelled, found.found.drift)
    )
    return bool(by_motion > 2 * by_drift)


def checked_model(found: Variances, samples: Samples, options: FitOptions) -> FittedModel:
    """The model of these variances, unless a simpler one predicts withheld fixes better."""
    ours, lines = _withheld_errors(found)
    scatter, setting = found.sensor[0], found.setting
    unphysical = setting.metres and _POOR_RECEIVER < scatter < reach(SHARP, setting.usual_step)
    if (unphysical or _is_worse(ours, lines, 1.05)) and options.sigma is None and not options.drift:
        # What is too quick to follow passes for noise. So try a sensor that is known to be good.
        noise = scatter / 10
        held = setting.held | {SCATTER: noise**2, DRIFT: noise**2 / 10}
        other = Variances(found.t, found.z, found.reports, replace(setting, held=held)).settle()
        if _withheld_errors(other)[0].sum() < ours.sum() * (1.1 if unphysical else 1.0):
            note = "the sensor is taken to be good, which predicts withheld fixes as well or better"
            return revised(_drifting_model(other, options), notes=[note])
    model = _drifting_model(found, options)
    if _is_worse(ours, lines, 1.5):
        return simplest(
            model, samples, options, "predicts withheld fixes worse than straight lines"
        )
    return model


def _is_worse(errors: Array, others: Array, factor: float) -> bool:
    """By more than that factor, and than chance."""
    excess = errors - factor * others
    return len(excess) >= 8 and bool(excess.mean() > 2 * excess.std() / math.sqrt(len(excess)))


def _drifting_model(found: Variances, options: FitOptions) -> FittedModel:
    """The sensor as hindsight found it, with the process noise and the gate that suit a filter."""
    setting, h = found.setting, found.setting.usual_step
    sigma, drift, jitter = found.sensor
    first = found.levels[ACCELERATION] + found.levels[JERK] * h**2 * 5
    model = FittedModel(
        "cv",
        len(setting.scales),
        sigma=sigma * setting.scales,
        q=first,
        dt=h,
        jitter=jitter,
        gate=_GATES[-1] if options.gate is None else options.gate,
        stale=setting.stale,
        space=options.space or "plane",
        drift=drift,
    )
    if options.q is None:
        # Half-decades of the ratio to the noise, so that tracks share their calibrated thresholds.
        unit = sigma**2 / h**3
        powers = np.round(2 * np.log10(first / unit + 1e-12)) / 2 + np.arange(-1.0, 2.1, 0.5)
        trials = [revised(model, q=unit * 10**power) for power in powers]
        model = min(trials, key=lambda trial: _cost(_tape(trial, found)))
    else:
        model = revised(model, q=options.q)
    for gate in _GATES if options.gate is None else ():
        model = revised(model, gate=gate)
        rejected = _tape(unwatched(model), found).status[1:, VERDICT] == OUTLIER
        if np.mean(rejected & ~ignored(found)) < 0.004:
            break
    return revised(model, maneuvers=_maneuvers(found))


def _tape(model: LinearModel, found: Variances) -> Tape:
    inputs = inputs_for(model, found.t, found.fixes.z, reports=found.reports)
    return Filter(model).through(inputs, model.motion.prior(), trusted=True)


def _cost(tape: Tape) -> float:
    """−log L, with the filter's own long tails."""
    nis, root, count = tape.score[3:][tape.score[3:, 2] > 0].T
    return float(((count + 4) / 2 * np.log1p(nis / 4) - np.log(root)).sum())


def _maneuvers(found: Variances) -> Maneuvers:
    """Maneuvers as large as the smoothed path's own, which begin and end as a vehicle's do."""
    m, h = found.fixes.z.shape[1], found.setting.usual_step
    changes = np.diff(found.found.x[:, m : 2 * m], axis=0) / np.maximum(
        found.fixes.steps[1:, None], h
    )
    size = float(np.quantile(np.linalg.norm(changes, axis=1), 0.95)) + 1e-3 * found.floor / h**2
    return Maneuvers(
        noise=1.5,  # In place of the drift that blending does not follow.
        quiet=2.0,
        busy=2.0,
        thrust_rate=0.005 / h,
        thrust=size,
        turn_rate=0.005 / h,
        turn=size,
        along=size / 3,
        end_rate=0.05 / h,
        wander=0.01 * size**2 / h,
        kick_rate=1e-4 / h,
        kick=10 * size * h,
    )


def ignored(found: Variances, taken_out: Array | float = 0.0) -> Array:
    """The fixes that had next to no say in the path, once some drift is `taken_out` of it."""
    scatter = found.found.scatter * found.variances[:, SCATTER, None]
    errors = (scatter + taken_out) / found.setting.scales
    far = (errors**2).sum(axis=1) > _FAR**2 * (
        found.levels[[SCATTER, DRIFT]].sum() + found.floor**2
    )
    return found.screening.outlier | (found.t_scales[:, SCATTER] > IGNORED) | far


def _withheld_errors(found: Variances) -> tuple[Array, Array]:
    """At every fifth fix: the smoother's distance without it, and that of straight lines."""
    z, t, m = found.fixes.z, found.t, found.fixes.z.shape[1]
    whole = np.flatnonzero(~np.isnan(z).any(axis=1))
    if not len(withheld := whole[3:-1:5]):
        return np.zeros(0), np.zeros(0)
    shown, truth = np.setdiff1d(whole, withheld), z[withheld]
    x = found.without(withheld)[shown, : 2 * m].reshape(-1, 2, m).mT.reshape(-1, 2 * m)
    memory = Limits.of(found.setting.metres, found.setting.usual_step).memory
    nothing = np.zeros((len(x), 2 * m, 2 * m))
    ours = between(t[shown], x, nothing, t[withheld], np.zeros(m), memory)[0][:, ::2]
    lines = np.column_stack([np.interp(t[withheld], t[shown], axis) for axis in z[shown].T])
    ours, lines = (np.linalg.norm(guess - truth, axis=1) for guess in (ours, lines))
    return ours, lines + found.floor


def simplest(model: FittedModel, samples: Samples, options: FitOptions, why: str) -> FittedModel:
    """A model that believes every fix, for a record that the fitted one does not suit."""
    order, h = ORDERS[model.kind], model.dt or 1.0
    steps = np.concatenate([np.diff(z, order, axis=0) for _, z in initial.stretches(samples)])
    q = np.nan_to_num(steps) ** 2 if len(steps) else np.zeros((1, model.axes))
    return revised(
        model,
        q=(q.mean(axis=0) + model.sigma**2) / h ** (2 * order - 1)
        if options.q is None
        else model.q,
        jitter=options.jitter or 0.0,
        gate=options.gate or math.inf,
        drift=options.drift or 0.0,
        maneuvers=Maneuvers(),
        notes=[f"the fitted model {why}, so a plain one that follows every fix is used"],
    )


def offset_of(model: FittedModel, reports: Reports, options: FitOptions) -> float:
    """The error that the fixes cannot show: as stated, or what the drift and the globe imply."""
    if options.accuracy is not None:
        return options.accuracy
    unknown_receiver = options.space == "globe" and options.R is None and reports.offset is None
    return math.sqrt(OFFSET_STEPS * model.drift**2 + RECEIVER_OFFSET**2 * unknown_receiver)
