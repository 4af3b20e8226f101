"""What the four generalised likelihood ratio monitors share."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from trackkit import Block, Correction, LinearModel, TrackkitError
from trackkit.kernels import (
    ONE,
    Array,
    Matrix,
    Size,
    eye,
    for_sizes,
    inline,
    invert,
    joseph,
    kernel,
    load,
    load_slot,
    store,
)
from trackkit_plugins._candidates import CandidateMonitor

Prior = float | list[float] | list[list[float]] | None


@dataclass(kw_only=True)
class GlrMonitor(CandidateMonitor):
    """A monitor that estimates the jump along with its onset, and so gives its own correction."""

    prior: Annotated[
        Prior, "a jump's standard deviation: one, one per direction, or a covariance matrix"
    ] = None
    prior_mean: Annotated[
        float | list[float] | None, "the jump that is expected: one value, or one per direction"
    ] = None

    @property
    def degrees(self) -> int | None:
        return len(self.p) if self.prior is None else None

    @property
    def memory(self) -> int:
        return 1

    def start(self, model: LinearModel) -> None:
        super().start(model)
        self.D = model.D[None].copy()
        self.Sigma = _covariance(self.prior, len(self.p))
        # ν₀; the d from which a candidate starts; and the dᵀC⁻¹d that the prior alone gives it.
        mean = _mean(self.prior_mean, self.Sigma, len(self.p))
        pull = self.information()[0] @ mean
        self.expected = mean[None], pull[None], float(mean @ pull)

    def least_squares(self, X: Array, C: Array, d: Array, slot: int) -> Correction:
        """The correction from a candidate's X, C and d, given their banks."""
        n, p = len(self.n), len(self.p)
        out = np.empty((1, n, p)), np.empty((1, p)), np.empty((1, p, p))
        for_sizes(_solve, self.n)(self.n, self.p, X, C, d, slot, *out)
        return Correction(out[0][0], out[1][0], out[2][0])

    def information(self) -> Array:
        """The stack of one Σ⁻¹ from which a candidate's C starts."""
        p = len(self.p)
        return np.zeros((1, p, p)) if self.Sigma is None else np.linalg.inv(self.Sigma)[None]

    def spread(self, model: LinearModel) -> Array:
        """The stack of one Σ from which a candidate's filter starts.

        Without a prior it is wide enough not to matter, but no wider, since that costs digits.
        """
        wide = np.diag(1e5 * model.noticeable() ** 2)
        return np.array([wide if self.Sigma is None else self.Sigma])


def _covariance(prior: Prior, p: int) -> Array | None:
    if prior is None:
        return None
    given = np.asarray(prior, dtype=float)
    if given.shape in ((), (p,)) and (given > 0).all() and np.isfinite(given).all():
        return np.eye(p) * given**2
    square = given.shape == (p, p) and np.isfinite(given).all() and np.allclose(given, given.T)
    if square and np.linalg.eigvalsh(given).min() > 0:
        return given
    raise TrackkitError(
        f"prior must be one positive standard deviation, {p} of them, or a {p}x{p} covariance; "
        f"got {prior!r}"
    )


def _mean(given: float | list[float] | None, Sigma: Array | None, p: int) -> Array:
    if given is None:
        return np.zeros(p)
    if Sigma is None:
        raise TrackkitError("prior_mean needs a prior, which says how far a jump may be from it")
    if np.shape(given) not in ((), (p,)) or not np.isfinite(given).all():
        raise TrackkitError(f"prior_mean must be one number or {p} of them, got {given!r}")
    return np.zeros(p) + given


@inline
def update_constant(
    estimate: Matrix, S: Matrix, g: Matrix, white: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """A Kalman update of a constant by one whitened scalar. Also gives that scalar's NIS."""
    Sg = S @ g.mT
    precision = 1.0 / (g @ Sg + 1.0)
    error, gain = white - g @ estimate, Sg * precision
    return estimate + gain * error, joseph(S, gain, g, eye(ONE)), error * error * precision


@inline
def gains_at(n: Size, m: Size, gains: tuple[Array, ...], k: int) -> tuple[Matrix, ...]:
    """F, H, K, W and the white innovation of row `k`."""
    F, H, K, W, white = gains
    Fk, Hk, Kk = load(F, k, n, n), load(H, k, m, n), load(K, k, n, m)
    return Fk, Hk, Kk, load(W, k, m, m), load(white, k, m, ONE)


def gains_of(block: Block) -> tuple[Array, ...]:
    return block.F, block.H, block.K, block.W, block.white


@kernel
def _solve(
    n: Size, p: Size, X: Array, C: Array, d: Array, slot: int, Psi: Array, dy: Array, S: Array
) -> None:
    covariance = invert(load_slot(C, slot, p, p))
    store(Psi, 0, load_slot(X, slot, n, p))
    store(dy, 0, covariance @ load_slot(d, slot, p, ONE))
    store(S, 0, covariance)
