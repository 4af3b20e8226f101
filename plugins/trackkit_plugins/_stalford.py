"""The signature that all candidates share in Stalford's two algorithms.

A jump's effect on the filter's error is Ψ(k)·Δy, where Δy is constant and Ψ(k) = (I − KH)·F·Ψ(k−1)
does not depend on the onset. A jump ν at θ has Δy = Bν with B = Ψ⁻(θ)⁻¹D.

With process noise Ψ decays geometrically, and the algorithms as printed lose all their digits
within a few hundred samples. So they run in epochs: when Ψ is about to become ill-conditioned, each
candidate is carried forward through it and Ψ restarts at I. That is exact.

H. L. Stalford, "GLR Algorithms for Detecting and Estimating Abrupt Maneuvers in ASMD Scenarios
Using a Decomposition of the Maneuver Signature Matrix", PSI TR 81-1, 1981.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from trackkit import Block, LinearModel, TrackkitError
from trackkit.kernels import Matrix, Size, diagonal, inline, least, peak, total, whitener
from trackkit_plugins._glr import GlrMonitor

# An epoch ends when Ψ's inverse or its condition number, in scaled states, passes this.
_ILL = 300.0


@dataclass(kw_only=True)
class StalfordMonitor(GlrMonitor):
    form: Annotated[
        Literal["a-priori", "a-posteriori"], "test the residual before the update, or after it"
    ] = "a-priori"

    def start(self, model: LinearModel) -> None:
        super().start(model)
        self.posterior = self.form == "a-posteriori"
        if self.posterior and np.linalg.eigvalsh(model.at().R).min() <= 0:
            raise TrackkitError("the a-posteriori form needs an invertible R")
        self.scale = model.noticeable(np.eye(model.n))[None]
        self.Psi = np.empty((1, model.n, model.n))

    def reset(self) -> None:
        super().reset()
        self.Psi[0] = np.eye(len(self.n))

    def shared(self, block: Block) -> tuple[Any, ...]:
        return self.Psi, self.scale, self.posterior, block.R


@inline
def checked_inverse(n: Size, Psi: Matrix, scale: Matrix) -> tuple[Matrix, bool]:
    """Ψ⁻¹, and whether it is sound enough for the epoch to go on."""
    scaled = Psi * scale.mT / scale
    root = whitener(scaled.mT @ scaled)
    smallness, largeness = peak(total(root * root)), peak(total(scaled * scaled)) / len(n)
    sound = peak(least(diagonal(root))) > 0 and smallness * max(largeness, 1.0) < _ILL**2
    return (root.mT @ (root @ scaled.mT)) * scale / scale.mT, sound


@inline
def through_update(
    Psi: Matrix, H: Matrix, K: Matrix, W: Matrix, white: Matrix, R: Matrix, posterior: bool
) -> tuple[Matrix, Matrix, Matrix]:
    """Ψ after a sample's update, with that sample's whitened signature ΔH and residual Δz."""
    G = H @ Psi
    Psi = Psi - K @ G
    if not posterior:
        return Psi, W @ G, white
    # z − Hx̃ is R·V⁻¹·γ, which in this form does not cancel. Its covariance is R·V⁻¹·R.
    root = R @ W.mT
    whiten = whitener(root @ root.mT)
    return Psi, whiten @ (H @ Psi), whiten @ (root @ white)
