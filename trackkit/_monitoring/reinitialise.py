"""Reinitialisation after an alarm, and the correction for a monitor that gave none."""

import math

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._filter.tape import Tape
from trackkit._monitoring.contract import Correction
from trackkit.kernels import (
    ONE,
    diagonal,
    for_sizes,
    invert,
    jump_statistic,
    kernel,
    load,
    magnitude,
    peak,
    size,
    store,
    symmetric,
    total,
    zeros,
)


def reinitialise(tape: Tape, row: int, correction: Correction) -> bool:
    """Apply x̂ = x̃ + Ψ·Δŷ to a row of the tape. False, with no change, if it is unsound."""
    Psi = np.array(correction.Psi, float, order="C", ndmin=3)
    dy, S = (
        np.array(correction.dy, float, ndmin=3),
        np.array(correction.covariance, float, order="C", ndmin=3),
    )
    n, p = size(Psi.shape[1]), size(Psi.shape[2])
    return for_sizes(_apply, n)(n, p, Psi, dy, S, tape.x, tape.P, row)


@kernel
def _apply(
    n: Size, p: Size, Psis: Array, dys: Array, Ss: Array, x: Array, P: Array, k: int
) -> bool:
    Psi, dy, S = load(Psis, 0, n, p), load(dys, 0, p, ONE), load(Ss, 0, p, p)
    shift, spread = Psi @ dy, symmetric(Psi @ S @ Psi.mT)
    if not math.isfinite(peak(total(magnitude(shift)) + total(magnitude(spread)))):
        return False
    if peak(0.0 - diagonal(S)) > 0:
        return False
    store(x, k, load(x, k, n, ONE) + shift)
    store(P, k, load(P, k, n, n) + spread)
    return True


def correction_for(
    tape: Tape, D: Array, oldest: int, onset: int | None, alarm: int
) -> tuple[int, Correction]:
    """The least-squares correction at row `alarm` for a jump at row `onset`, and that row.

    A jump too young to be estimated, as one in velocity is at its own sample, is moved back until
    it can be, but not past `oldest`. With no onset, the most likely one is taken.
    """
    n, m, p = size(len(D)), size(tape.z.shape[1]), size(D.shape[1])
    Psi, dy, covariance = (
        np.empty((1, *D.shape)),
        np.empty((1, len(p))),
        np.empty((1, len(p), len(p))),
    )
    history = tape.F, tape.H, tape.K, tape.W, tape.white
    newest = alarm if onset is None else max(onset, oldest)
    row = for_sizes(_estimate, n, m)(
        n, m, p, D[None], history, oldest, newest, onset is None, alarm, (Psi, dy, covariance)
    )
    return row, Correction(Psi[0], dy[0], covariance[0])


@kernel
def _estimate(
    n: Size,
    m: Size,
    p: Size,
    D: Array,
    history: tuple[Array, ...],
    oldest: int,
    newest: int,
    search: bool,
    alarm: int,
    out: tuple[Array, ...],
) -> int:
    F, H, K, W, white = history
    best, chosen = 0.0, newest
    for onset in range(newest, oldest - 1, -1):
        X, C, d = load(D, 0, n, p), zeros(p, p), zeros(p, ONE)
        for k in range(onset, alarm + 1):
            if k > onset:
                X = load(F, k, n, n) @ X
            G = load(H, k, m, n) @ X
            X, G = X - load(K, k, n, m) @ G, load(W, k, m, m) @ G
            C, d = symmetric(C + G.mT @ G), d + G.mT @ load(white, k, m, ONE)
        statistic = peak(jump_statistic(C, d, 1.0 if alarm - onset >= len(n) else 0.0))
        if statistic > best or best == 0:
            best, chosen, covariance = statistic, onset, invert(C)
            store(out[0], 0, X)
            store(out[1], 0, covariance @ d)
            store(out[2], 0, covariance)
        if best > 0 and not search:
            break
    return chosen
