"""The target's half of a model: x(k) = F x(k−1) + B u(k) + w + D ν [k = onset]."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from trackkit._base import checks
from trackkit._base.checks import shape_text
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._base.varying import Steps, Varying, inset, shape_of
from trackkit._motion.agility import Agility
from trackkit._motion.continuous import Continuous
from trackkit._motion.limits import Limits
from trackkit._motion.maneuvers import Maneuvers

_NO_LIMITS, _STEADY = Limits(), Agility()


@dataclass(frozen=True, eq=False)
class Motion:
    """How the state moves and can jump. `LinearModel` documents the matrices, and checks them."""

    F: Varying
    Q: Varying
    D: Array
    B: Varying = None
    continuous: Continuous | None = None  # What F and Q are the discretisation of.
    position: Array | None = None  # The map from the state to what is tracked, if it is known.
    maneuvers: Maneuvers | None = None
    limits: Limits = _NO_LIMITS
    agility: Agility = _STEADY
    # The prior variances of the states that were appended for a bias or an input.
    added: Array = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def n(self) -> int:
        return len(self.D)

    @cached_property
    def rate(self) -> Array | None:
        """The map from the state to the position's rate of change, if it is known."""
        if self.continuous is None or self.position is None:
            return None
        return self.position @ self.continuous.A

    @cached_property
    def no_push(self) -> Array:
        return np.zeros((1, self.n))

    def following(self, dynamics: Continuous) -> "Motion":
        return replace(self, F=dynamics.transition, Q=dynamics.noise, continuous=dynamics)

    def over(self, steps: Steps, u: Array | None) -> tuple[Array, Array, Array]:
        """The stacks of F, Q and B·u."""
        push = self.no_push if u is None else (steps.stack(self.B) @ u[:, :, None])[:, :, 0]
        if self.continuous:
            return *self.continuous.over(steps.seconds), push
        return steps.stack(self.F), steps.stack(self.Q), push

    def augmented(self, drive: Array, rate: float, variances: ArrayLike, dt: float) -> "Motion":
        """The motion with added states, which act through `drive`, fade at `rate`, and jump."""
        n, p = drive.shape
        more = replace(
            self,
            D=np.eye(n + p)[:, n:].copy(),
            maneuvers=None,
            agility=_STEADY,
            added=np.concatenate([self.added, np.broadcast_to(variances, p)]),
        )
        if self.B is not None:
            more = replace(more, B=inset(self.B, np.zeros((n + p, shape_of(self.B, dt)[1]))))
        if self.position is not None:
            more = replace(more, position=np.pad(self.position, ((0, 0), (0, p))))
        frame, nothing = np.zeros((2, n + p, n + p))
        if self.continuous:
            frame[:, n:] = np.vstack([drive, rate * np.eye(p)])
            A, Qc = inset(self.continuous.A, frame), inset(self.continuous.Qc, nothing)
            return more.following(Continuous(A, Qc))
        frame[:, n:] = np.vstack([drive, np.exp(rate * dt) * np.eye(p)])
        return replace(more, F=inset(self.F, frame), Q=inset(self.Q, nothing))

    def controls(self, u: ArrayLike, count: int, dt: float | None) -> Array | None:
        """The known input as (count, c)."""
        if u is None:
            return None
        if self.B is None:
            raise TrackkitError("u was given, but the model has no input matrix B")
        u, c = checks.finite(u, "u"), shape_of(self.B, dt)[1]
        if u.shape != (count, c) and not (u.size == count * c and 1 in (count, c)):
            raise TrackkitError(f"u must have shape ({count}, {c}) to match B, got {u.shape}")
        return u.reshape(count, c)

    def prior(self, x0: ArrayLike = None, P0: ArrayLike = None) -> "Prior":
        """The start. `x0` and `P0` may leave out the states that were added."""
        own = self.n - len(self.added)
        x, P = np.zeros(self.n), np.diag(np.concatenate([np.zeros(own), self.added]))
        if x0 is not None:
            count = own if np.size(x0) == own else self.n
            x[:count] = checks.vector(x0, "x0", count)
        if P0 is None:
            return Prior(x, P, np.diag(np.arange(self.n) < own).astype(float))
        count = self.n if np.shape(P0)[-1:] == (self.n,) else own
        P0 = checks.covariance(P0, "P0", count, "to match F")
        if P0.ndim != 2:
            raise TrackkitError(f"P0 must be one matrix, got {shape_text(P0.shape)}")
        P[:count, :count] = P0
        return Prior(x, P)


@dataclass(frozen=True)
class Prior:
    """The state before the first measurement. The columns of B span what is wholly unknown."""

    x: Array
    P: Array
    B: Array | None = None


def held_input(A: Array, B: Array) -> Varying:
    """The discrete B of ẋ = Ax + Bu, for a u that is held over each step."""
    held = np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0)))
    return partial(_input_block, Continuous(held, np.zeros_like(held)), len(A))


def _input_block(held: Continuous, n: int, dt: float) -> Array:
    return held.transition(dt)[:n, n:]
