"""`fit`, and the model that an estimator is to use: the one given, or a fit."""

from dataclasses import replace
from typing import TypeAlias

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples, typical_step
from trackkit._base.types import ArrayLike
from trackkit._fitting import initial
from trackkit._fitting.select import fit_samples
from trackkit._fitting.spec import FitOptions
from trackkit._fitting.white.maneuvers import fit_maneuvers
from trackkit._formats.arrays import as_samples
from trackkit._models.fitted import FittedModel
from trackkit._models.linear import (
    LinearModel,
    altered,
    check_length,
    noise_check,
    per_sample,
    with_matrices,
)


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
) -> FittedModel:
    """Fit a model to a record by likelihood, unmoved by outliers and jumps.

    Any of `FittedModel`'s parameters that is given is held. Without a `kind`, the choice is
    between "level" and "cv". Two or three axes with like noise are taken for a position, whose
    sensor may drift. A long record is fitted on 2400 of its samples.

    Examples
    --------
    >>> import numpy as np
    >>> model = fit(3.0 * np.arange(2000) + np.random.default_rng(0).normal(0, 5, 2000))
    >>> model.kind, round(model.sigma[0])
    ('cv', 5)
    """
    return fit_samples(
        as_samples(z, t),
        FitOptions(kind, sigma, q, jitter, gate, drift, accuracy, agility),
        maneuvers=True,
    )


# A model, or what is known of one that is still to be fitted.
ModelSpec: TypeAlias = LinearModel | FitOptions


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


def model_from(spec: ModelSpec, samples: Samples, maneuvers: bool = False) -> LinearModel:
    """The model itself, or its fit. With `maneuvers`, a fit includes their rates and sizes."""
    if isinstance(spec, LinearModel):
        return spec
    return _with_noise(fit_samples(samples, spec, maneuvers), spec.R, len(samples.z))


def with_maneuvers(spec: ModelSpec, samples: Samples) -> LinearModel:
    """As `model_from`, but a given model has its maneuvers fitted too, if it lacks them."""
    if not isinstance(spec, LinearModel):
        return model_from(spec, samples, maneuvers=True)
    if spec.motion.maneuvers or spec.sensor.faults.drift or per_sample(spec) or spec.B is not None:
        return spec
    parts, dt = initial.stretches(samples), spec.dt or typical_step(samples.seconds)
    held = {"noise", "quiet", "busy", "jitter"}
    found, _ = fit_maneuvers(spec, parts, dt, 0.0, held, spec.sensor.faults.jitter)
    return altered(spec, motion=replace(spec.motion, maneuvers=found))


def _with_noise(model: LinearModel, R: ArrayLike, count: int) -> LinearModel:
    if R is not None:
        model = with_matrices(model, R=noise_check(model.m, model.n)(R))
    check_length(model, count)
    return model
