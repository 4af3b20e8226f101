"""Fitting each kind of model that might do, and choosing among them."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from trackkit._base import checks
from trackkit._base.checks import per_axis
from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples, typical_step
from trackkit._base.types import Array
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import VERDICT, inputs_for
from trackkit._fitting import initial
from trackkit._fitting.agility import with_fitted_agility
from trackkit._fitting.drifting import candidates as positions
from trackkit._fitting.drifting.variances import FEWEST
from trackkit._fitting.spec import FitOptions
from trackkit._fitting.white.maneuvers import fit_maneuvers
from trackkit._fitting.white.noise import (
    Likelihood,
    Noise,
    best_noise,
    fitting_gate,
    least_gate,
    quiet_q,
)
from trackkit._models.fitted import FittedModel, order_of, revised, unwatched
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.outliers import OUTLIER
from trackkit._sensors.timing import plausible_jitter

_FEW = 12
_PLAIN_FIX = 5.0  # The error in metres of a satellite fix about which nothing is known.


@dataclass(frozen=True)
class _Candidate:
    """A kind of model with its noise, fitted to all axes together or to each alone."""

    kind: str
    fits: list[tuple[Likelihood, Noise]]

    @property
    def description_length(self) -> float:
        # Samples of a real track are far from independent, so a parameter is charged double.
        parameters = sum(2 + (noise.jitter > 0) for _, noise in self.fits)
        charge = parameters * math.log(self.fits[0][0].count)
        return sum(noise.cost for _, noise in self.fits) + charge


def fit_samples(samples: Samples, options: FitOptions, maneuvers: bool = False) -> FittedModel:
    """The fitted model, checked against the record. `maneuvers` are fitted only if asked for."""
    model = _best(samples, options, maneuvers)
    if options.gate is None and (share := _rejected(model, samples)) > positions.MOST_REJECTED:
        model = positions.simplest(model, samples, options, f"rejects {share:.0%} of the samples")
    if options.agility is not None:
        model = revised(model, agility=options.agility)
    elif options.q is None and model.space and model.maneuvers != Maneuvers():
        model = with_fitted_agility(model, samples)
    offset = positions.offset_of(model, samples.reports, options)
    return revised(model, accuracy=offset) if offset else model


def _rejected(model: FittedModel, samples: Samples) -> float:
    """The share of the samples that the filter would take for outliers."""
    plain, verdicts = unwatched(model), [np.zeros(20)]
    for t, z in initial.stretches(samples):
        tape = Filter(plain).through(inputs_for(plain, t, z), plain.motion.prior())
        verdicts.append(tape.status[1:, VERDICT])
    return float(np.mean(np.concatenate(verdicts) == OUTLIER))


def _best(samples: Samples, options: FitOptions, maneuvers: bool) -> FittedModel:
    axes, parts = samples.z.shape[1], initial.stretches(samples)
    kinds = [options.kind] if options.kind else ["cv"] if options.is_metric else ["level", "cv"]
    if options.q is not None and not options.kind:
        kinds = ["cv"]  # The units of q depend on the kind, so it cannot be left open.
    order_of(kinds[0])
    named = (("sigma", options.sigma), ("q", options.q))
    held = {name: per_axis(value, name, axes) for name, value in named if value is not None}
    for name in ("jitter", "drift", "accuracy"):
        if getattr(options, name) is not None:
            checks.positive(getattr(options, name), name, or_zero=True)
    if "sigma" in held and not held["sigma"].all():
        raise TrackkitError("sigma must be above zero")
    dt = typical_step(np.concatenate([t for t, _ in parts] or [samples.seconds]))
    if sum(len(t) for t, _ in parts) < 4:
        return _unfitted(samples.z, kinds[-1], dt, held, options)

    stale = axes > 1 and initial.repeats_are_stale(samples.seconds, samples.z)
    placed = "cv" in kinds and _may_be_position(parts, options)
    if options.drift and not placed:
        raise TrackkitError("drift is for a position, which has two or three axes and the model cv")
    white_fit = partial(
        _with_white_noise, dt=dt, held=held, options=options, stale=stale, placed=placed
    )
    if placed and options.may_drift and _is_enough(parts):
        found = positions.analyse(samples, dt, stale, options)
        outlying, moves = found.t[found.screening.outlier], positions.moves(found)
        parts = [(t[kept], z[kept]) for t, z in parts for kept in [~np.isin(t, outlying)]]
        kinds = ["cv"] if moves and options.space else kinds
        white = not options.drift and samples.reports.velocity is None and positions.is_white(found)
        if white and not positions.is_mostly_noise(found):
            # The beam suits a path that is quiet between its maneuvers, and no other.
            plain = white_fit(parts, ["cv"], maneuvers=False)
            white = plain.q[0] < plain.q_overall[0] / 10
        if not white and (options.space or options.drift or moves):
            return _noted(positions.checked_model(found, samples, options), parts, held)
    return _noted(white_fit(parts, kinds, maneuvers=maneuvers), parts, held)


def _noted(
    model: FittedModel, parts: list[tuple[Array, Array]], held: dict[str, Array]
) -> FittedModel:
    few = sum(len(t) for t, _ in parts) < _FEW and len(held) < 2
    return (
        revised(model, notes=[*model.notes, "there are too few samples for a sure fit"])
        if few
        else model
    )


def _may_be_position(parts: list[tuple[Array, Array]], options: FitOptions) -> bool:
    """Columns with no names may be one if their noise is alike."""
    if parts[0][1].shape[1] not in (2, 3) or options.space == "none":
        return False
    noise = initial.roughness(parts)[:2]
    return bool(options.space or options.drift or noise.max() < 3 * noise.min())


def _is_enough(parts: list[tuple[Array, Array]]) -> bool:
    """Whether there are whole fixes at enough times to tell errors from motion."""
    return sum(len(np.unique(t[~np.isnan(z).any(axis=1)])) for t, z in parts) >= FEWEST


def _with_white_noise(
    parts: list[tuple[Array, Array]],
    kinds: list[str],
    dt: float,
    held: dict[str, Array],
    options: FitOptions,
    stale: bool,
    placed: bool,
    maneuvers: bool,
) -> FittedModel:
    axes, candidates = parts[0][1].shape[1], []
    for kind in kinds:
        likelihood = Likelihood(parts, kind, dt, stale)
        # Only the timing of a moving target can make one noise show so unequally on its axes.
        hopeless = kind == "level" and not held and _axes_differ(likelihood, options, 3.0)
        unlike = any(map(np.ptp, held.values())) or (hopeless and likelihood.count >= 50)
        if not unlike:
            candidates += _together(likelihood, kind, held, options.jitter)
        if unlike or _axes_differ(likelihood, options, 1.3):
            candidates.append(_apart(parts, kind, dt, held))
    candidates.sort(key=lambda candidate: candidate.description_length)
    if not maneuvers:
        return _model(candidates[0], parts, options, stale, placed)

    # A level that jumps can pass for a trend until jumps are allowed, so one channel tries both.
    best = {
        candidate.kind: candidate for candidate in reversed(candidates[: None if axes == 1 else 1])
    }
    fixed = {"noise": options.sigma, "quiet": options.q, "jitter": options.jitter}
    trials = []
    for candidate in best.values():
        model, jitter = (
            _model(candidate, parts, options, stale, placed),
            candidate.fits[0][1].jitter,
        )
        given = {name for name, value in fixed.items() if value is not None}
        found, cost = fit_maneuvers(model, parts, dt, float(model.q_overall[0]), given, jitter)
        trials.append((cost + model.n * math.log(candidate.fits[0][0].count) / 2, model, found))
    _, model, found = min(trials, key=lambda trial: trial[0])
    return revised(model, maneuvers=found)


def _model(
    best: _Candidate,
    parts: list[tuple[Array, Array]],
    options: FitOptions,
    stale: bool,
    placed: bool,
) -> FittedModel:
    axes = parts[0][1].shape[1]
    quiet, gates = [], [least_gate(axes)]
    for likelihood, noise in best.fits:
        if placed and options.may_drift and options.sigma is None and not noise.jitter:
            # A filter that must follow sharp turns takes some of the noise for motion.
            least = 1.5 * likelihood.least_noise(smooth=True).mean()
            noise = replace(noise, sigma=max(noise.sigma, least))
        quiet.append(replace(noise, q=quiet_q(likelihood, noise)) if options.q is None else noise)
        gates.append(fitting_gate(likelihood, noise, quiet[-1]))
    dt = best.fits[0][0].dt
    plausible = plausible_jitter(dt) if options.space == "globe" else dt
    jitter = min(quiet[0].jitter, plausible)
    return FittedModel(
        best.kind,
        axes,
        sigma=[noise.sigma for noise in quiet],
        q=[noise.q for noise in quiet],
        q_overall=[max(calm.q, noise.q) for calm, (_, noise) in zip(quiet, best.fits, strict=True)],
        dt=best.fits[0][0].dt,
        jitter=jitter if options.jitter is None else options.jitter,
        gate=max(gates) if options.gate is None else options.gate,
        stale=stale and best.kind != "level",
        space=(options.space or "plane") if placed and best.kind == "cv" else None,
    )


def _together(
    likelihood: Likelihood, kind: str, held: dict[str, Array], jitter: float | None
) -> list[_Candidate]:
    given = {name: float(values[0]) for name, values in held.items()}
    if jitter is not None:
        trials = [best_noise(likelihood, given | {"jitter": jitter})]
    else:
        trials = [best_noise(likelihood, given)]
        if kind != "level" and (guess := initial.jitter_of(likelihood.parts)):
            trials.append(best_noise(likelihood, given, guess))
    return [_Candidate(kind, [(likelihood, noise)]) for noise in trials]


def _axes_differ(likelihood: Likelihood, options: FitOptions, factor: float) -> bool:
    noise = likelihood.roughness
    return not options.is_metric and bool(noise.max() > factor * noise.min())


def _apart(
    parts: list[tuple[Array, Array]], kind: str, dt: float, held: dict[str, Array]
) -> _Candidate:
    fits = []
    for axis in range(parts[0][1].shape[1]):
        alone = Likelihood([(t, z[:, [axis]].copy()) for t, z in parts], kind, dt, stale=False)
        given = {name: float(values[axis]) for name, values in held.items()}
        fits.append((alone, best_noise(alone, given)))
    return _Candidate(kind, fits)


def _unfitted(
    z: Array, kind: str, dt: float, held: dict[str, Array], options: FitOptions
) -> FittedModel:
    """A model for too few samples to fit: the noise might be as large as their whole spread."""
    extents = [np.ptp(seen) if len(seen := axis[~np.isnan(axis)]) else 0.0 for axis in z.T]
    floor = _PLAIN_FIX if options.is_metric else [initial.noise_floor(axis) for axis in z.T]
    spread = np.maximum(extents, floor)
    sigma = held.get("sigma", _PLAIN_FIX if options.space == "globe" else spread)
    q = held.get("q", spread**2 / dt ** (2 * order_of(kind) - 1))
    notes = ["there are too few samples to fit, so the noise is a guess"] * (len(held) < 2)
    jitter = options.jitter or 0.0
    return FittedModel(kind, z.shape[1], sigma=sigma, q=q, dt=dt, jitter=jitter, notes=notes)
