"""Error bars from a single record, by resampling what is random in it.

F. Gustafsson, "Adaptive Filtering and Change Detection", 2000, chapter 12.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import position_map
from trackkit._filter.tape import inputs_for
from trackkit._fitting.fit import checked_record, model_from
from trackkit._models.linear import LinearModel, altered
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._tracking.record import run_tracker
from trackkit.kernels import whitener


@dataclass(frozen=True)
class Bootstrap:
    """An estimate, its standard error, and the ends of its 95 % interval."""

    estimate: Array
    std: Array
    low: Array
    high: Array


def _summary(estimate: ArrayLike, draw: Callable[[], ArrayLike], runs: int) -> Bootstrap:
    replicates = np.array([draw() for _ in range(checks.whole(runs, "runs", least=2))], dtype=float)
    low, high = np.quantile(replicates, [0.025, 0.975], axis=0)
    return Bootstrap(np.asarray(estimate, dtype=float), replicates.std(axis=0, ddof=1), low, high)


def bootstrap(
    values: ArrayLike,
    statistic: Callable[[Array], ArrayLike] = np.mean,
    *,
    runs: int = 1000,
    seed: int = 0,
) -> Bootstrap:
    """For a statistic of independent values, or rows. Those with NaN are left out.

    Examples
    --------
    >>> round(float(bootstrap([4, 2, 3, 5, 1], runs=20_000).std) ** 2, 1)
    0.4
    """
    values, rng = np.atleast_1d(checks.floats(values, "values")), np.random.default_rng(seed)
    values = values[~np.isnan(values).any(axis=tuple(range(1, values.ndim)))]
    if len(values) < 2:
        raise TrackkitError(f"it takes at least 2 values, got {len(values)}")
    return _summary(statistic(values), lambda: statistic(rng.choice(values, len(values))), runs)


def bootstrap_autoregression(
    y: ArrayLike, order: int = 1, *, runs: int = 1000, seed: int = 0, intercept: bool = True
) -> Bootstrap:
    """For (c, a₁, ..., a_order) in y(k) = c + Σ aᵢ·y(k−i) + e(k), by resampling the residuals.

    Without an `intercept`, c is held at zero and left out.
    """
    from scipy import signal

    y, rng = checks.finite(y, "y"), np.random.default_rng(seed)
    if y.ndim != 1 or len(y) < 2 * checks.whole(order, "order") + 3:
        raise TrackkitError(
            f"y must be one channel of at least {2 * order + 3} samples, got {y.shape}"
        )

    def fitted(series: Array) -> tuple[Array, Array]:
        past = np.lib.stride_tricks.sliding_window_view(series[:-1], order)[:, ::-1]
        means, mean = past.mean(axis=0) * intercept, series[order:].mean() * intercept
        a = np.linalg.lstsq(past - means, series[order:] - mean)[0]
        errors = series[order:] - past @ a
        return np.r_[mean - means @ a, a], errors - errors.mean()

    estimate, residuals = fitted(y)
    poles = np.r_[1, -estimate[1:]]
    start = signal.lfiltic([1], poles, y[:order][::-1])

    def draw() -> Array:
        drive = estimate[0] + rng.choice(residuals, len(residuals))
        return fitted(np.r_[y[:order], signal.lfilter([1], poles, drive, zi=start)[0]])[0][told]

    told = slice(0 if intercept else 1, None)
    return _summary(estimate[told], draw, runs)


def bootstrap_track(
    z: ArrayLike,
    t: ArrayLike = None,
    *,
    model: LinearModel | str | None = None,
    monitor: Monitor | str | None = DEFAULT_MONITOR,
    process_noise: bool = False,
    runs: int = 200,
    seed: int = 0,
) -> Bootstrap:
    """For the tracked position (N, m), by tracking the estimated path again with resampled noise.

    That gives the part of the error that varies from run to run. With `process_noise` the path's
    own disturbances are resampled too, and the result is the whole error. That needs even times
    and no maneuvers.
    """
    samples, spec = checked_record(z, t, model, None)
    model, monitor = model_from(spec, samples), resolve_monitor(monitor)
    # No resampling can show the sensor's offset, so it is left out of the runs and added after.
    offset = model.sensor.faults.offset
    faults = model.sensor.faults._replace(offset=0.0)
    model = altered(model, sensor=replace(model.sensor, faults=faults))
    result = run_tracker(samples, model, monitor)
    rng, N = np.random.default_rng(seed), len(result)
    if N < 10:
        raise TrackkitError(f"it takes at least 10 samples, got {N}")
    inputs = inputs_for(result.model, samples.seconds, samples.z)
    H, R = inputs.H, inputs.R
    absent = np.isnan(samples.z) | (result.outlier | result.stale)[:, None]
    # The filter has fitted part of the noise, so its residuals are scaled back up.
    residual = samples.z[:, :, None] - H @ result.x[:, :, None]
    scale = whitener(R - H @ result.P @ H.mT)
    usable = (
        ~absent.any(axis=1)
        & (np.nan_to_num(np.array(result.nis)) > 0)
        & scale.diagonal(0, 1, 2).all(axis=1)
    )
    if usable.sum() < 5:
        raise TrackkitError("too few samples are complete, and have a residual to resample")
    pool = (scale @ residual)[usable]
    pool, colour = pool - pool.mean(axis=0), R @ whitener(R).mT

    def path() -> Array:
        return _resampled_path(result.x, inputs.F, inputs.Q, rng) if process_noise else result.x

    total, squares = np.zeros((2, N, model.m))
    for _ in range(checks.whole(runs, "runs", least=2)):
        x = path()[:, :, None]
        z = np.where(absent, np.nan, (H @ x + colour @ rng.choice(pool, N))[:, :, 0])
        error = (
            run_tracker(replace(samples, z=z), model, monitor).position
            - x[:, :, 0] @ position_map(result.model).T
        )
        total, squares = total + error, squares + error**2
    std = np.sqrt(np.maximum(squares - total**2 / runs, 0) / (runs - 1) + offset**2)
    return Bootstrap(
        result.position, std, result.position - 1.96 * std, result.position + 1.96 * std
    )


def _resampled_path(x: Array, F: Array, Q: Array, rng: np.random.Generator) -> Array:
    """A path driven by the estimate's own disturbances in a new order, scaled to have Q."""
    if len(F) > 1 or len(Q) > 1:
        raise TrackkitError("resampling the process noise needs evenly spaced samples")
    kicks = (x[1:] - x[:-1] @ F[0].T)[x.shape[1] :]
    kicks = kicks - kicks.mean(axis=0)
    # The filter's corrections span fewer directions than Q, so each is a mix of several draws.
    white = kicks @ whitener(kicks.T @ kicks / len(kicks)).T
    pool = white[:, white.any(axis=0)].ravel()
    drawn = rng.choice(pool, x.shape) @ (Q[0] @ whitener(Q[0]).T).T if len(pool) else 0 * x
    path = x.copy()
    for k in range(1, len(x)):
        path[k] = F[0] @ path[k - 1] + drawn[k]
    return path
