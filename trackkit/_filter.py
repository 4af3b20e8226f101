"""The Kalman filter's compiled loop.

The filter keeps no state of its own. It reads the row before the first one it is asked for and
writes a row of a `Tape` per sample, so the tracker rewinds it by asking for earlier rows again.

A diffuse start is exact. The state is x + B·δ with δ wholly unknown, and each scalar measurement
that sees δ is spent on fixing one of its components. No large number stands in for infinity, so
neither units nor offsets matter.
"""

import math
from collections.abc import Callable

from trackkit._errors import TrackkitError
from trackkit._guards import (
    PATIENCE,
    Guards,
    growth,
    is_stale,
    with_jitter,
    within_reach,
)
from trackkit._tape import (
    CONFIRMED,
    DIFFUSE,
    OUTLIER,
    RESTARTED,
    STALE,
    STRIKES,
    SUSPECT,
    TRUSTED,
    USED,
    VERDICT,
    Inputs,
    Prior,
    Tape,
)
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
def _without_residue(value: Matrix, terms: Matrix) -> Matrix:
    """`value`, with zeros where it is only what rounding left of `terms`."""
    return where(magnitude(value) > 1e-10 * terms, value, 0.0)


@inline
def _first_within(column: Matrix, share: float) -> int:
    """The first row that reaches this share of the largest."""
    j = 0
    while peak(row(column, j)) < share * peak(column):
        j += 1
    return j


@inline
def _diffuse_gain(n: Size, B: Matrix, seen: Matrix) -> Matrix:
    """The gain that spends a measurement on the first unknown direction that it sees well."""
    j = _first_within(magnitude(seen.mT), 1e-6)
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
    diffuse, suspect = out.status[start - 1, DIFFUSE] != 0, int(out.status[start - 1, SUSPECT])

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
                R = with_jitter(m, R, H @ P @ H.mT, error, velocity, jitter, step * (step < gap))
            if skip_stale and step < gap and peak(least(z == load(out.held, k - 1, m, ONE))) > 0:
                was_stale = out.status[k - 1, VERDICT] == STALE
                verdict = STALE if is_stale(velocity, J @ P @ J.mT, was_stale) else USED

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
            if nis <= gate or growth(W, innovation, load(out.innovation, k - 1, m, ONE)) <= gate:
                confirmed = min(confirmed + 1, TRUSTED)
                if strikes and peak(row(present, suspect)) > 0:  # Only that channel can clear it.
                    strikes = 0
            elif step > gap and within_reach(innovation, H @ (x - load(out.x, k - 1, n, ONE))):
                strikes = PATIENCE
            elif confirmed < TRUSTED:
                verdict, diffuse, confirmed, P = RESTARTED, True, 0, zeros(n, n)
            elif strikes < PATIENCE:
                verdict, strikes = OUTLIER, strikes + 1
                suspect = _first_within(innovation * innovation / diagonal(V), 1.0)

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
        out.status[k, SUSPECT] = suspect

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
