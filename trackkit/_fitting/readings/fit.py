"""The fit of one target's readings: its start, its motion, and each sensor's noise and bias."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from trackkit._base.checks import per_axis
from trackkit._base.errors import TrackkitError
from trackkit._base.reports import Reports
from trackkit._base.samples import Samples, typical_step
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.extended import ExtendedFilter, Judgement
from trackkit._filter.fixes import condensed, motion_map, sample_times
from trackkit._fitting import initial
from trackkit._fitting.agility import with_fitted_agility
from trackkit._fitting.fit import ModelSpec
from trackkit._fitting.readings.acquisition import (
    Start,
    acquire,
    filtered,
    first_noise,
    head,
    prior_about,
)
from trackkit._fitting.readings.biases import MOST_READINGS
from trackkit._fitting.readings.iterated import IteratedSmoother
from trackkit._fitting.spec import FitOptions
from trackkit._fitting.white.maneuvers import fit_maneuvers
from trackkit._models.fitted import FittedModel, revised, unwatched
from trackkit._models.linear import LinearModel, altered, per_sample, trusting, with_matrices
from trackkit._motion.motion import Prior
from trackkit._sensors.calibration import BiasJump, Calibration
from trackkit._sensors.geometry import POSITION, RESIDUAL, VELOCITY
from trackkit._sensors.observability import (
    NO_HEIGHT,
    NO_RANGE,
    WIDE,
    blind_spots,
    steady_observer,
)
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import APART, planes_of, reflected, straight
from trackkit._sensors.weighing import KNEE

_ROUNDS = 14
_MOST_JUMPS, _MOST_UNRESOLVED = 4, 4
FLAT = 0.15  # Sensors that are so near to a line or a plane may have a mirror solution.
_FEW = 30


@dataclass(frozen=True, eq=False)
class ReadingsFit:
    """`model` is for fixes of the usual accuracy. `path` is None if nothing had to be fitted."""

    readings: Readings
    model: LinearModel
    calibration: Calibration
    start: Prior
    judgement: Judgement
    path: IteratedSmoother | None = None
    widening: Array | None = None  # (steps, n, n): what biases and blind spots add to P.
    mirror: tuple[Array, Array] | None = None  # A point of its line or plane, and the normal.
    notes: tuple[str, ...] = ()
    blind: bool = False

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
    maneuvers: bool = False,
) -> ReadingsFit:
    """What the `spec` and the readings do not state is fitted. If they state the motion and all
    the noise, they are obeyed: no reading is doubted, and no bias is looked for."""
    if (x0 is None) != (P0 is None):
        raise TrackkitError("for readings, a start needs both x0 and P0")
    options = spec if isinstance(spec, FitOptions) else FitOptions(q=0.0)
    model = _unit_model(readings, spec)
    obeyed = options.q is not None and not np.isnan(readings.std).any()
    robust = not obeyed and options.gate != math.inf
    judgement, given = Judgement.of(readings, robust), None
    if x0 is not None:
        given = model.motion.prior(x0, P0)
        judgement = Judgement() if obeyed else judgement
    if given and obeyed and not hindsight:
        noise = np.zeros(len(readings.channels))
        noise[readings.channel] = readings.std
        stated = _final_model(spec, model, 1.0, np.ones(1))
        return ReadingsFit(readings, stated, Calibration.of(noise), given, judgement)
    fitting = _Fitting(readings, model, options.q is None, obeyed, robust)
    path = fitting.settled(given)
    found = ReadingsFit(
        readings,
        _final_model(spec, model, _usual_error(path), path.q),
        path.calibration,
        given or fitting.prior_of(path),
        judgement,
        path,
        mirror=fitting.mirror,
    )
    found = _with_cautions(found, options.accuracy)
    return _with_maneuvers(found, options, agile=not hindsight, beam=maneuvers and not found.blind)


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
    if isinstance(spec, LinearModel):
        return altered(with_matrices(trusting(spec), R=error**2 * unit.R), dt=unit.dt)
    assert isinstance(unit, FittedModel)
    # Maneuvers are taken to be in proportion to each axis's noise.
    sigma = error * np.clip(np.sqrt(q / q[0]), 0.05, 1.0)
    return revised(unit, sigma=sigma, q=unit.q * q, agility=spec.agility or 0.0)


def _usual_error(path: IteratedSmoother) -> float:
    """On each axis, of the place that one reading of each sensor gives."""
    readings, dt = path.readings, path.model.dt or 1.0
    slopes = path.jacobians[:, POSITION] ** 2 + (path.jacobians[:, VELOCITY] / (5 * dt)) ** 2
    each = np.add.reduceat(slopes.sum(axis=1) * path.weight, readings.first[:-1])
    steps = max(len(each) * dt / (np.ptp(readings.t) or dt), 1.0)
    return math.sqrt(readings.space.axes / (steps * np.median(each) or 1.0))


class _Fitting:
    """The rounds of one fit."""

    def __init__(
        self, readings: Readings, model: LinearModel, free: bool, obeyed: bool, robust: bool
    ) -> None:
        self._readings, self._model, self._free = readings, model, free
        self._obeyed, self._robust = obeyed, robust
        self._observer = steady_observer(readings)
        self.mirror: tuple[Array, Array] | None = None

    def settled(self, given: Prior | None) -> IteratedSmoother:
        part = head(self._readings, MOST_READINGS)
        calibration, self._least = first_noise(part)
        start = acquire(part, self._model, calibration, self._free, given)
        self._given = given or (None if self._observer is None else self._held(start.prior))
        q = np.full(self._model.m if self._free else 1, start.q)
        path = self._path(part, start._replace(prior=self._given or start.prior), q)
        self._rounds(path, _ROUNDS, self._free)
        if given is None:
            path = self._or_its_mirror(path)
        if len(part) < len(self._readings):
            start = Start(self.prior_of(path), 1.0, path.calibration)
            path = self._path(self._readings, start, path.q)
            self._rounds(path, 3, self._free)
        for _ in range(0 if self._obeyed else _MOST_JUMPS):
            if (other := self._with_jump(path)) is None:
                break
            path = other
        return path

    def _held(self, prior: Prior) -> Prior:
        """With the range held, since a smaller track would always seem the smoother one."""
        assert self._observer is not None
        to_position = motion_map(self._model)[POSITION]
        h = (to_position @ prior.x - self._observer[POSITION]) @ to_position
        return Prior(
            prior.x, prior.P - 0.999999 * np.outer(prior.P @ h, prior.P @ h) / (h @ prior.P @ h)
        )

    def prior_of(self, path: IteratedSmoother) -> Prior:
        motions = path.motions
        speed = float(np.quantile(np.linalg.norm(motions[:, VELOCITY], axis=1), 0.9))
        return self._given or prior_about(path.readings, self._model, motions[0], speed)

    def _path(self, readings: Readings, start: Start, q: Array) -> IteratedSmoother:
        run = ExtendedFilter(self._model, Judgement.of(readings, True), self._observer is None)
        x, _ = filtered(readings, self._model, q, start, run)
        anchored, knee = self._given is not None, KNEE if self._robust else 1e100
        prior = start.prior if anchored else Prior(start.prior.x, 25 * start.prior.P)
        return IteratedSmoother(
            readings, self._model, q, start.calibration, x, prior, anchored, knee
        )

    def _rounds(self, path: IteratedSmoother, count: int, free: bool) -> None:
        path.settle(4)
        span = np.ptp(path.readings.t) or 1.0
        for left in range(count, 0, -1):
            before = np.r_[path.calibration.noise, np.sqrt(path.q)]
            if not self._obeyed:
                path.fit_noise(self._least, inflation=free and left <= 8)
                path.fit_biases()
            path.fit_constants()
            path.improve()
            if free:
                path.fit_q(
                    0.01 * _usual_error(path) ** 2 / span ** (2 * path.model.n // path.model.m - 1)
                )
            change = np.log(np.r_[path.calibration.noise, np.sqrt(path.q)] / before)
            if path.improve() < 1e-3 and np.abs(change).max() < 0.03 and left <= 8:
                break
        path.settle(10)

    def _or_its_mirror(self, path: IteratedSmoother) -> IteratedSmoother:
        readings = path.readings
        middle, normal, flatness = (a[0] for a in planes_of(straight(readings, path.variance, 0.0)))
        if flatness > FLAT or not readings.from_sensor.all() or self._observer is not None:
            return path
        other, sides = copy.copy(path), (path.motions[:, POSITION] - middle) @ normal
        back = np.linalg.pinv(motion_map(self._model))
        other.x = path.x + (reflected(path.motions, middle, normal) - path.motions) @ back.T
        other.weigh()
        other.settle(10)
        moved, gain = other.x - path.x, path.cost() - other.cost()
        spread = (
            (normal @ motion_map(self._model)[POSITION]) @ path.P @ (back[:, POSITION] @ normal)
        )
        if np.median((moved @ back[:, POSITION] @ normal) ** 2 / (np.abs(spread) + 1e-300)) < APART:
            return path
        if abs(gain) < 10 + 0.02 * len(readings) / path.calibration.inflation.mean():
            self.mirror, gain = (middle, normal), -np.median(sides)
        if gain <= 0:
            return path
        self._rounds(other, 4, self._free)
        return other

    def _with_jump(self, path: IteratedSmoother) -> IteratedSmoother | None:
        """The path with the likeliest jump in one channel's bias, if that stands the test."""
        readings, found, candidates = path.readings, path.calibration, []
        for number in range(len(readings.channels)):
            own = np.flatnonzero(readings.channel == number)
            if len(own) >= _FEW:
                z = path.jacobians[own, RESIDUAL] / found.noise[number]
                sums = np.cumsum((clipped := z.clip(-3, 3)) - clipped.mean())
                k = 10 + int(np.abs(sums[9:-10]).argmax())
                size = max(
                    (np.median(z[k : k + w]) - np.median(z[max(k - w, 0) : k]) for w in (3, 15)),
                    key=abs,
                )
                jump = BiasJump(number, readings.t[own[k]], size * found.noise[number])
                candidates.append((abs(size) * (abs(sums[k - 1]) ** 0.5), abs(size), jump))
        if not candidates or (best := max(candidates))[1] < 1.5:
            return None
        jump, other, offset = best[2], copy.copy(path), found.offset.copy()
        share = jump.covers(readings).sum() / np.sum(readings.channel == jump.channel)
        offset[jump.channel] -= jump.size * share * bool(offset[jump.channel])
        other.calibration = replace(found, offset=offset, jumps=(*found.jumps, jump))
        other.weigh()
        for rounds in (0, 6):
            if rounds:
                other.calibration = replace(other.calibration, inflation=np.ones(len(offset)))
                self._rounds(other, rounds, self._free)
            other.fit_constants()
            jump = other.calibration.jumps[-1]
            noise = other.calibration.noise[jump.channel]
            if abs(jump.size) < max(3 * noise, 8 * jump.std) / (1 if rounds else 2.5):
                return None
        return other


def _with_cautions(found: ReadingsFit, accuracy: float | None) -> ReadingsFit:
    """With what the geometry cannot tell: in words, and in the error."""
    path, readings, notes = found.path, found.readings, []
    assert path
    motion, d = motion_map(path.model), readings.space.axes
    to_position, first = motion[POSITION][:d], readings.first[:-1]
    widening = np.tile(to_position.T @ to_position * (accuracy or 0.0) ** 2, (len(first), 1, 1))
    for shift in found.calibration.shifts(readings, _MOST_UNRESOLVED if accuracy is None else 0):
        change = path.response(shift)[0]
        widening += change[:, :, None] * change[:, None, :]
    offset = path.motions[:, POSITION] - readings.sensor_position[first]
    if (observer := steady_observer(readings)) is not None:
        away = (
            np.c_[path.motions[:, VELOCITY] - observer[VELOCITY], offset] @ np.linalg.pinv(motion).T
        )
        widening += WIDE**2 * away[:, :, None] * away[:, None, :]
    far, high = (
        np.mean(flags) > 0.5
        for flags in blind_spots(offset[:, :d], to_position @ (path.P + widening) @ to_position.T)
    )
    if observer is not None:
        notes.append(
            f"{NO_RANGE}: one sensor that does not maneuver is too few, so only the direction holds"
        )
    elif far:
        notes.append(f"{NO_RANGE}, and its error is wide")
    if high and readings.from_sensor.all():
        notes.append(f"{NO_HEIGHT}, and its error is wide; --height holds it")
    if len(readings) < _FEW and np.isnan(readings.std).any():
        notes.append("there are too few readings for a sure fit")
    blind = bool(far or high or observer is not None)
    return replace(found, widening=widening, notes=tuple(notes), blind=blind)


def _with_maneuvers(
    found: ReadingsFit, options: FitOptions, agile: bool, beam: bool
) -> ReadingsFit:
    model, free = found.model, options.q is None
    if len(found.readings.first) <= 10:
        return found
    assert found.path
    samples, per = found.fixes(), 1 + found.readings.has_doppler
    rows = initial.stretch_rows(samples)
    # Lines that hardly turn would leave a diffuse start unknown for long, and then ill conditioned.
    starts = [(found.path.x[each[0] // per], found.start.P) for each in rows]
    if beam and not model.motion.maneuvers:
        parts, reports = initial.stretches(samples), [samples.reports[each] for each in rows]
        held = {"noise", "jitter"} | (set() if free else {"quiet", "busy"})
        overall = float(model.q[0]) if free and isinstance(model, FittedModel) else 0.0
        sizes = fit_maneuvers(model, parts, model.dt or 1.0, overall, held, 0.0, reports, starts)[0]
        model = altered(model, motion=replace(model.motion, maneuvers=sizes))
    cv = isinstance(model, FittedModel) and model.kind == "cv"
    if agile and cv and free and options.agility is None:
        assert isinstance(model, FittedModel)
        model = with_fitted_agility(model, samples, 5, starts)
    return replace(found, model=model)
