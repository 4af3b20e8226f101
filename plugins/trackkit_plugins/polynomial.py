"""Turner's sliding polynomial smoother, on the real times and skipping what is missing.

Choose it for a smooth signal, or where a fixed window with known errors is required. It rounds
off abrupt changes. `trackkit.polynomial` has its weights and errors in closed form.

R. D. Turner, "Data Smoothing and Trend Estimation", IDA Research Paper P-324, 1967.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

import trackkit as tk
from trackkit.kernels import (
    Array,
    Matrix,
    Size,
    eye,
    inline,
    kernel,
    row,
    size,
    store,
    symmetric,
    whitener,
    zeros,
)
from trackkit.polynomial import best_window
from trackkit_plugins._sliding import T0, UNIT, Y0, new_sums, powers, slide

_MODELS = tk.local_level, tk.constant_velocity, tk.constant_acceleration
_VALIDATED = 5000  # The samples on which a window is chosen.


@dataclass(kw_only=True)
class Polynomial(tk.Smoother):
    """Least-squares polynomial over a sliding window."""

    degree: Annotated[int, "0, 1 or 2"] = 2
    window: Annotated[int | None, "how many samples are fitted; by default the best number"] = None
    point: Annotated[
        int | None, "a sample's place in its window: 1 the oldest; by default the middle"
    ] = None
    average: Annotated[int, "first average each so many samples; the window counts these"] = 1
    next_derivative: Annotated[
        float | None, "its expected size, from which to choose the window"
    ] = None

    def __post_init__(self) -> None:
        if self.degree not in (0, 1, 2):
            raise tk.TrackkitError(f"degree must be 0, 1 or 2, got {self.degree}")
        if self.window is not None and not self.degree < self.window < 2**40:
            raise tk.TrackkitError(f"window must be more than the degree, got {self.window}")
        if not 1 <= self.average < 2**40:
            raise tk.TrackkitError(f"average must be at least 1, got {self.average}")
        if self.point is not None and (self.window is None or abs(self.point) > 2**40):
            raise tk.TrackkitError("point needs a window, and must be near it")

    def smooth(self, record: tk.Record) -> tk.Smoothed:
        if not record.sigma.all():
            raise tk.TrackkitError("the polynomial smoother needs a measurement noise above zero")
        (N, m), d = record.z.shape, self.degree + 1
        x, P, windows = np.empty((N, m, d)), np.zeros((N, m, d, m, d)), []
        for axis, (y, sigma) in enumerate(zip(record.z.T, record.sigma, strict=True)):
            windows.append(self.window or self._chosen_window(record.t, y, sigma))
            x[:, axis], P[:, axis, :, axis] = self._fit(record.t, y, windows[-1], sigma)
        model = _MODELS[self.degree](m, sigma=record.sigma)
        settings = {"degree": self.degree, "window": windows}
        return tk.Smoothed(
            x.reshape(N, m * d), P.reshape(N, m * d, m * d), model, settings=settings
        )

    def _fit(self, t: Array, y: Array, window: int, sigma: float) -> tuple[Array, Array]:
        seen, d = ~np.isnan(y), self.degree + 1
        points = np.empty((1, np.count_nonzero(seen), 3))
        points[0, :, 0], points[0, :, 1], points[0, :, 2] = t[seen], y[seen], sigma**-2
        arrived = np.cumsum(seen)
        if self.average > 1 and points.size:
            starts = np.arange(0, points.shape[1], self.average)
            counts = np.diff(starts, append=points.shape[1])
            arrived = np.searchsorted(starts + counts, arrived, side="right")
            points = np.add.reduceat(points, starts, axis=1)
            points[0, :, :2] /= counts[:, None]
        point = (window + 1) // 2 if self.point is None else self.point
        x, P = np.empty((len(t), d)), np.empty((len(t), d, d))
        _smooth(size(d), new_sums(1, d), points, t, arrived, window, point, x, P)
        return x, P

    def _chosen_window(self, t: Array, y: Array, sigma: float) -> int:
        if self.next_derivative is not None and len(t) > 1:
            dt = self.average * (t[-1] - t[0]) / (len(t) - 1) or 1.0
            noise = sigma / math.sqrt(self.average)
            return best_window(self.degree, noise, self.next_derivative, dt=dt, ahead=None)
        start = max((len(t) - _VALIDATED) // 2, 0)
        t, y = t[start : start + _VALIDATED], y[start : start + _VALIDATED]

        def left_out(window: int) -> float:
            """The squared error of predicting each sample from the others in its window."""
            x, P = self._fit(t, y, window, 1.0)
            return float(np.nansum(((y - x[:, 0]) / np.maximum(1 - P[:, 0, 0], 1e-3)) ** 2))

        halves = np.geomspace(self.degree // 2 + 1, max(len(t) // self.average / 2, 3), 24)
        return min(np.unique(2 * halves.astype(int) + 1).tolist(), key=left_out)


@inline
def _derivatives(d: Size, s: float, unit: float) -> Matrix:
    """The map from a polynomial's coefficients to its value and derivatives at s."""
    derive = zeros(d, d)
    for j in range(1, len(d)):
        derive = derive + row(eye(d), j - 1).mT @ row(eye(d), j) * (j / unit)
    rows, current = zeros(d, d), powers(d, s).mT
    for j in range(len(d)):
        rows, current = rows + row(eye(d), j).mT @ current, current @ derive
    return rows


@kernel
def _smooth(
    d: Size,
    sums: tuple[Array, ...],
    points: Array,
    t: Array,
    arrived: Array,
    window: int,
    point: int,
    x: Array,
    P: Array,
) -> None:
    frames, count = sums[0], points.shape[1]
    for k in range(len(t)):
        end = arrived[k] + window - point
        # At the ends a window slides inwards, but one that ends at the present never looks ahead.
        end = min(max(end, window if point < window else 1), count)
        if end == 0:
            store(x, k, powers(d, 0.0) * math.nan)
            store(P, k, eye(d) * math.nan)
            continue
        G, b = slide(d, sums, 0, points, max(end - window, 0), end)
        root = whitener(G)
        spread = (
            _derivatives(d, (t[k] - frames[0, T0]) / frames[0, UNIT], frames[0, UNIT]) @ root.mT
        )
        store(x, k, spread @ (root @ b) + powers(d, 0.0) * frames[0, Y0])
        store(P, k, symmetric(spread @ spread.mT))


@tk.hookimpl
def trackkit_smoothers() -> dict[str, type]:
    return {"polynomial": Polynomial}
