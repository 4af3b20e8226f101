"""The Kalman filter's compiled loop: predict, screen the reading, update.

The filter keeps no state of its own. It reads the row before the first one it is asked for and
writes a row of a `Tape` per sample, so the tracker rewinds it by asking for earlier rows again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.steps import blank_missing, predict, update_joseph, update_sequential
from trackkit._filter.tape import DIFFUSE, HITS, MISSES, SUSPECT, VERDICT, Inputs, Tape
from trackkit._models.linear import LinearModel
from trackkit._motion.motion import Prior
from trackkit._sensors.faults import Faults
from trackkit._sensors.outliers import OUTLIER, RESTARTED, STALE, USED, Gating, gated, is_stale
from trackkit._sensors.timing import with_jitter
from trackkit.kernels import (
    ONE,
    diagonal,
    eye,
    for_sizes,
    inline,
    kernel,
    least,
    load,
    magnitude,
    peak,
    product,
    size,
    store,
    symmetric,
    total,
    where,
    whitener,
    zeros,
)


class Filter:
    """The compiled loop, bound to a model's sizes and its sensor's faults."""

    def __init__(self, model: LinearModel, sequential: bool = False) -> None:
        rate = np.zeros((model.m, model.n)) if model.motion.rate is None else model.motion.rate
        self._n, self._m = size(model.n), size(model.m)
        self._settings = self._n, self._m, sequential, tuple(model.sensor.faults), rate[None]
        self._run: Callable[..., int] = for_sizes(_run, self._n, self._m)

    def __call__(
        self, inputs: Inputs, first: int, tape: Tape, start: int, stop: int, index: int
    ) -> None:
        """Fill rows `start` to `stop` from input `first` on, which is the record's `index`."""
        reached = self._run(*self._settings, tuple(inputs), first, tuple(tape), start, stop)
        if reached < stop:
            raise TrackkitError(
                f"the innovation covariance is singular at sample {index + reached - start}: "
                "R leaves no noise in a direction where the state is already known exactly"
            )

    def through(self, inputs: Inputs, prior: Prior, trusted: bool = False) -> Tape:
        """The tape of a whole record. Sample k is in row k + 1."""
        tape = Tape.blank(len(inputs.t) + 1, len(self._n), len(self._m))
        tape.begin(prior, trusted)
        self(inputs, 0, tape, 1, len(tape.t), 0)
        return tape


class _Reading(NamedTuple):
    """A sample beside its prediction, and what the sensor's faults make of it."""

    verdict: int
    present: Matrix
    H: Matrix
    R: Matrix
    innovation: Matrix
    V: Matrix
    W: Matrix


@kernel
def _run(
    n: Size,
    m: Size,
    sequential: bool,
    sensor: tuple[float, float, bool, float],
    rate: Array,
    inputs: tuple[Array, ...],
    first: int,
    tape: tuple[Array, ...],
    start: int,
    stop: int,
) -> int:
    """Filter the samples from `first` on into rows `start` to `stop` of the tape.

    `rate` maps the state to the measurement's rate of change. Returns `stop`, or the row whose
    innovation covariance is singular. The tuples are plain because numba takes those fastest.
    """
    faults, given, out = Faults(*sensor), Inputs(*inputs), Tape(*tape)
    x, P = load(out.x, start - 1, n, ONE), load(out.P, start - 1, n, n)
    for k in range(start, stop):
        i = first + k - start
        out.t[k] = given.t[i]
        F = eye(n)
        if out.t[k] > out.t[k - 1]:
            F = load(given.F, i, n, n)
            x, P = predict(x, P, F, load(given.Q, i, n, n))
            x = x + load(given.push, i, n, ONE)

        reading = _screen(n, m, faults, rate, given, i, out, k, x, P)
        x, P, K, W, spent = _update(n, m, sequential, reading, out, k, F, x, P)
        if spent and faults.jitter > 0 and not out.status[k, DIFFUSE]:
            # The start was made before there was a velocity to give the jitter its size.
            blur = whitener(reading.R) @ (load(rate, 0, m, n) @ x) * faults.jitter
            P = P * (1.0 + blur.mT @ blur)

        if peak(total(where(diagonal(W), 0.0, 1.0))) > spent:
            return k
        _write(out, k, reading, F, x, P, K, W, spent)
    return stop


@inline
def _screen(
    n: Size,
    m: Size,
    faults: Faults,
    rate: Array,
    given: Inputs,
    i: int,
    out: Tape,
    k: int,
    x: Matrix,
    P: Matrix,
) -> _Reading:
    """Compare sample `i` with its prediction, and ask the sensor what to make of it."""
    z, H, R = load(given.z, i, m, ONE), load(given.H, i, m, n), load(given.R, i, m, m)
    step, settled = out.t[k] - out.t[k - 1], out.status[k - 1, DIFFUSE] == 0
    store(out.z, k, z)
    verdict = USED
    if faults.jitter > 0 and settled:
        error, velocity = where(z == z, z - H @ x, 0.0), load(rate, 0, m, n) @ x
        R = with_jitter(
            m, R, H @ P @ H.mT, error, velocity, faults.jitter, step * (step < faults.gap)
        )
    if faults.stale:
        J, held = load(rate, 0, m, n), load(out.held, k - 1, m, ONE)
        store(out.held, k, where(z == z, z, held))
        if settled and step < faults.gap and peak(least(z == held)) > 0:
            was_stale = out.status[k - 1, VERDICT] == STALE
            verdict = STALE if is_stale(J @ x, J @ P @ J.mT, was_stale) else USED

    present = where(z == z, 1.0 if verdict == USED else 0.0, 0.0)
    H, R = blank_missing(m, present, H, R)
    innovation = where(present, z - H @ x, 0.0)
    V = symmetric(H @ P @ H.mT + R)
    W = whitener(V)

    status = out.status
    gating = Gating(status[k - 1, HITS], status[k - 1, MISSES], status[k - 1, SUSPECT])
    if faults.gate < math.inf and settled and peak(present) > 0:
        previous, coasted = (
            load(out.innovation, k - 1, m, ONE),
            H @ (x - load(out.x, k - 1, n, ONE)),
        )
        verdict, gating = gated(faults, gating, present, innovation, previous, V, W, step, coasted)
    status[k, HITS], status[k, MISSES], status[k, SUSPECT] = gating
    status[k, VERDICT] = verdict
    return _Reading(verdict, present, H, R, innovation, V, W)


@inline
def _update(
    n: Size,
    m: Size,
    sequential: bool,
    reading: _Reading,
    out: Tape,
    k: int,
    F: Matrix,
    x: Matrix,
    P: Matrix,
) -> tuple[Matrix, Matrix, Matrix, Matrix, int]:
    """x, P, the gain, the whitener, and how many components went to a diffuse start."""
    verdict, _, H, R, innovation, V, W = reading
    diffuse, spent = out.status[k - 1, DIFFUSE] != 0, 0
    if verdict == OUTLIER:
        K = zeros(n, m)
    elif diffuse or sequential or verdict == RESTARTED or peak(least(diagonal(W))) == 0:
        # This form takes what is unknown, and a V that only seems singular.
        B = F @ load(out.B, k - 1, n, n) if diffuse else zeros(n, n)
        if verdict == RESTARTED:
            P, B = zeros(n, n), eye(n)
        P, B, K, W, spent = update_sequential(n, m, P, B, H, R)
        diffuse = peak(magnitude(B)) > 0
        if diffuse:
            store(out.B, k, B)
    else:
        P, K = update_joseph(P, H, R, V)
    out.status[k, DIFFUSE] = diffuse
    return x + K @ innovation, P, K, W, spent


@inline
def _write(
    out: Tape,
    k: int,
    reading: _Reading,
    F: Matrix,
    x: Matrix,
    P: Matrix,
    K: Matrix,
    W: Matrix,
    spent: int,
) -> None:
    white, count = W @ reading.innovation, peak(total(reading.present)) - spent
    out.score[k, 0] = peak(white.mT @ white) if count else math.nan
    out.score[k, 1] = peak(product(where(diagonal(W), diagonal(W), 1.0)))
    out.score[k, 2] = count
    used = where(reading.present, 0.0 if reading.verdict == OUTLIER else 1.0, 0.0)
    store(out.F, k, F)
    store(out.x, k, x)
    store(out.P, k, P)
    store(out.H, k, reading.H)
    store(out.R, k, reading.R)
    store(out.V, k, reading.V)
    store(out.K, k, K)
    store(out.W, k, W * used)
    store(out.white, k, white * used)
    store(out.innovation, k, reading.innovation * used)
