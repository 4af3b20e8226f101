"""Fitting each kind of model that might do, and choosing among them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trackkit._base import checks
from trackkit._base.checks import per_axis
from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples, typical_step
from trackkit._base.types import Array, ArrayLike
from trackkit._fitting import survey
from trackkit._fitting.maneuvers import fit_maneuvers
from trackkit._fitting.noise import Likelihood, Noise, best_noise, fitting_gate, least_gate, quiet_q
from trackkit._models.fitted import FittedModel, order_of, revised

_PLAIN_FIX = 5.0  # The error in metres of a satellite fix about which nothing is known.


@dataclass(frozen=True)
class FitOptions:
    """What the user has fixed; the rest is fitted. `spatial` axes are alike, and in metres."""

    kind: str | None = None
    sigma: ArrayLike = None
    q: ArrayLike = None
    jitter: float | None = None
    gate: float | None = None
    R: ArrayLike = None
    spatial: bool = False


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
    axes, parts = samples.z.shape[1], survey.stretches(samples)
    kinds = [options.kind] if options.kind else ["cv"] if options.spatial else ["level", "cv"]
    if options.q is not None and not options.kind:
        kinds = ["cv"]  # The units of q depend on the kind, so it cannot be left open.
    order_of(kinds[0])
    named = (("sigma", options.sigma), ("q", options.q))
    held = {name: per_axis(value, name, axes) for name, value in named if value is not None}
    if options.jitter is not None:
        checks.positive(options.jitter, "jitter", or_zero=True)
    if "sigma" in held and not held["sigma"].all():
        raise TrackkitError("sigma must be above zero")
    dt = typical_step(np.concatenate([t for t, _ in parts] or [samples.seconds]))
    if sum(len(t) for t, _ in parts) < 4:
        return _unfitted(samples.z, kinds[-1], dt, held, options)

    stale = axes > 1 and survey.repeats_are_stale(samples.seconds, samples.z)
    candidates = []
    for kind in kinds:
        if not any(np.ptp(values) for values in held.values()):
            candidates += _together(Likelihood(parts, kind, dt, stale), kind, held, options.jitter)
        if not candidates or candidates[-1].kind != kind or _axes_differ(parts, options):
            candidates.append(_apart(parts, kind, dt, held))
    candidates.sort(key=lambda candidate: candidate.description_length)
    if not maneuvers:
        return _model(candidates[0], parts, options, stale)

    # A level that jumps can pass for a trend until jumps are allowed, so one channel tries both.
    best = {
        candidate.kind: candidate for candidate in reversed(candidates[: None if axes == 1 else 1])
    }
    fixed = {"noise": options.sigma, "quiet": options.q, "jitter": options.jitter}
    trials = []
    for candidate in best.values():
        model, jitter = _model(candidate, parts, options, stale), candidate.fits[0][1].jitter
        given = {name for name, value in fixed.items() if value is not None}
        found, cost = fit_maneuvers(model, parts, dt, float(model.q_overall[0]), given, jitter)
        trials.append((cost + model.n * math.log(candidate.fits[0][0].count) / 2, model, found))
    _, model, found = min(trials, key=lambda trial: trial[0])
    return revised(model, maneuvers=found)


def _model(
    best: _Candidate, parts: list[tuple[Array, Array]], options: FitOptions, stale: bool
) -> FittedModel:
    axes = parts[0][1].shape[1]
    quiet, gates = [], [least_gate(axes)]
    for likelihood, noise in best.fits:
        if (
            options.spatial and options.sigma is None
        ):  # No position on the globe is better than this.
            noise = replace(noise, sigma=max(noise.sigma, 0.01))
        quiet.append(replace(noise, q=quiet_q(likelihood, noise)) if options.q is None else noise)
        gates.append(fitting_gate(likelihood, noise, quiet[-1]))
    # Time stamps are poor in spells, and a monitor must not take such a spell for a maneuver.
    spell = min(survey.jitter_of(parts, share=0.95), best.fits[0][0].dt)
    jitter = quiet[0].jitter and max(quiet[0].jitter, spell)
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
    )


def _together(
    likelihood: Likelihood, kind: str, held: dict[str, Array], jitter: float | None
) -> list[_Candidate]:
    given = {name: float(values[0]) for name, values in held.items()}
    if jitter is not None:
        trials = [best_noise(likelihood, given | {"jitter": jitter})]
    else:
        trials = [best_noise(likelihood, given)]
        if kind != "level" and (guess := survey.jitter_of(likelihood.parts)):
            trials.append(best_noise(likelihood, given, guess))
    return [_Candidate(kind, [(likelihood, noise)]) for noise in trials]


def _axes_differ(parts: list[tuple[Array, Array]], options: FitOptions) -> bool:
    if options.spatial:
        return False
    noise = survey.roughness(parts)
    return bool(noise.max() > 1.3 * noise.min())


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
    floor = _PLAIN_FIX if options.spatial else [survey.noise_floor(axis) for axis in z.T]
    sigma = held.get("sigma", np.maximum(extents, floor))
    q = held.get("q", sigma**2 / dt ** (2 * order_of(kind) - 1))
    return FittedModel(kind, z.shape[1], sigma=sigma, q=q, dt=dt, jitter=options.jitter or 0.0)
