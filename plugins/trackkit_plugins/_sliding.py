"""Least-squares sums of a polynomial over a sliding window, at constant cost per sample.

Samples are added to the sums as they enter and taken out as they leave, at their real times.
Left alone, the sums would gather rounding errors without end. So they are rebuilt about a fresh
origin once the window has moved by its own length, and at once when a gap enters or leaves it.
"""

import numpy as np

from trackkit.kernels import (
    ONE,
    Array,
    Matrix,
    Size,
    eye,
    inline,
    load,
    row,
    store,
    symmetric,
    zeros,
)

# The entries of a frame: the window now, its end at the last rebuild, and the origin and time unit.
FIRST, END, REBUILT, T0, Y0, UNIT = range(6)


def new_sums(count: int, terms: int) -> tuple[Array, Array, Array]:
    """The frames, normal matrices and right-hand sides of so many empty windows."""
    return np.zeros((count, 6)), np.zeros((count, terms, terms)), np.zeros((count, terms))


@inline
def powers(d: Size, s: float) -> Matrix:
    """The column 1, s, s², ..."""
    column, power = zeros(d, ONE), 1.0
    for j in range(len(d)):
        column, power = column + row(eye(d), j).mT * power, power * s
    return column


@inline
def slide(
    d: Size, sums: tuple[Array, ...], i: int, points: Array, first: int, end: int
) -> tuple[Matrix, Matrix]:
    """Move window `i` forward to cover points `first` to `end`, and return its normal equations.

    `points[i]` is a ring of rows (time, value, weight), which must still hold the old window.
    """
    frames, Gs, bs = sums
    size, old_first, old_end = points.shape[1], int(frames[i, FIRST]), int(frames[i, END])
    G, b = load(Gs, i, d, d), load(bs, i, d, ONE)
    newest = (end - 1) % size
    span = points[i, newest, 0] - points[i, first % size, 0]
    if end - frames[i, REBUILT] >= end - first or not 0.25 * span <= frames[i, UNIT] <= 4 * span:
        frames[i, T0], frames[i, Y0] = points[i, newest, 0], points[i, newest, 1]
        frames[i, REBUILT], frames[i, UNIT] = end, span or 1.0
        G, b, old_first, old_end = zeros(d, d), zeros(d, ONE), first, first
    for sign, start, stop in ((1.0, old_end, end), (-1.0, old_first, first)):
        for k in range(start, stop):
            t, y, weight = points[i, k % size, 0], points[i, k % size, 1], points[i, k % size, 2]
            basis = powers(d, (t - frames[i, T0]) / frames[i, UNIT])
            weighted = basis * (sign * weight)
            G, b = symmetric(G + weighted @ basis.mT), b + weighted * (y - frames[i, Y0])
    frames[i, FIRST], frames[i, END] = first, end
    store(Gs, i, G)
    store(bs, i, b)
    return G, b
