"""The Kalman filter's compiled loop: predict, screen the reading, update.

The filter keeps no state of its own. It reads the row before the first one it is asked for and
writes a row of a `Tape` per sample, so the tracker rewinds it by asking for earlier rows again.
"""

import math
from collections.abc import Callable
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.screening import Reading, believed, maps_of, screen, steer, widen
from trackkit._filter.steps import predict, update_joseph, update_sequential
from trackkit._filter.tape import DIFFUSE, Inputs, Tape
from trackkit._models.linear import LinearModel
from trackkit._motion.limits import Limits
from trackkit._motion.motion import Prior
from trackkit._sensors.faults import Faults
from trackkit._sensors.outliers import OUTLIER, RESTARTED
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
    total,
    where,
    whitener,
    zeros,
)

_COMPILES = "the filter"


class Filter:
    """The compiled loop, bound to a model's sizes and its sensor's faults."""

    def __init__(self, model: LinearModel, sequential: bool = False) -> None:
        self._n, self._m = size(model.n), size(model.m)
        faults, agility = model.sensor.faults, model.motion.agility
        steered_step = float(agility.usual_step or 1.0) if agility.carried else None
        judges = (
            faults.gate < math.inf or faults.jitter or faults.stale or faults.jumps or faults.drift
        )
        judgement = (tuple(faults), tuple(model.motion.limits)) if judges else None
        self._settings = self._n, self._m, sequential, judgement, steered_step, maps_of(model)
        self._run: Callable[..., int] = for_sizes(_run, self._n, self._m)

    def __call__(
        self, inputs: Inputs, first: int, tape: Tape, start: int, stop: int, index: int
    ) -> None:
        """Fill rows `start` to `stop` from input `first` on, which is the record's `index`."""
        reached = self._run(*self._settings, inputs[:], first, tape[:], start, stop)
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


@kernel
def _run(
    n: Size,
    m: Size,
    sequential: bool,
    judgement: tuple[Any, ...] | None,
    steered_step: float | None,
    maps: Array,
    inputs: tuple[Array, ...],
    first: int,
    tape: tuple[Array, ...],
    start: int,
    stop: int,
) -> int:
    """Filter the samples from `first` on into rows `start` to `stop` of the tape.

    `judgement` holds the faults and the limits, and `steered_step` is the usual step if an
    acceleration is carried. What is None is not compiled. Returns `stop`, or the row whose
    innovation covariance is singular. The tuples are plain, which numba takes fastest.
    """
    given, out, jitter = Inputs(*inputs), Tape(*tape), 0.0
    x, P = load(out.x, start - 1, n, ONE), load(out.P, start - 1, n, n)
    for k in range(start, stop):
        i = first + k - start
        out.t[k] = given.t[i]
        F = eye(n)
        if out.t[k] > out.t[k - 1]:
            F = load(given.F, i, n, n)
            x, P = predict(x, P, F, load(given.Q, i, n, n))
            x = x + load(given.push, i, n, ONE)

        if steered_step is not None:
            x, P, F = steer(n, m, maps, steered_step, out, k, x, P, F)
        if judgement is None:
            reading = believed(n, m, given, i, out, k, x, P)
        else:
            faults, limits = Faults(*judgement[0]), Limits(*judgement[1])
            jitter = faults.jitter
            if faults.jumps:
                x, P, F = widen(n, m, faults, limits, maps, given, i, out, k, x, P, F)
            reading, P = screen(n, m, faults, limits, maps, given, i, out, k, x, P)
        x, P, K, W, spent = update(n, m, sequential, maps, reading, out, k, F, x, P)
        if spent and jitter > 0 and not out.status[k, DIFFUSE]:
            # The start was made before there was a velocity to give the jitter its size.
            blur = whitener(reading.R) @ (load(maps, 1, m, n) @ x) * jitter
            P = P * (1.0 + blur.mT @ blur)

        if peak(total(where(diagonal(W), 0.0, 1.0))) > spent:
            return k
        write(out, k, reading, F, x, P, K, W, spent)
    return stop


@inline
def update(
    n: Size,
    m: Size,
    sequential: bool,
    maps: Array,
    reading: Reading,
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
            drive = load(maps, 2, m, n)
            P, B = zeros(n, n), eye(n) - drive.mT @ drive
        P, B, K, W, spent = update_sequential(n, m, P, B, H, R)
        diffuse = peak(magnitude(B)) > 0
        if diffuse:
            store(out.B, k, B)
    else:
        P, K = update_joseph(P, H, R, V)
    out.status[k, DIFFUSE] = diffuse
    return x + K @ innovation, P, K, W, spent


@inline
def write(
    out: Tape,
    k: int,
    reading: Reading,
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
