"""Readings as an equivalent fix, which the linear filter, the beam and the smoothers all take.

About a motion, the readings of one step have the information J and the score b. With WᵀW = J⁻¹, the
rows H = WJ and the values z = Hx + Wb hold exactly the same information, with unit noise. They are
scaled to the model's own R. The last three rows see only the position. Where readings see the
velocity, the first three go before them as a second sample at the same time.
"""

import math
from dataclasses import replace

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.result import Result, only_rows
from trackkit._models.linear import LinearModel
from trackkit._sensors.geometry import SIX
from trackkit._sensors.readings import Readings
from trackkit._sensors.weighing import parts_of, summed
from trackkit.kernels import (
    ONE,
    diagonal,
    for_sizes,
    inline,
    kernel,
    load,
    size,
    store,
    where,
    whitener,
)


def motion_map(model: LinearModel) -> Array:
    """(6, n): from the state to the velocity and the position."""
    if model.motion.rate is None or model.motion.position is None:
        raise TrackkitError("readings need a ready or continuous-time model, which has a velocity")
    both = np.stack([model.motion.rate, model.motion.position])
    return np.pad(both, ((0, 0), (0, 3 - model.m), (0, 0))).reshape(6, -1)


def picks_for(readings: Readings, model: LinearModel) -> Array:
    """(samples a step, m, 6): which of the six rows each sample takes, and their scale."""
    rows = np.eye(6).reshape(2, 3, 6)[:, : model.m] * np.sqrt(np.diag(model.at().R))[:, None]
    return rows[0 if readings.has_doppler else 1 :].copy()


def sample_times(readings: Readings) -> Array:
    return readings.t[readings.first[:-1]].repeat(1 + readings.has_doppler)


@inline
def write_fix(
    n: Size,
    m: Size,
    sums: Matrix,
    picks: Array,
    motion: Matrix,
    x: Matrix,
    H: Array,
    z: Array,
    i: int,
) -> Matrix:
    """Fill the samples from `i` on, for Jacobians about the state `x`. Returns Wb."""
    J, b = parts_of(sums)
    W = whitener(J)
    rows, white = W @ J @ motion, W @ b
    for part in range(len(picks)):
        pick = load(picks, part, m, SIX)
        seen = pick @ diagonal(W)
        store(H, i + part, pick @ rows)
        store(z, i + part, where(seen, pick @ (rows @ x + white), math.nan))
    return white


@kernel
def _condense(
    n: Size,
    m: Size,
    jacobians: Array,
    weight: Array,
    first: Array,
    picks: Array,
    motion: Array,
    about: Array,
    H: Array,
    z: Array,
) -> None:
    for step in range(len(first) - 1):
        sums = summed(jacobians, weight, first[step], first[step + 1])
        x = load(about, step, n, ONE)
        write_fix(n, m, sums, picks, load(motion, 0, SIX, n), x, H, z, step * len(picks))


def condensed(
    readings: Readings, jacobians: Array, weight: Array, model: LinearModel, about: Array
) -> tuple[Array, Array]:
    """The stacks of H and z, for Jacobians about the states (steps, n), or about one for all."""
    picks, n, m = picks_for(readings, model), size(model.n), size(model.m)
    N = len(picks) * (len(readings.first) - 1)
    H, z = np.empty((N, model.m, model.n)), np.empty((N, model.m))
    given = jacobians, weight, readings.first, picks, motion_map(model)[None]
    for_sizes(_condense, n)(n, m, *given, np.ascontiguousarray(about), H, z)
    return H, z


def at_distinct_times(
    result: Result, readings: Readings, outlying: Array, widening: Array | None, motion: Array
) -> Result:
    """The result of the fixes, keeping the last row for each time.

    `widening` is added to P. It has a row per step, for states that `motion` maps.

    A detection's onset may lie before the first sample, and is then counted back in rows.
    """
    per, t = len(result) // (len(readings.first) - 1), result.t
    rows = np.flatnonzero(np.diff(t, append=np.inf) > 0)
    begins = np.r_[0, rows[:-1] + 1]
    found = only_rows(result, rows) if len(rows) < len(t) else result
    detections = tuple(
        replace(new, onset=old.onset * len(rows) // len(t)) if old.onset < 0 else new
        for old, new in zip(result.detections, found.detections, strict=True)
    )
    found = replace(
        found,
        detections=detections,
        outlier=np.logical_or.reduceat(outlying, readings.first[begins // per]),
        statistic=None
        if result.statistic is None
        else np.maximum.reduceat(result.statistic, begins),
    )
    if widening is not None and found.model.motion.rate is not None:
        back = np.linalg.pinv(motion_map(found.model)) @ motion
        for first in range(0, len(rows), 100_000):
            steps = np.minimum(rows[first : first + 100_000] // per, len(widening) - 1)
            found.P[first : first + 100_000] += back @ widening[steps] @ back.T
    return found
