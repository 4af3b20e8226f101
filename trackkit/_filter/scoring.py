"""The filter for counts, rounded values, and noise whose spread has changed.

The estimate is the Kalman filter's, with the noise that each sample has. What monitors find on the
tape as the innovation is its normal score; `Tape.rejected` keeps the innovation itself.
"""

import math
from collections.abc import Callable
from typing import Any

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.kalman import update, write
from trackkit._filter.screening import Reading, compared, maps_of
from trackkit._filter.steps import predict
from trackkit._filter.tape import DIFFUSE, HITS, MISSES, SUSPECT, VERDICT, Inputs, Tape
from trackkit._models.linear import LinearModel
from trackkit._sensors.outliers import HITS_TO_CONFIRM, MOST_MISSES, OUTLIER, USED
from trackkit._sensors.scores import count_score, rounded_score, student_factor, uniform
from trackkit.kernels import (
    ONE,
    eye,
    for_sizes,
    inline,
    kernel,
    load,
    peak,
    row,
    size,
    store,
    total,
)

_COMPILES = "the filter"

# The columns of `Tape.adapted`: the factor on the given R, and its degrees of freedom if it is
# being estimated.
SCALE, DEGREES = range(2)

_NEAR = 1.5  # In steps. Farther from its prediction, a value has left more than a rounding error.
_LARGEST_NIS = 16.0  # That a component adds to the estimate of the spread.


class ScoringFilter:
    """It is called as `Filter` is."""

    def __init__(self, model: LinearModel, sequential: bool = False) -> None:
        n, m, law = size(model.n), size(model.m), model.sensor.law
        numbers = law.dispersion, law.step, law.latent, law.run, model.sensor.faults.gate
        self._settings = n, m, sequential, tuple(map(float, numbers)), maps_of(model)
        self._run: Callable[..., None] = for_sizes(_run, n, m)

    def __call__(
        self, inputs: Inputs, first: int, tape: Tape, start: int, stop: int, index: int
    ) -> None:
        self._run(*self._settings, inputs[:], first, tape[:], start, stop, index)


@kernel
def _run(
    n: Size,
    m: Size,
    sequential: bool,
    numbers: tuple[float, ...],
    maps: Array,
    inputs: tuple[Array, ...],
    first: int,
    tape: tuple[Array, ...],
    start: int,
    stop: int,
    index: int,
) -> None:
    given, out = Inputs(*inputs), Tape(*tape)
    dispersion, step, _, run, gate = numbers
    x, P = load(out.x, start - 1, n, ONE), load(out.P, start - 1, n, n)
    for k in range(start, stop):
        i, F = first + k - start, eye(n)
        out.t[k] = given.t[i]
        scale, degrees = out.adapted[k - 1, SCALE], out.adapted[k - 1, DEGREES]
        if out.t[k] > out.t[k - 1]:
            F = load(given.F, i, n, n)
            # Q falls with the noise, or it would soon be more than the innovations show.
            Q = load(given.Q, i, n, n) * (scale if dispersion else 1.0 if run else min(scale, 1.0))
            x, P = predict(x, P, F, Q)
            x = x + load(given.push, i, n, ONE)
        z, H, R = load(given.z, i, m, ONE), load(given.H, i, m, n), load(given.R, i, m, m)
        settled = out.status[k - 1, DIFFUSE] == 0

        if dispersion:
            # P and Q follow the noise, or else the low counts would weigh most. Jeffreys's
            # half a count keeps the noise above zero.
            share = min(peak(H @ P @ H.mT) / (scale * peak(R)), 1.0) if settled else 1.0
            mean = max(peak(H @ x) if settled else peak(z), 0.0) + share / 2 + 1e-9
            if mean == mean:
                P, scale = P * (dispersion * mean / peak(R) / scale), dispersion * mean / peak(R)
        elif run:  # A whole run of equal values weighs as one sample.
            scale = 1.0 if settled and abs(peak(z - H @ x)) > _NEAR * step else run
        reading = compared(m, USED, z, H, R * scale, x, P)
        white, count = reading.W @ reading.innovation, peak(total(reading.present))
        nis, shown, misses = peak(white.mT @ white), white, out.status[k - 1, MISSES]
        if count and settled:
            shown = _scored(numbers, peak(z), reading, white, degrees, uniform(index + k - start))
            misses = misses + 1 if peak(shown.mT @ shown) > gate else 0
        if count and 0 < misses <= MOST_MISSES:
            _, present, H, R, innovation, V, W = reading
            reading = Reading(OUTLIER, present, H, R, innovation, V, W)
        elif count and settled and degrees:
            scale *= (degrees + min(nis, _LARGEST_NIS * count)) / (degrees + count)
            degrees += count

        x, P, K, W, spent = update(n, m, sequential, maps, reading, out, k, F, x, P)
        if run and count and reading.verdict == USED:  # The truth is within half a step.
            off = peak(z - H @ x)
            if step / 2 < abs(off) < _NEAR * step:
                x = x + row(H, 0).mT * (off - math.copysign(step / 2, off))
        write(out, k, reading, F, x, P, K, W, spent)
        store(out.z, k, z)
        store(out.rejected, k, reading.innovation)
        if count and settled:
            out.score[k, 0] = peak(shown.mT @ shown)
            if reading.verdict == USED:
                store(out.white, k, shown)
                store(out.innovation, k, reading.V @ (reading.W.mT @ shown))
        out.adapted[k] = 0.0
        out.adapted[k, SCALE], out.adapted[k, DEGREES] = scale, degrees
        out.status[k, VERDICT], out.status[k, MISSES] = reading.verdict, misses
        out.status[k, HITS], out.status[k, SUSPECT] = HITS_TO_CONFIRM, 0


@inline
def _scored(
    numbers: Any, value: float, reading: Reading, white: Matrix, degrees: float, u: float
) -> Matrix:
    """The whitened innovation as normal scores. Counts and rounded values have one component."""
    dispersion, step, latent, run, _ = numbers
    innovation, V, R = peak(reading.innovation), peak(reading.V), peak(reading.R)
    score = 0.0
    if dispersion:
        score = count_score(value, R / dispersion, V, u)
    elif step and not run:
        score = rounded_score(innovation / step, math.sqrt(latent**2 + max(V - R, 0.0)) / step, u)
    elif degrees:
        return white * student_factor(peak(white.mT @ white), peak(total(reading.present)), degrees)
    else:
        return white
    return white * 0.0 + score
