"""The steps of estimation that filters, smoothers and monitors share."""

import math

from trackkit._base.types import Matrix
from trackkit.kernels._algebra import (
    decorrelate,
    diagonal,
    least,
    peak,
    product,
    sqrt,
    symmetric,
    total,
    where,
)
from trackkit.kernels._compile import inline


@inline
def whitener(V: Matrix) -> Matrix:
    """The lower triangular W with WᵀW = V⁻¹. It has rows of zeros where V is singular."""
    U, d = decorrelate(V)
    return U * where(d, 1.0 / sqrt(where(d, d, 1.0)), 0.0)


@inline
def invert(C: Matrix) -> Matrix:
    """The inverse of a covariance, or a generalised inverse if it is singular."""
    U, d = decorrelate(C)
    return symmetric(U.mT @ (U * where(d, 1.0 / where(d, d, 1.0), 0.0)))


@inline
def log_determinant(W: Matrix) -> float:
    """The logarithm of a whitener's determinant, leaving out its rows of zeros."""
    return math.log(peak(product(where(diagonal(W), diagonal(W), 1.0))))


@inline
def joseph(P: Matrix, K: Matrix, H: Matrix, R: Matrix) -> Matrix:
    """(I − KH) P (I − KH)ᵀ + K R Kᵀ: the covariance after an update with any gain K."""
    AP = P - K @ (H @ P)
    return symmetric(AP + (K @ R - AP @ H.mT) @ K.mT)


@inline
def jump_statistic(C: Matrix, d: Matrix, settled: Matrix) -> Matrix:
    """ℓ = dᵀC⁻¹d, or zero while C is singular.

    A `settled` candidate is old enough to have shown in every direction. One that has still left
    no trace at all belongs to a channel that is missing, and does not hold up the others.
    """
    U, pivots = decorrelate(C)
    e = U @ d
    regular = least(pivots - 1e-8 * diagonal(C) + where(diagonal(C), 0.0, settled))
    return where(regular, total(e * e / where(pivots, pivots, 1.0)), 0.0)
