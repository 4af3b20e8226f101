"""Exact discretisation of ẋ = Ax + w, where w is white with spectral density Qc.

F(h) = Σ Aᵏ hᵏ/k! and Q(h) = Σ Lᵏ(Qc) hᵏ⁺¹/(k+1)!, with L(X) = AX + XAᵀ, are the blocks of Van
Loan's matrix exponential. Their coefficients are found once, so each new step costs a polynomial,
and a short one for kinematic models. A long step is halved until the series converges, then
doubled back, which unlike the exponential cannot overflow for a stable A.
"""

from functools import lru_cache

import numpy as np

from trackkit._base import checks
from trackkit._base.types import Array, Size
from trackkit.kernels import for_sizes, kernel, load, size, store, symmetric, zeros


def chain(axes: int, order: int) -> Array:
    """The A of `order` integrators in a row on each axis."""
    A = np.eye(checks.whole(axes, "axes") * order, k=1)
    A[order - 1 :: order] = 0.0
    return A


class Continuous:
    """The dynamics of a continuous-time model."""

    def __init__(self, A: Array, Qc: Array) -> None:
        self.A, self.Qc = A, Qc
        self._n = size(len(A))
        self._fastest, self._terms = _series(len(A), np.array([A, Qc], dtype=float).tobytes())
        self._unit = 1 / self._fastest if self._fastest else 1.0
        self._latest = np.nan, A, A  # Even times ask for the same step again and again.

    def over(self, steps: Array) -> tuple[Array, Array]:
        """The stacks of F and Q for these steps. They may be shared, and are not to be changed."""
        step, F, Q = self._latest
        if len(steps) == 1 and steps[0] == step:
            return F, Q
        F, Q = np.empty((2, len(steps), *self.A.shape))
        longest = 0.5 if self._fastest else np.inf
        for_sizes(_discretise, self._n)(self._n, *self._terms, steps / self._unit, longest, F, Q)
        if len(steps) == 1:
            self._latest = steps[0], F, Q
        return F, Q

    def transition(self, dt: float) -> Array:
        return self.over(np.array([dt], dtype=float))[0][0].copy()

    def noise(self, dt: float) -> Array:
        return self.over(np.array([dt], dtype=float))[1][0].copy()


@lru_cache(32)  # A fit builds the same few models again and again.
def _series(n: int, matrices: bytes) -> tuple[float, tuple[Array, Array]]:
    """The rate of the fastest mode, and the coefficients of F and Q."""
    A, Qc = np.frombuffer(matrices).reshape(2, n, n)
    fastest = float(np.abs(np.linalg.eigvals(np.abs(A))).max())
    # Time is counted in units of the fastest mode, so that the coefficients stay in range.
    unit = 1 / fastest if fastest else 1.0
    A = A * unit
    F_terms, Q_terms = [np.eye(n), A], [np.zeros_like(A), Qc * unit]
    for k in range(2, 2 * n + 20):
        F_term, Q_term = A @ F_terms[-1] / k, (A @ Q_terms[-1] + Q_terms[-1] @ A.T) / k
        if not (F_term.any() or Q_term.any()):
            break
        F_terms.append(F_term)
        Q_terms.append(Q_term)
    return fastest, (np.array(F_terms), np.array(Q_terms))


@kernel
def _discretise(
    n: Size, F_terms: Array, Q_terms: Array, steps: Array, longest: float, Fs: Array, Qs: Array
) -> None:
    for i in range(len(steps)):
        h, halvings = steps[i], 0
        while h > longest:
            h, halvings = h / 2, halvings + 1
        F, Q = zeros(n, n), zeros(n, n)
        for k in range(len(F_terms) - 1, -1, -1):
            F, Q = F * h + load(F_terms, k, n, n), symmetric(Q * h + load(Q_terms, k, n, n))
        for _ in range(halvings):
            F, Q = F @ F, symmetric(F @ Q @ F.mT + Q)
        store(Fs, i, F)
        store(Qs, i, Q)
