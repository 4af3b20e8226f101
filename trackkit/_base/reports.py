"""Receiver metadata: what a receiver reports about each fix."""

from dataclasses import dataclass, fields, replace

import numpy as np

from trackkit._base.types import Array


@dataclass(frozen=True, eq=False)
class Reports:
    """A row per sample, with NaN where nothing was reported; None if nothing ever is."""

    scatter: Array | None = None  # A factor on R, whose median is 1.
    drift_factor: Array | None = None  # The same for the error that is correlated between fixes.
    offset: Array | None = None  # The correlated error's standard deviation, if its unit is known.
    velocity: Array | None = None  # (N, m)
    velocity_std: Array | None = None
    H: Array | None = None  # (N, m, n), for fixes that stand for readings.
    R: Array | None = None  # (N, m, m), in place of the model's.
    ellipse: Array | None = None  # (N, 2, 2): the shape of R, where that is round in the model.
    noise: Array | None = None  # The scatter's standard deviation, where it is taken as reported.
    std: Array | None = None  # (N, m): the noise of plain channels, in place of the model's.

    def __getitem__(self, rows: Array | slice) -> "Reports":
        return Reports(*(a if a is None else a[rows] for a in self._arrays()))

    def padded(self, count: int) -> "Reports":
        """With `count` more rows, in which nothing is reported."""

        def longer(a: Array) -> Array:
            return np.concatenate([a, np.full((count, *a.shape[1:]), np.nan)])

        return Reports(*(a if a is None else longer(a) for a in self._arrays()))

    @property
    def is_empty(self) -> bool:
        return all(array is None for array in self._arrays())

    def channel(self, j: int) -> "Reports":
        """What bears on one of several plain channels."""
        known = self.std is not None and not np.isnan(self.std[:, j]).all()
        std = self.std[:, j : j + 1] if self.std is not None and known else None
        R = None if self.R is None else np.ascontiguousarray(self.R[:, j : j + 1, j : j + 1])
        return NO_REPORTS if std is None and R is None else Reports(R=R, std=std)

    def without_velocity(self) -> "Reports":
        """The reports for a monitor's filter, which would miss maneuvers if given the velocity."""
        return replace(self, velocity=None, velocity_std=None)

    def _arrays(self) -> list[Array | None]:
        return [getattr(self, field.name) for field in fields(self)]

    def scaled(self, R: Array) -> Array:
        """The stack of R, with each sample's own factor and shape."""
        if self.std is not None:
            variances = np.where(np.isnan(self.std), np.einsum("...ii->...i", R), self.std**2)
            return variances[:, :, None] * np.eye(self.std.shape[1])
        if self.ellipse is not None:
            shape = np.where(np.isnan(self.ellipse), np.eye(2), self.ellipse)
            R = shape * (np.trace(R, axis1=-2, axis2=-1) / 2)[..., None, None]
        return R if self.scatter is None else R * np.nan_to_num(self.scatter, nan=1)[:, None, None]

    def informed(self, seen: Array) -> Array:
        """The rows with a fix, and later ones with only a velocity, as in a tunnel."""
        if self.velocity is None:
            return seen
        return seen | (~np.isnan(self.velocity[:, 0]) & (np.cumsum(seen) > 0))

    def disowned(self, z: Array) -> Array:
        """The fixes that the receiver itself gives next to no weight."""
        if self.scatter is None:
            return np.zeros(len(z), dtype=bool)
        return (self.scatter > 1e3) & ~np.isnan(z).all(axis=1)

    def offset_variance(self, offset: float, local_variance: Array) -> Array:
        """The variance of the error that the fixes cannot show. It grows with the local noise."""
        drift_factor = 1.0 if self.drift_factor is None else np.nan_to_num(self.drift_factor, nan=1)
        variance = offset**2 * np.maximum(local_variance, 1) * np.sqrt(drift_factor)
        return variance if self.offset is None else variance + np.nan_to_num(self.offset) ** 2


NO_REPORTS = Reports()
