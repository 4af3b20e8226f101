"""A polyline through a record, and least squares for its ordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from trackkit._base.samples import Samples, as_times, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._formats.names import axis_names

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


def interpolate(at: Array, t: Array, y: Array) -> Array:
    """The polyline through (t, y) at the times `at`, for one channel or several."""
    if y.ndim == 1:
        return np.interp(at, t, y)
    return np.column_stack([np.interp(at, t, channel) for channel in y.T])


def best_ordinates(t: Array, y: Array, knots: Array) -> Array:
    """The least-squares ordinates for knots at these samples, by a tridiagonal solve."""
    from scipy.linalg import solveh_banded

    lengths = np.diff(knots)
    lengths[-1] += 1
    right = (t - np.repeat(t[knots[:-1]], lengths)) / np.repeat(np.diff(t[knots]), lengths)
    left = 1 - right
    # Solving for a change to the samples' own values keeps a large offset out of the sums.
    residual = (y - interpolate(t, t[knots], y[knots])).reshape(len(t), -1)

    def sums(values: Array) -> Array:
        return np.add.reduceat(values, knots[:-1])

    bands, pull = np.zeros((2, len(knots))), np.zeros((len(knots), residual.shape[1]))
    bands[0, 1:], bands[1, 1:], pull[1:] = (
        sums(left * right),
        sums(right**2),
        sums(right[:, None] * residual),
    )
    bands[1, :-1] += sums(left**2)
    pull[:-1] += sums(left[:, None] * residual)
    return y[knots] + solveh_banded(bands, pull).reshape(y[knots].shape)


@dataclass(frozen=True, eq=False)
class Polyline:
    """What `segment` returns. Call it with times to evaluate it.

    The errors are measurement minus polyline, over all channels.

    Attributes
    ----------
    t, y : (K,), (K,) or (K, m)
        The knots.
    index : (K,)
        The sample at each knot.
    method : str
    """

    t: Array = field(repr=False)
    y: Array = field(repr=False)
    index: Array = field(repr=False)
    method: str
    _samples: Samples = field(repr=False)

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"Polyline({self.method!r}, knots={len(self)}, rms_error={self.rms_error:.4g})"

    def __call__(self, t: ArrayLike) -> Array:
        origin = self.t[:1]
        at = seconds_since(np.atleast_1d(as_times(t)), origin)
        return interpolate(at, seconds_since(self.t, origin), self.y)

    @cached_property
    def error(self) -> Array:
        """At each sample; NaN where it is missing."""
        fitted = self(self._samples.t)
        return self._samples.z.reshape(fitted.shape) - fitted

    @property
    def mean_error(self) -> float:
        return float(np.nanmean(self.error))

    @property
    def mean_absolute_error(self) -> float:
        return float(np.nanmean(np.abs(self.error)))

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.nanmean(self.error**2)))

    @property
    def peak_error(self) -> float:
        return float(np.nanmax(np.abs(self.error)))

    @property
    def compaction(self) -> float:
        """Samples per knot."""
        return len(self._samples.t) / len(self)

    def to_frame(self) -> "pl.DataFrame":
        """A polars table with a row per knot."""
        from trackkit._formats.building import frame_of

        channels = self.y.reshape(len(self), -1).T
        return frame_of(
            {"time": self.t}, dict(zip(axis_names(len(channels)), channels, strict=True))
        )

    def plot(self, names: Sequence[str] = (), title: str = "") -> "Figure":
        """A matplotlib figure of the fit, its error and the error's histogram."""
        from trackkit._plots.polylines import plot_polyline

        return plot_polyline(self, self._samples, names, title)
