"""The fit of one target's readings: its start, its motion, and each sensor's noise and bias."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trackkit._base.checks import per_axis, positive
from trackkit._base.errors import TrackkitError
from trackkit._base.reports import Reports
from trackkit._base.samples import Samples, typical_step
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.extended import Judgement
from trackkit._filter.fixes import condensed, motion_map, sample_times
from trackkit._fitting import initial
from trackkit._fitting.agility import with_agility
from trackkit._fitting.constants import (
    FEWEST_STEPS_FOR_MANEUVERS,
    LEAST_AXIS_SIGMA,
    MOST_READINGS,
    READINGS_QUIET,
)
from trackkit._fitting.readings.cautions import cautions_of
from trackkit._fitting.readings.clocks import with_clocks
from trackkit._fitting.readings.iterated import IteratedSmoother
from trackkit._fitting.readings.kept import from_kept, to_keep
from trackkit._fitting.readings.path_loss import with_exponent
from trackkit._fitting.readings.rounds import Rounds, usual_error
from trackkit._fitting.spec import FitOptions, ModelSpec
from trackkit._fitting.white.maneuvers import fit_maneuvers
from trackkit._models.fitted import FittedModel, calibration_of, revised, unwatched, with_stated
from trackkit._models.linear import LinearModel, altered, per_sample, trusting, with_matrices
from trackkit._motion.maneuvers import Maneuvers
from trackkit._motion.motion import Prior
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.geometry import BEARING
from trackkit._sensors.mirror import Plane, flat_plane
from trackkit._sensors.readings import Readings
from trackkit._sensors.robust import NOT_ROBUST, OUTLIER_NIS, robust_threshold


@dataclass(frozen=True, eq=False)
class ReadingsFit:
    """`model` is for fixes of the usual accuracy. `path` is None if nothing had to be fitted."""

    readings: Readings
    model: LinearModel
    calibration: Calibration
    start: Prior
    judgement: Judgement
    options: FitOptions
    path: IteratedSmoother | None = None
    widening: Array | None = None  # (steps, n, n): what biases and blind spots add to P.
    mirror: Plane | None = None  # The sensors' plane, if the path's side of it is in doubt.
    notes: tuple[str, ...] = ()
    blind: bool = False

    @property
    def outlier_nis(self) -> float:
        """The NIS past which a reading is flagged."""
        robust = self.judgement.threshold < NOT_ROBUST
        return (self.options.gate or OUTLIER_NIS) if robust else math.inf

    @cached_property
    def plane(self) -> Plane | None:
        """The line or plane that the sensors nearly lie in; None if bearings tell the side."""
        first = self.readings[:MOST_READINGS]
        return None if (first.code == BEARING).any() else flat_plane(first)

    def fixes(self) -> Samples:
        """The readings as samples of the model, linearised about the path."""
        assert self.path
        path, t = self.path, sample_times(self.readings)
        H, z = condensed(self.readings, path.jacobians, path.weight, self.model, path.x)
        return Samples(z, t, t, reports=Reports(H=H))


def fit_readings(
    readings: Readings,
    spec: ModelSpec,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
    *,
    hindsight: bool = False,
    skewed: bool = False,
) -> ReadingsFit:
    """Fit what the `spec` and the readings do not state, for a smoother or else for a filter.

    If the motion and all the noise are stated, they are obeyed: no bias is looked for, and no
    reading is an outlier unless a gate is stated too. `skewed` says that a feed's last fit found
    its ranges to read long.
    """
    if (x0 is None) != (P0 is None):
        raise TrackkitError("for readings, a start needs both x0 and P0")
    options = spec if isinstance(spec, FitOptions) else FitOptions(q=0.0)
    model = _unit_model(readings, spec)
    obeyed = options.q is not None and not np.isnan(readings.std).any()
    threshold = NOT_ROBUST if obeyed else robust_threshold(1)
    if options.gate is not None:
        threshold = NOT_ROBUST if options.gate == math.inf else positive(options.gate, "gate")
    readings = with_exponent(readings if obeyed else with_clocks(readings))
    judgement = Judgement.of(readings, threshold)
    given = None if x0 is None else model.motion.prior(x0, P0)
    if given and obeyed and threshold == NOT_ROBUST:
        judgement = Judgement()
    if given and obeyed and not hindsight:
        noise = np.zeros(len(readings.channels))
        noise[readings.channel] = readings.std
        stated = _final_model(spec, model, 1.0, np.ones(1))
        return ReadingsFit(readings, stated, Calibration.of(noise), given, judgement, options)
    rounds = Rounds(readings, model, options.q is None, obeyed, threshold, skewed)
    path = rounds.settled(given, from_kept(readings, calibration_of(spec)))
    found = ReadingsFit(
        readings,
        _final_model(spec, model, usual_error(path), path.q),
        path.calibration,
        given or rounds.prior_of(path),
        judgement,
        options,
        path,
        mirror=rounds.mirror,
        **cautions_of(path, options.accuracy)._asdict(),
    )
    return found if hindsight else _with_agility(found)


def with_maneuvers(fit: ReadingsFit) -> LinearModel:
    """The model with its maneuvers' rates and sizes.

    All are zero if the readings are too few, or the geometry too poor, to show a change of motion.
    """
    model, free = fit.model, fit.options.q is None
    if fit.path is None or model.motion.maneuvers:
        return model
    sizes = Maneuvers()
    if not fit.blind and len(fit.readings.first) > FEWEST_STEPS_FOR_MANEUVERS:
        samples = fit.fixes()
        reports = [samples.reports[rows] for rows in initial.stretch_rows(samples)]
        held = {"noise", "jitter"} | (set() if free else {"quiet", "busy"})
        overall = float(model.q_overall[0]) if free and isinstance(model, FittedModel) else 0.0
        given = initial.stretches(samples), model.dt or 1.0, overall, held, 0.0
        sizes = fit_maneuvers(unwatched(model), *given, reports, _starts(fit, samples))[0]
        if isinstance(model, FittedModel) and model.q[0]:  # The factors are on q, not on q_overall.
            ratio = float(model.q_overall[0] / model.q[0])
            sizes = replace(sizes, quiet=sizes.quiet * ratio, busy=sizes.busy * ratio)
    model = altered(model, motion=replace(model.motion, maneuvers=sizes))
    if isinstance(model, FittedModel) and fit.options.agility:
        return with_stated(model, agility=fit.options.agility)
    return model


def whole_model(fit: ReadingsFit) -> LinearModel:
    """For any estimator, and with the sensors' calibration."""
    model = with_maneuvers(fit)
    if not isinstance(model, FittedModel):
        return model
    kept = to_keep(fit.readings, fit.calibration)
    return revised(model, maneuvers=model.motion.maneuvers, calibration=kept)


def _with_agility(fit: ReadingsFit) -> ReadingsFit:
    model, free = fit.model, fit.options.q is None and fit.options.agility is None
    if not (free and isinstance(model, FittedModel) and model.kind == "cv") or fit.blind:
        return fit
    # Its process noise explains the maneuvers too, which the filter that is watched must not.
    quiet = revised(model, q=model.q * READINGS_QUIET, q_overall=model.q)
    return replace(fit, model=with_agility(quiet))


def _starts(fit: ReadingsFit, samples: Samples) -> initial.Starts:
    """Each stretch's start, from the path.

    With Jacobians that hardly change, a diffuse start would stay ill conditioned for long.
    """
    assert fit.path
    per = 1 + fit.readings.has_doppler
    return [(fit.path.x[rows[0] // per], fit.start.P) for rows in initial.stretch_rows(samples)]


def _sweep(readings: Readings) -> float:
    """The usual time from one reading of a sensor to its next."""
    order = np.argsort(readings.channel[:MOST_READINGS].astype(np.int16), kind="stable")
    return typical_step(readings.t[order])


def _unit_model(readings: Readings, spec: ModelSpec) -> LinearModel:
    """With a measurement noise of 1, and a process noise of 1 if that is to be fitted."""
    d = readings.space.axes
    if isinstance(spec, FitOptions):
        for name in ("jitter", "drift"):
            if getattr(spec, name):
                raise TrackkitError(f"{name} is for fixes of a position, and these are readings")
        q = 1.0 if spec.q is None else per_axis(spec.q, "q", d)
        spec = FittedModel(spec.kind or "cv", d, sigma=1.0, q=q, dt=_sweep(readings))
    if spec.m != d or per_sample(spec) or spec.B is not None:
        raise TrackkitError(f"these readings need a model of {d} axes, with no input")
    plain = with_matrices(trusting(unwatched(spec)), R=np.eye(d))
    motion_map(plain)
    return altered(plain, dt=spec.dt or _sweep(readings))


def _final_model(spec: ModelSpec, unit: LinearModel, error: float, q: Array) -> LinearModel:
    if isinstance(spec, FittedModel) and spec.calibration:
        q = spec.q_overall + 1e-300
    # Maneuvers are taken to be in proportion to each axis's noise.
    sigma = error * np.clip(np.sqrt(q / q[0]), LEAST_AXIS_SIGMA, 1.0)
    if isinstance(spec, LinearModel):
        return altered(with_matrices(trusting(spec), R=sigma**2 * unit.R), dt=unit.dt)
    assert isinstance(unit, FittedModel)
    reason = (
        "readings have one candidate: a steady process noise, and a calibration for each sensor"
    )
    return revised(unit, sigma=sigma, q=unit.q * q, agility=spec.agility or 0.0, reason=reason)
