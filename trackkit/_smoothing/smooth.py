"""`smooth`: a record through a smoother, at its own times or at others."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trackkit._base.blocks import BlockDiagonal
from trackkit._base.checks import per_axis
from trackkit._base.errors import PluginError, TrackkitError
from trackkit._base.samples import Samples, as_times, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Result, only_rows, with_forecast, with_input
from trackkit._fitting.fit import checked_record, model_for_hindsight, model_from
from trackkit._fitting.initial import noise_of
from trackkit._fitting.spec import FitOptions, ModelSpec
from trackkit._models.linear import LinearModel, per_sample
from trackkit._parallel.limits import blas_limited
from trackkit._plugins.errors import describe, plugin_errors
from trackkit._plugins.registry import chosen, name_of, registry
from trackkit._smoothing.contract import Record, Smoothed, Smoother


def make_smoother(name: str = "jumps", /, **options: Any) -> Smoother:
    """The smoother of that name, with its options."""
    return registry().make("smoother", name, Smoother, options)


@blas_limited()
def smooth(
    z: ArrayLike,
    t: ArrayLike = None,
    *,
    method: Smoother | str = "jumps",
    model: LinearModel | str | None = None,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
    u: ArrayLike = None,
    R: ArrayLike = None,
    at: ArrayLike = None,
    **options: Any,
) -> Result:
    """Estimate the state at each sample from the whole record.

    `method` is "jumps", which bends where the motion changed and reports those changes; "rts",
    the plain Rauch-Tung-Striebel smoother; "polynomial"; or a plugin's. Further keywords are its
    options. With `at`, the result has a row for each of those times instead, which may lie
    between the samples or after them. The other parameters are those of `track`.

    Examples
    --------
    >>> smooth(np.arange(9.0) ** 2, method="polynomial", window=5).velocity[3].round(9)
    array([6.])
    """
    smoother = chosen("smoother", Smoother, method, options)
    samples, spec = checked_record(z, t, model, R)
    if at is None:
        return run_smoother(samples, spec, smoother, x0, P0, u)
    if np.ndim(R) == 3 or (isinstance(spec, LinearModel) and per_sample(spec)):
        raise TrackkitError("at cannot be used with matrices that are given per sample")
    return smooth_at(samples, spec, smoother, as_times(at), x0, P0, u)[1]


def smooth_at(
    samples: Samples,
    spec: ModelSpec,
    smoother: Smoother,
    at: Array,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
    u: ArrayLike = None,
) -> tuple[Result, Result]:
    """The results at the samples and at the times `at`, which are inserted as missing samples."""
    at, N = np.atleast_1d(at), len(samples.t)
    asked = seconds_since(at, samples.t[:1]) if N else at
    if not (N and at.ndim == 1 and (np.diff(asked, prepend=samples.seconds[0]) >= 0).all()):
        raise TrackkitError("the times asked for must not decrease, or lie before the first sample")
    inside = int(np.searchsorted(asked, samples.seconds[-1], side="right"))
    order = np.argsort(seconds := np.r_[samples.seconds, asked[:inside]], kind="stable")
    z = np.vstack([samples.z, np.full((inside, samples.z.shape[1]), np.nan)])
    t = np.concatenate([samples.t, at[:inside]])
    reports = samples.reports.padded(inside)[order]
    joint = replace(samples, z=z[order], t=t[order], seconds=seconds[order], reports=reports)
    if isinstance(spec, FitOptions) and np.ndim(spec.R) == 3:
        spec = replace(spec, R=spec.R[np.minimum(order, N - 1)])
    if u is not None and isinstance(spec, LinearModel):  # An input acts on the way to its sample.
        following = np.searchsorted(samples.seconds, asked[:inside])
        u = np.asarray(spec.motion.controls(u, N, spec.dt))[np.r_[np.arange(N), following][order]]
    result = run_smoother(joint, spec, smoother, x0, P0, u)
    later = len(order) + np.arange(len(at) - inside)
    wanted = only_rows(with_forecast(result, at[inside:]), np.r_[np.flatnonzero(order >= N), later])
    return only_rows(result, np.flatnonzero(order < N)), wanted


def run_smoother(
    samples: Samples,
    spec: ModelSpec,
    smoother: Smoother,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
    u: ArrayLike = None,
    for_hindsight: Callable[[], LinearModel] | None = None,
) -> Result:
    """`smooth`, for a record that has been checked. `for_hindsight` gives its maneuvering model."""
    finders = (
        partial(_sigma, samples, spec),
        partial(model_from, spec, samples, alarms=False),
        for_hindsight or partial(model_for_hindsight, spec, samples),
    )
    culprit = f"smoother {name_of(smoother)!r}"
    compass = np.eye(2) if samples.compass is None else samples.compass
    with plugin_errors(culprit):
        found = smoother.smooth(
            Record(samples.seconds, samples.z, *finders, x0, P0, u, compass, samples.reports)
        )
    if fault := _fault(found, samples.z):
        raise PluginError(f"{culprit} returned {fault}")
    outlier, stale, jump = (
        np.zeros(len(samples.z), bool) if flags is None else flags
        for flags in (found.outlier, found.stale, found.sensor_jump)
    )
    result = Result(
        t=samples.t,
        z=samples.z,
        x=found.x,
        P=found.P,
        model=found.model,
        detections=tuple(found.detections),
        outlier=outlier,
        stale=stale,
        sensor_jump=jump,
        maneuver_probability=found.maneuver_probability,
        settings=dict(found.settings),
    )
    return with_input(
        result, None if u is None else np.reshape(np.asarray(u, float), (len(result), -1))
    )


def _sigma(samples: Samples, spec: ModelSpec) -> Array:
    if isinstance(spec, LinearModel):
        return np.sqrt(np.diag(spec.at().R))
    if spec.sigma is not None:
        return per_axis(spec.sigma, "sigma", samples.z.shape[1])
    return noise_of(samples.seconds, samples.z)


def _fault(found: object, z: Array) -> str | None:
    if not isinstance(found, Smoothed):
        return f"{describe(found)}, not a Smoothed; return tk.Smoothed(x, P, model)"
    if not isinstance(found.model, LinearModel) or found.model.m != z.shape[1]:
        return (
            f"a model that does not measure {z.shape[1]} components; give one whose states are "
            f"those of x, such as tk.local_level({z.shape[1]}) for positions alone"
        )
    N, n = len(z), found.model.n
    for name, shape in (("x", (N, n)), ("P", (N, n, n))):
        if (
            not isinstance(array := getattr(found, name), np.ndarray | BlockDiagonal)
            or array.shape != shape
        ):
            given = f"of shape {array.shape}" if hasattr(array, "shape") else describe(array)
            part = "a row" if name == "x" else "a covariance matrix"
            return (
                f"an {name} that is not an array of shape {shape}, but {given}; each of the {N} "
                f"samples needs {part} for the {n} states of the model returned with it"
            )
        if (
            not np.isfinite(np.sum(getattr(array, "blocks", array)))
            and not np.isnan(z).all(axis=0).any()
        ):
            return f"an {name} with NaN or infinity"
    if any(not 0 <= detection.onset <= detection.index < N for detection in found.detections):
        return "a detection outside the record"
    return None
