"""Baselines for several sensors: FilterPy's extended filter, and the Cramér-Rao bound."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.fixes import motion_map
from trackkit._filter.result import Result
from trackkit._models.kinematic import constant_velocity
from trackkit._sensors.geometry import RESIDUAL
from trackkit._sensors.readings import Readings


def _differences(readings: Readings) -> Array:
    """The map from a step's readings to its measurements. Arrivals are relative to the first."""
    identity = np.eye(len(readings))
    return identity[1:] - identity[0] if readings.tie[0] >= 0 else identity


@dataclass(kw_only=True)
class Informed:
    """An estimator that is given the true noise, and a start with a known error."""

    start_error: Annotated[float, "the standard deviation of its first place"] = 100.0
    speed_error: Annotated[float, "and of its first velocity"] = 10.0

    def _first_covariance(self, axes: int) -> Array:
        return np.diag(np.tile([self.start_error, self.speed_error], axes) ** 2)


@dataclass(kw_only=True)
class Extended(Informed):
    """FilterPy's `ExtendedKalmanFilter`, with constant velocity."""

    q: Annotated[float, "its process noise"] = 1.0

    def run(self, readings: Readings, first: Array, rng: np.random.Generator) -> Result:
        """`first` is the true motion at the first time."""
        from filterpy.kalman import ExtendedKalmanFilter

        model = constant_velocity(readings.space.axes, self.q)
        motion, kf, found = motion_map(model), ExtendedKalmanFilter(model.n, 1), {}
        kf.P = self._first_covariance(model.m)
        kf.x, now = rng.multivariate_normal(motion.T @ first, kf.P), readings.t[0]
        for a, b in pairwise(readings.first):
            step = readings[a:b]
            if step.t[0] > now:
                kf.F, kf.Q = model.F(step.t[0] - now), model.Q(step.t[0] - now)
                kf.predict()
            now, D = step.t[0], _differences(step)
            jacobians = D @ step.jacobians((motion @ kf.x)[None], np.zeros(b - a, dtype=int))
            if len(jacobians):
                H, R = jacobians[:, :6] @ motion, D * step.std**2 @ D.T
                kf.update(jacobians[:, RESIDUAL], lambda _, H=H: H, lambda _: 0.0, R)
            found[now] = kf.x.copy(), kf.P.copy()
        x, P = map(np.array, zip(*found.values(), strict=True))
        z, no = np.full((len(x), model.m), np.nan), np.zeros(len(x), dtype=bool)
        return Result(t=np.array(list(found)), z=z, x=x, P=P, model=model, outlier=no, stale=no)


@dataclass(kw_only=True)
class Bound(Informed):
    """The Cramér-Rao bound of a filter that knows every maneuver. Only the start is unknown."""

    def errors(self, readings: Readings, truth: Array) -> Array:
        """The least RMS error of the position at each time, for the true motions at those times."""
        model = constant_velocity(readings.space.axes)
        times, at = np.unique(readings.t, return_inverse=True)
        h = readings.jacobians(truth, at)[:, :6] @ motion_map(model)
        F = np.array([model.F(t - times[0]) for t in times])
        J = np.zeros_like(F)
        for a, b in pairwise(readings.first):
            D = _differences(readings[a:b])
            H = D @ h[a:b] @ F[at[a]]
            J[at[a]] += H.T @ np.linalg.solve(D * readings.std[a:b] ** 2 @ D.T, H)
        first = np.linalg.inv(np.linalg.inv(self._first_covariance(model.m)) + J.cumsum(axis=0))
        return np.sqrt(np.einsum("kii->ki", F @ first @ F.mT)[:, ::2].sum(axis=1))
