"""The steps of the Kalman filter and its smoother, for kernels.

A diffuse start is exact. The state is x + B·δ with δ wholly unknown, and each scalar measurement
that sees δ is spent on fixing one of its components. No large number stands in for infinity, so
neither units nor offsets matter.
"""

from trackkit._base.types import Matrix, Size
from trackkit._sensors.outliers import first_within
from trackkit.kernels import (
    decorrelate,
    eye,
    inline,
    invert,
    joseph,
    magnitude,
    peak,
    row,
    symmetric,
    where,
    whitener,
    zeros,
)


@inline
def predict(x: Matrix, P: Matrix, F: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]:
    return F @ x, symmetric(F @ P @ F.mT + Q)


@inline
def update_joseph(P: Matrix, H: Matrix, R: Matrix, V: Matrix) -> tuple[Matrix, Matrix]:
    """P and the gain K, for a measurement whose innovation has the covariance V."""
    K = (H @ P).mT @ invert(V)
    return joseph(P, K, H, R), K


@inline
def reduced(n: Size, P: Matrix, spread: Matrix) -> Matrix:
    """P after an update, from `spread` = PHᵀWᵀ, at a quarter of the cost of Joseph's form.

    A tiny share of the old diagonal is added, so that rounding cannot make a variance negative.
    """
    return symmetric(P - spread @ spread.mT + P * (eye(n) * 1e-14))


@inline
def backward_gain(P: Matrix, F: Matrix, Q: Matrix) -> Matrix:
    return (F @ P).mT @ invert(symmetric(F @ P @ F.mT + Q))


@inline
def step_back(x: Matrix, J: Matrix, F: Matrix, later: Matrix) -> Matrix:
    """The smoothed x.

    The next smoothed state, less any known input, is taken as the measurement `later` of this
    state. So P follows by `joseph`, with Q and the next state's covariance as noise.
    """
    return x + J @ (later - F @ x)


@inline
def blank_missing(m: Size, present: Matrix, H: Matrix, R: Matrix) -> tuple[Matrix, Matrix]:
    """H and R with each missing component turned into unit noise that observes nothing."""
    return where(present, H, 0.0), where(present * present.mT, R, eye(m))


@inline
def _without_residue(value: Matrix, terms: Matrix) -> Matrix:
    """`value`, with zeros where it is only rounding error from a sum of size `terms`."""
    return where(magnitude(value) > 1e-10 * terms, value, 0.0)


@inline
def _diffuse_gain(n: Size, B: Matrix, seen: Matrix) -> Matrix:
    """The gain that spends a measurement on the first unknown direction that it sees well."""
    j = first_within(magnitude(seen.mT), 1e-6)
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
