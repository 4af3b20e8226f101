"""`fit`, and the model that an estimator is to use: the one given, or a fit."""

from dataclasses import replace
from typing import cast

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples, typical_step
from trackkit._base.types import ArrayLike
from trackkit._fitting import initial
from trackkit._fitting.constants import FEWEST_FIXES
from trackkit._fitting.drifting.candidates import Sensors
from trackkit._fitting.drifting.model import levels_of
from trackkit._fitting.problem import Problem
from trackkit._fitting.select import select_model
from trackkit._fitting.spec import FitOptions, ModelSpec
from trackkit._fitting.white.maneuvers import fit_maneuvers
from trackkit._formats.arrays import as_samples
from trackkit._models.fitted import FittedModel, channels_of, revised, side_by_side
from trackkit._models.linear import (
    LinearModel,
    altered,
    check_length,
    noise_check,
    per_sample,
    with_matrices,
)
from trackkit._parallel.limits import blas_limited


@blas_limited()
def fit(
    z: ArrayLike,
    t: ArrayLike = None,
    *,
    kind: str | None = None,
    sigma: ArrayLike = None,
    q: ArrayLike = None,
    jitter: float | None = None,
    gate: float | None = None,
    drift: float | None = None,
    accuracy: float | None = None,
    agility: float | None = None,
    plain_noise: bool = False,
) -> FittedModel:
    """Fit a model to a record by likelihood, unmoved by outliers and jumps.

    Any of `FittedModel`'s parameters that is given is held. Without a `kind`, the choice is
    between "level" and "cv". Columns named like x and y, or two or three with no names, like
    noise and momentum, are a position, whose sensor may drift. The model's `reason` says why it
    was chosen. A long record is fitted on a few thousand of its samples.

    Other columns are plain channels, and each is fitted alone. Counts and rounded values get the
    noise that they have, and the spread of any other noise may change. With `plain_noise`, or a
    `sigma`, the noise is one Gaussian throughout.

    Examples
    --------
    >>> import numpy as np
    >>> model = fit(3.0 * np.arange(2000) + np.random.default_rng(0).normal(0, 5, 2000))
    >>> model.kind, round(model.sigma[0])
    ('cv', 5)
    """
    return select_model(
        as_samples(z, t),
        FitOptions(kind, sigma, q, jitter, gate, drift, accuracy, agility, plain_noise=plain_noise),
        maneuvers=True,
    )


def checked_record(
    z: ArrayLike, t: ArrayLike, model: LinearModel | str | None, R: ArrayLike
) -> tuple[Samples, ModelSpec]:
    """The arguments that `track` and `smooth` share."""
    if isinstance(model, LinearModel):
        samples = as_samples(z, t, model.m)
        return samples, _with_noise(model, R, len(samples.z))
    if model is None or isinstance(model, str):
        return as_samples(z, t), FitOptions(kind=model, R=R)
    raise TrackkitError(f"model must be a LinearModel, a name or None, got {model!r}")


def model_from(
    spec: ModelSpec, samples: Samples, maneuvers: bool = False, alarms: bool = True
) -> LinearModel:
    """The given model, or else the one that `select_model` chooses."""
    if isinstance(spec, LinearModel):
        return spec
    return _with_noise(select_model(samples, spec, maneuvers, alarms), spec.R, len(samples.z))


def model_for_hindsight(spec: ModelSpec, samples: Samples) -> LinearModel:
    """With all that the default smoother obeys. A given model has only what it lacks fitted."""
    if not isinstance(spec, LinearModel):
        return model_from(spec, samples, maneuvers=True, alarms=False)
    if isinstance(spec, FittedModel) and spec.drift:
        return spec if spec.levels else _with_levels(spec, samples)
    if channels := channels_of(spec):
        each = [model_for_hindsight(own, samples.channel(j)) for j, own in enumerate(channels)]
        return side_by_side(cast(list[FittedModel], each))
    if spec.motion.maneuvers or per_sample(spec) or spec.B is not None:
        return spec
    parts, dt = initial.stretches(samples), spec.dt or typical_step(samples.seconds)
    held = {"noise", "quiet", "busy", "jitter"}
    found, _ = fit_maneuvers(spec, parts, dt, 0.0, held, spec.sensor.faults.jitter)
    return altered(spec, motion=replace(spec.motion, maneuvers=found))


def _with_levels(model: FittedModel, samples: Samples) -> FittedModel:
    """For a drifting sensor that was made by hand, or saved in version 2 of the format.

    The q of a model with maneuvers was fitted for its filter, and says little of hindsight's.
    """
    held = FitOptions(
        sigma=model.sigma,
        q=None if model.maneuvers and "q" not in model.stated else model.q,
        jitter=model.jitter,
        gate=model.gate,
        drift=model.drift,
        space=model.space,
    )
    problem = replace(Problem.of(samples, held), stale=model.stale, dt=model.dt or 1.0)
    if problem.fixes < FEWEST_FIXES:
        return model
    sensors = Sensors(problem)
    levels = levels_of(sensors.start(sensors.held).run())
    return with_matrices(revised(model, levels=levels), R=model.R)


def _with_noise(model: LinearModel, R: ArrayLike, count: int) -> LinearModel:
    if R is not None:
        model = with_matrices(model, R=noise_check(model.m, model.n)(R))
    check_length(model, count)
    return model
