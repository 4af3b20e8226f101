"""The exact effect on a least-squares polyline of moving, adding or dropping one knot.

Eliminating the tridiagonal normal equations from one end sums up all that lies beyond a knot as a
*belief* about its ordinate: a stiffness, and a preferred value in each channel. Between the beliefs
at two knots, each place for a knot between them can be tried in constant time, with every ordinate
of the whole polyline free to follow. A sweep over all knots so takes time linear in the samples.

Sums are taken about the chord of the two preferred values, which keeps large signals out of them.
"""

from typing import Any

import numpy as np

from trackkit.kernels import (
    ONE,
    Array,
    Matrix,
    Size,
    inline,
    kernel,
    load,
    peak,
    size,
    store,
    zeros,
)


class Sweeps:
    """The sweeps over one record, with their working memory."""

    def __init__(self, t: Array, y: Array) -> None:
        self._record = size(y.shape[1]), t, np.ascontiguousarray(y)
        self._work = np.empty(len(t)), np.empty(y.shape)
        self._halves = np.empty(len(t)), np.empty(y.shape), np.empty(len(t))

    def _run(self, knots: Array, span: int) -> tuple[Array, Array]:
        worth, places = np.zeros(len(knots) - span), np.zeros(len(knots) - span, dtype=np.int64)
        _sweep(*self._record, knots, span, self._work, self._halves, worth, places)
        return worth, places

    def move(self, knots: Array) -> Array:
        """Move each inner knot in turn to its best place. Returns what dropping each would cost."""
        return self._run(knots, 2)[0]

    def offers(self, knots: Array) -> tuple[Array, Array]:
        """For each segment, what its best new knot would save, and where that is."""
        return self._run(knots, 1)


@inline
def _carry(stiffness: float, sums: tuple[Any, ...], length: float) -> tuple[float, Matrix, float]:
    """Carry a belief from one knot to a sample `length` away, over the samples strictly between.

    `sums` are Σ1, Σs, Σs², Σe and Σse of those, with s their distance and e their height above
    the chord. Returns the stiffness and pull there, and the squared error already explained.
    """
    count, s1, s2, e0, e1 = sums
    scale = 1.0 / length
    far, far_pull = s2 * scale * scale, e1 * scale
    cross, near_pull = s1 * scale - far, e0 - far_pull
    give = 1.0 / (stiffness + count - 2 * cross - far)
    return (
        far - cross * cross * give,
        far_pull - near_pull * (cross * give),
        peak(near_pull.mT @ near_pull) * give,
    )


@inline
def _add(sums: tuple[Any, ...], s: float, e: Matrix) -> tuple[Any, ...]:
    return sums[0] + 1.0, sums[1] + s, sums[2] + s * s, sums[3] + e, sums[4] + e * s


@inline
def _pass_on(
    m: Size, t: Array, y: Array, a: int, b: int, stiffness: float, value: Matrix
) -> tuple[float, Matrix]:
    """The belief at knot b from that at a and the samples up to b's own, in either direction."""
    length, step = abs(t[b] - t[a]), 1 if b > a else -1
    slope, sums = (
        (load(y, b, m, ONE) - value) / length,
        (0.0, 0.0, 0.0, zeros(m, ONE), zeros(m, ONE)),
    )
    for k in range(a + step, b, step):
        sums = _add(sums, abs(t[k] - t[a]), load(y, k, m, ONE) - value - slope * abs(t[k] - t[a]))
    stiffness, pull, _ = _carry(stiffness, sums, length)
    return stiffness + 1.0, load(y, b, m, ONE) + pull / (stiffness + 1.0)


@kernel
def _sweep(
    m: Size,
    t: Array,
    y: Array,
    knots: Array,
    span: int,
    beliefs: tuple[Array, ...],
    halves: tuple[Array, ...],
    worth: Array,
    places: Array,
) -> None:
    """For each pair of knots `span` apart, find the best knot between them and what it saves."""
    right_stiffness, right_value = beliefs
    half_stiffness, half_pull, half_explained = halves
    last = len(knots) - 1
    stiffness, value = 1.0, load(y, knots[last], m, ONE)
    for i in range(last, 0, -1):
        right_stiffness[i] = stiffness
        store(right_value, i, value)
        stiffness, value = _pass_on(m, t, y, knots[i], knots[i - 1], stiffness, value)

    stiffness, value = 1.0, load(y, 0, m, ONE)
    for i in range(len(worth)):
        a, b = knots[i], knots[i + span]
        slope = (load(right_value, i + span, m, ONE) - value) / (t[b] - t[a])
        sums = 0.0, 0.0, 0.0, zeros(m, ONE), zeros(m, ONE)
        for k in range(b - 1, a, -1):
            half_stiffness[k], pull, half_explained[k] = _carry(
                right_stiffness[i + span], sums, t[b] - t[k]
            )
            store(half_pull, k, pull)
            sums = _add(sums, t[b] - t[k], load(y, k, m, ONE) - value - slope * (t[k] - t[a]))
        own, pull, explained = _carry(right_stiffness[i + span], sums, t[b] - t[a])
        straight = explained + peak(pull.mT @ pull) / (own + stiffness)

        best, sums = -1.0, (0.0, 0.0, 0.0, zeros(m, ONE), zeros(m, ONE))
        for k in range(a + 1, b):
            e = load(y, k, m, ONE) - value - slope * (t[k] - t[a])
            own, pull, explained = _carry(stiffness, sums, t[k] - t[a])
            pull = pull + load(half_pull, k, m, ONE) + e
            explained += half_explained[k] + peak(pull.mT @ pull) / (own + half_stiffness[k] + 1.0)
            if explained > best:
                best, places[i] = explained, k
            sums = _add(sums, t[k] - t[a], e)
        worth[i] = max(best - straight, 0.0) if b > a + 1 else -1.0
        if span == 2:
            knots[i + 1] = places[i]
        stiffness, value = _pass_on(m, t, y, a, knots[i + 1], stiffness, value)


@kernel
def pick_apart(order: Array, most: int, taken: Array) -> None:
    """Flag up to `most` items, in this order of preference, no two of them neighbours."""
    for i in order:
        if most and not (i > 0 and taken[i - 1]) and not (i + 1 < len(taken) and taken[i + 1]):
            taken[i], most = True, most - 1
