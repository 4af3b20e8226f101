"""The Kalman filter's compiled loop.

The filter keeps no state of its own. It reads the row before the first one it is asked for and
writes a row of a `Tape` per sample, so the tracker rewinds it by asking for earlier rows again.

A diffuse start is exact. The state is x + B·δ with δ wholly unknown, and each scalar measurement
that sees δ is spent on fixing one of its components. No large number stands in for infinity, so
neither units nor offsets matter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trackkit._errors import TrackkitError
from trackkit._types import Array, Matrix, Size
from trackkit.kernels import (
    ONE,
    decorrelate,
    diagonal,
    eye,
    for_sizes,
    inline,
    invert,
    joseph,
    kernel,
    least,
    load,
    magnitude,
    peak,
    product,
    row,
    size,
    store,
    symmetric,
    total,
    where,
    whitener,
    zeros,
)

# What the filter made of a sample.
USED, OUTLIER, STALE, RESTARTED = 0, 1, 2, 3

# The columns of `Tape.status`.
VERDICT, STRIKES, CONFIRMED, DIFFUSE = 0, 1, 2, 3

# More wild samples in a row than this are a change in the target, not in the sensor.
_PATIENCE = 2
# A track is trusted over a sample that contradicts it once this many have agreed with it.
_TRUSTED = 2
# A repeated position is stale when the squared speed is this many times its variance, and
# stays so, as that variance grows, down to the second.
_MOVING, _STILL_MOVING = 16.0, 1.0
# A time stamp's error counts as at most √_ORDINARY deviations, while a deviation stays below
# _LATEST times the jitter plus two steps.
_ORDINARY, _LATEST = 4.0, 10.0
# Results report an unknown state as having this many times the measurement's variance.
_VAST = 1e12


class Inputs(NamedTuple):
    """Samples and their matrices. A stack of one item holds for every sample."""

    t: Array
    z: Array
    F: Array
    Q: Array
    H: Array
    R: Array
    push: Array  # B·u, the known input's effect on the state


class Guards(NamedTuple):
    """The filter's defences against real sensors; the defaults switch them off."""

    gate: float = math.inf  # The NIS above which a sample is an outlier.
    jitter: float = 0.0  # The standard deviation of the time stamps, in seconds.
    stale: bool = False  # Whether a moving target's repeated position is ignored.
    gap: float = math.inf  # A step in which the target may have done anything.


class Prior(NamedTuple):
    """The state before the first measurement. The columns of B span what is wholly unknown."""

    x: Array
    P: Array
    B: Array | None = None


class Tape(NamedTuple):
    """What the filter knew at each sample; `Block` documents the fields that monitors see."""

    t: Array
    z: Array
    F: Array
    H: Array
    R: Array
    innovation: Array
    V: Array
    K: Array
    W: Array
    white: Array
    x: Array
    P: Array
    B: Array  # Written only in rows whose status says DIFFUSE.
    held: Array  # The latest measurement, kept only to recognise stale ones.
    score: Array  # NIS, det W, and the number of components in them.
    status: Array

    @classmethod
    def blank(cls, rows: int, n: int, m: int) -> "Tape":
        shapes = [(), (m,), (n, n), (m, n), (m, m), (m,), (m, m), (n, m), (m, m), (m,)]
        shapes += [(n,), (n, n), (n, n), (m,), (3,)]
        arrays = [np.empty((rows, *shape)) for shape in shapes]
        return cls._make([*arrays, np.empty((rows, 4), dtype=np.int8)])

    def begin(self, prior: Prior, trusted: bool = False) -> None:
        """Put the prior in row 0.

        A track that is not `trusted` starts afresh if its first samples contradict each other.
        """
        self.t[0], self.held[0], self.innovation[0] = np.nan, np.nan, 0.0
        self.x[0], self.P[0], self.B[0] = prior.x, prior.P, 0.0 if prior.B is None else prior.B
        self.status[0] = USED, 0, _TRUSTED * trusted, prior.B is not None

    def covariances(self, rows: slice, out: Array) -> None:
        """Copy P into `out`, with a vast variance in the directions that are still unknown."""
        out[...] = self.P[rows]
        self.widen_unknown(rows, out)

    def widen_unknown(self, rows: slice, out: Array) -> None:
        for k in self.status[rows, DIFFUSE].nonzero()[0]:
            B = self.B[rows.start + k]
            out[k] += _VAST * (self.R[rows.start + k].trace() or 1.0) * (B @ B.T)


class Filter:
    """The compiled loop, bound to a model's sizes and guards."""

    def __init__(self, rate: Array, guards: Guards, sequential: bool) -> None:
        self._m, self._n = map(size, rate.shape)
        self._settings = self._n, self._m, sequential, tuple(guards), rate[None]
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


@inline
def predict(x: Matrix, P: Matrix, F: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]:
    return F @ x, symmetric(F @ P @ F.mT + Q)


@inline
def blank_missing(m: Size, present: Matrix, H: Matrix, R: Matrix) -> tuple[Matrix, Matrix]:
    """H and R with each missing component turned into unit noise that observes nothing."""
    return where(present, H, 0.0), where(present * present.mT, R, eye(m))


@inline
def with_jitter(
    R: Matrix, HPH: Matrix, error: Matrix, velocity: Matrix, jitter: float, step: float
) -> Matrix:
    """R plus the error along the track that a wrong time stamp causes.

    Such errors have long tails, so a large one is given the variance that makes it ordinary.
    """
    along = velocity @ velocity.mT
    W = whitener(HPH + R + (jitter * jitter) * along)
    direction = W @ velocity
    weight = direction.mT @ direction + 1e-300
    late = direction.mT @ (W @ error) / weight
    excess = late * late / _ORDINARY - 1.0 / weight
    most = (_LATEST * jitter + (2 * step if step > 0 else 0.0)) ** 2
    return R + (jitter * jitter + where(excess, where(excess > most, most, excess), 0.0)) * along


@inline
def _growth(W: Matrix, innovation: Matrix, previous: Matrix) -> float:
    """The NIS of the change in the innovation, which is small while a maneuver builds up."""
    change = W @ (innovation - previous)
    return peak(change.mT @ change)


@inline
def _within_reach(innovation: Matrix, coasted: Matrix) -> bool:
    """Whether the target could have got there by turning round, and going twice as fast."""
    return peak(innovation.mT @ innovation) < 9 * peak(coasted.mT @ coasted)


@inline
def _without_residue(value: Matrix, terms: Matrix) -> Matrix:
    """`value`, with zeros where it is only what rounding left of `terms`."""
    return where(magnitude(value) > 1e-10 * terms, value, 0.0)


@inline
def _diffuse_gain(n: Size, B: Matrix, seen: Matrix) -> Matrix:
    """The gain that spends a measurement on the first unknown direction that it sees well."""
    j = 0
    while peak(row(magnitude(seen.mT), j)) < 1e-6 * peak(magnitude(seen)):
        j += 1
    return row(B.mT, j).mT / row(seen.mT, j)


@inline
def update_sequential(
    n: Size, m: Size, P: Matrix, B: Matrix, H: Matrix, R: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix, int]:
    """Update by one decorrelated component at a time, inverting no matrix.

    Returns P, B, the gain K, the whitener W, and how many components were spent on B.
    """
    U, variances = decorrelate(R)
    K, W, spent = zeros(n, m), zeros(m, m), 0
    for i in range(len(m)):
        h, r = row(U, i) @ H, row(variances, i)
        mix = row(U, i) - h @ K  # This component's innovation, in terms of the joint one.
        seen = _without_residue(h @ B, magnitude(h) @ magnitude(B))
        if peak(magnitude(seen)) > 0:
            gain = _diffuse_gain(n, B, seen)
            B = _without_residue(B - gain @ seen, magnitude(B))
            spent += 1
        else:
            w = whitener(h @ P @ h.mT + r)
            gain = P @ h.mT * (w * w)
            W = W + row(eye(m), i).mT @ (w * mix)
        P = joseph(P, gain, h, r)
        K = K + gain @ mix
    return P, B, K, W, spent


@kernel
def _run(
    n: Size,
    m: Size,
    sequential: bool,
    guards: tuple[float, float, bool, float],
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
    gate, jitter, skip_stale, gap = guards
    given, out = Inputs(*inputs), Tape(*tape)
    x, P = load(out.x, start - 1, n, ONE), load(out.P, start - 1, n, n)
    strikes, confirmed = int(out.status[start - 1, STRIKES]), int(out.status[start - 1, CONFIRMED])
    diffuse = out.status[start - 1, DIFFUSE] != 0

    for k in range(start, stop):
        i = first + k - start
        out.t[k] = given.t[i]
        F, step = eye(n), out.t[k] - out.t[k - 1]
        if step > 0:
            F = load(given.F, i, n, n)
            x, P = predict(x, P, F, load(given.Q, i, n, n))
            x = x + load(given.push, i, n, ONE)
        z, H, R = load(given.z, i, m, ONE), load(given.H, i, m, n), load(given.R, i, m, m)
        store(out.z, k, z)
        store(out.F, k, F)

        verdict = USED
        if (jitter > 0 or skip_stale) and not diffuse:
            J = load(rate, 0, m, n)
            velocity = J @ x
            if jitter > 0:
                error = where(z == z, z - H @ x, 0.0)
                R = with_jitter(R, H @ P @ H.mT, error, velocity, jitter, step)
            if skip_stale and step < gap and peak(least(z == load(out.held, k - 1, m, ONE))) > 0:
                speed = whitener(J @ P @ J.mT) @ velocity
                least_speed = _STILL_MOVING if out.status[k - 1, VERDICT] == STALE else _MOVING
                verdict = STALE if peak(speed.mT @ speed) > least_speed else USED

        if skip_stale:
            store(out.held, k, where(z == z, z, load(out.held, k - 1, m, ONE)))

        present = where(z == z, 1.0 if verdict == USED else 0.0, 0.0)
        H, R = blank_missing(m, present, H, R)
        innovation = where(present, z - H @ x, 0.0)
        V = symmetric(H @ P @ H.mT + R)
        W = whitener(V)
        white = W @ innovation
        nis, count = peak(white.mT @ white), peak(total(present))

        if count > 0 and not diffuse:
            if nis <= gate or _growth(W, innovation, load(out.innovation, k - 1, m, ONE)) <= gate:
                strikes, confirmed = 0, min(confirmed + 1, _TRUSTED)
            elif step > gap and _within_reach(innovation, H @ (x - load(out.x, k - 1, n, ONE))):
                strikes = _PATIENCE
            elif confirmed < _TRUSTED:
                verdict, diffuse, confirmed, P = RESTARTED, True, 0, zeros(n, n)
            elif strikes < _PATIENCE:
                verdict, strikes = OUTLIER, strikes + 1

        spent = 0
        if verdict == OUTLIER:
            K = zeros(n, m)
        elif diffuse or sequential or peak(least(diagonal(W))) == 0:  # V may only seem singular.
            B = zeros(n, n)
            if diffuse:
                B = eye(n) if verdict == RESTARTED else F @ load(out.B, k - 1, n, n)
            P, B, K, W, spent = update_sequential(n, m, P, B, H, R)
            diffuse = peak(magnitude(B)) > 0
            if diffuse:
                store(out.B, k, B)
            white = W @ innovation
            nis = peak(white.mT @ white)
        else:
            K = (H @ P).mT @ invert(V)
            P = joseph(P, K, H, R)
        x = x + K @ innovation
        if spent and jitter > 0 and not diffuse:
            # The start was made before there was a velocity to give the jitter its size.
            blur = whitener(R) @ (load(rate, 0, m, n) @ x) * jitter
            P = P * (1.0 + blur.mT @ blur)

        if peak(total(where(diagonal(W), 0.0, 1.0))) > spent:
            return k
        root = peak(product(where(diagonal(W), diagonal(W), 1.0)))
        out.score[k, 0], out.score[k, 1], out.score[k, 2] = nis, root, count - spent
        if count == spent:
            out.score[k, 0] = math.nan
        out.status[k, VERDICT], out.status[k, STRIKES] = verdict, strikes
        out.status[k, CONFIRMED], out.status[k, DIFFUSE] = confirmed, diffuse

        used = where(present, 0.0 if verdict == OUTLIER else 1.0, 0.0)
        store(out.x, k, x)
        store(out.P, k, P)
        store(out.H, k, H)
        store(out.R, k, R)
        store(out.V, k, V)
        store(out.K, k, K)
        store(out.W, k, W * used)
        store(out.white, k, white * used)
        store(out.innovation, k, innovation * used)
    return stop
