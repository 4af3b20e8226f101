"""The linear model: how the state moves, what is measured, and how it can jump."""

import copy
from functools import partial
from typing import Any, Self

import numpy as np

from trackkit import _checks
from trackkit._checks import shape_text
from trackkit._continuous import Continuous
from trackkit._errors import TrackkitError
from trackkit._filter import Filter
from trackkit._guards import Guards
from trackkit._maneuvers import Maneuvers
from trackkit._tape import Inputs, Prior
from trackkit._types import Array, ArrayLike
from trackkit._varying import (
    Varying,
    as_varying,
    inset,
    is_constant,
    jump_directions,
    rectangle,
    square,
    stack_of,
)
from trackkit.kernels import whitener


class LinearModel:
    """x(k) = F x(k−1) + B u(k) + w + D ν [k = onset],  z(k) = H x(k) + v.

    F, Q, H, R and B may each be one matrix, a stack with a matrix per sample, or a function of
    the time step. Item k of F, Q and B leads to sample k, so their item 0 is not used. Samples
    at equal times get no prediction between them.

    Parameters
    ----------
    F : (n, n)
        The transition.
    Q : (n, n)
        The covariance of w. A number or a vector gives a diagonal.
    H : (m, n)
        The measurement matrix.
    R : (m, m)
        The covariance of v. A number or a vector gives a diagonal.
    D : (n, p), optional
        The directions that a jump ν can take. By default, all of them.
    B : (n, c), optional
        How a known input u acts.
    dt : float, optional
        The typical time step, at which thresholds are calibrated. By default, the first step.

    Examples
    --------
    >>> LinearModel(F=lambda dt: [[1, dt], [0, 1]], Q=0.01, H=[1, 0], R=4, D=[0, 1])
    LinearModel(states=2, measurements=1, jump_directions=1)
    """

    def __init__(
        self,
        F: Varying,
        Q: Varying,
        H: Varying,
        R: Varying,
        D: ArrayLike = None,
        B: Varying = None,
        *,
        dt: float | None = None,
    ) -> None:
        self.dt = None if dt is None else _checks.positive(dt, "dt")
        self.F = as_varying(F, square)
        self.n = n = self._shape(self.F)[0]
        for_F = f"to match F ({n}x{n})"
        self.H = as_varying(H, partial(rectangle, name="H", n=n, axis=-1))
        self.m = self._shape(self.H)[0]
        self.Q = as_varying(Q, partial(_checks.covariance, name="Q", n=n, reason=for_F))
        self.R = as_varying(R, self._measurement_noise)
        self.B = None if B is None else as_varying(B, partial(rectangle, name="B", n=n, axis=-2))
        self.D = np.eye(n) if D is None else jump_directions(D, n)

        self._continuous: Continuous | None = None
        self._guards = Guards()
        self._maneuvers: Maneuvers | None = None
        # Maps from the state to what is tracked and to its rate of change, where they are known.
        self._position: Array | None = self.H if is_constant(self.H) else None
        self._rate: Array | None = None
        self._added = np.zeros(0)  # The first variances of states added for a bias or an input.
        self._no_push = np.zeros((1, n))

    @staticmethod
    def from_continuous(
        A: ArrayLike,
        Qc: ArrayLike,
        H: ArrayLike,
        R: Varying,
        D: ArrayLike = None,
        B: ArrayLike = None,
        *,
        dt: float | None = None,
    ) -> "LinearModel":
        """The exact discretisation of ẋ = Ax + Bu + w, for any time steps.

        `Qc` is the spectral density of w. The input u is held over each step.
        """
        model = LinearModel.__new__(LinearModel)
        model._discretise(A, Qc, H, R, D, B, dt)
        return model

    def _discretise(
        self, A: Any, Qc: Any, H: Any, R: Varying, D: Any, B: Any, dt: float | None
    ) -> None:
        A = square(A, "A")
        n = A.shape[-1]
        Qc = _checks.covariance(Qc, "Qc", n, f"to match A ({n}x{n})")
        if A.ndim != 2 or Qc.ndim != 2:
            raise TrackkitError("A and Qc must each be one matrix, not one per sample")
        if B is not None:
            B = rectangle(B, "B", n, axis=-2)
            held = np.pad(np.hstack([A, B]), ((0, B.shape[1]), (0, 0)))
            B = partial(_input_block, Continuous(held, np.zeros_like(held)), n)
        LinearModel.__init__(self, np.eye(n), 0.0, H, R, D, B, dt=dt)
        self._move_by(Continuous(A, Qc))

    def _move_by(self, dynamics: Continuous) -> None:
        self._continuous, self.F, self.Q = dynamics, dynamics.transition, dynamics.noise
        self._rate = None if self._position is None else self._position @ dynamics.A

    @staticmethod
    def from_filterpy(kf: Any, D: ArrayLike = None) -> "LinearModel":
        """The model of a FilterPy `KalmanFilter`. Pass its `x` and `P` to `track` as the start."""
        return LinearModel(kf.F, kf.Q, kf.H, kf.R, D, kf.B if np.ndim(kf.B) else None)

    def at(self, dt: float | None = None) -> "LinearModel":
        """The model with the constant matrices of one step of `dt`, by default the typical one."""
        dt = (self.dt or 1.0) if dt is None else dt

        def fixed(A: Varying) -> Array:
            return (
                A(dt) if callable(A) else A if A is None or A.ndim == 2 else A[min(1, len(A) - 1)]
            )

        F, Q, H, R, B = map(fixed, (self.F, self.Q, self.H, self.R, self.B))
        return LinearModel(F, Q, H, R, self.D, B, dt=dt)

    def noticeable(self, directions: ArrayLike = None) -> Array:
        """For each direction, by default those of D, the jump that shows as one sigma.

        That is in total over as many samples as there are states, and gives a scale without units.
        """
        step, X = self.at(), self.D if directions is None else np.asarray(directions)
        W, seen = whitener(step.R + step.H @ step.Q @ step.H.T), np.zeros(X.shape[1])
        for _ in range(self.n):
            seen, X = seen + ((W @ step.H @ X) ** 2).sum(axis=0), step.F @ X
        return 1 / np.sqrt(np.where(seen > 0, seen, 1.0))

    def with_input(self, drive: ArrayLike = None, *, tau: float | None = None) -> Self:
        """The model with an unknown input as its last states, which is zero until it jumps.

        The input acts through `drive` (n, p), by default D: for constant velocity it is an
        acceleration. It lasts, or fades over `tau` seconds.
        """
        drive = self.D if drive is None else rectangle(drive, "drive", self.n, axis=-2)
        rate = 0.0 if tau is None else -1 / _checks.positive(tau, "tau")
        return self._augmented(drive, np.zeros((self.m, drive.shape[1])), rate, 0.0)

    def with_bias(self, sensor: ArrayLike = None, *, sigma: ArrayLike = 0.0) -> Self:
        """The model with a bias b as its last states: z = Hx + sensor·b + v. Jumps are in b.

        `sensor` is (m, p), by default the identity. b starts at zero, give or take `sigma`.
        """
        sense = np.eye(self.m) if sensor is None else _checks.finite(sensor, "sensor")
        sense = sense[:, None] if sense.ndim == 1 else sense
        if sense.ndim != 2 or len(sense) != self.m:
            raise TrackkitError(f"sensor must have {self.m} rows, got {shape_text(sense.shape)}")
        variances = _checks.per_axis(sigma, "sigma", sense.shape[1]) ** 2
        biased = self._augmented(np.zeros((self.n, sense.shape[1])), sense, 0.0, variances)
        return biased._with(_guards=Guards())

    def _augmented(self, drive: Array, sense: Array, rate: float, variances: ArrayLike) -> Self:
        n, p = drive.shape
        more = self._with(n=n + p, D=np.eye(n + p)[:, n:].copy(), _no_push=np.zeros((1, n + p)))
        more._maneuvers = None
        more._added = np.concatenate([self._added, np.broadcast_to(variances, p)])
        more.H = inset(self.H, np.hstack([np.zeros((self.m, n)), sense]))
        if self.B is not None:
            more.B = inset(self.B, np.zeros((n + p, self._shape(self.B)[1])))
        if self._position is not None:
            more._position = inset(self._position, np.zeros((self.m, n + p)))
        frame, own = np.zeros((n + p, n + p)), np.eye(p)
        if self._continuous:
            frame[:, n:] = np.vstack([drive, rate * own])
            A, Qc = inset(self._continuous.A, frame), inset(self._continuous.Qc, 0 * frame)
            more._move_by(Continuous(A, Qc))
        else:
            frame[:, n:] = np.vstack([drive, np.exp(rate * (self.dt or 1.0)) * own])
            more.F, more.Q = inset(self.F, frame), inset(self.Q, 0 * frame)
        return more

    def __repr__(self) -> str:
        sizes = f"states={self.n}, measurements={self.m}, jump_directions={self.D.shape[1]}"
        return f"LinearModel({sizes})"

    def _shape(self, matrix: Varying) -> tuple[int, ...]:
        return tuple((matrix(self.dt or 1.0) if callable(matrix) else matrix).shape[-2:])

    def _measurement_noise(self, R: ArrayLike) -> Array:
        return _checks.covariance(R, "R", self.m, f"to match H ({self.m}x{self.n})")

    def _with(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def _unwatched(self) -> Self:
        """The model for a filter that has nothing else to follow the jumps."""
        return self

    def _per_sample(self) -> dict[str, Array]:
        """The matrices that are given per sample."""
        named = {name: getattr(self, name) for name in "FQHRB"}
        return {name: A for name, A in named.items() if isinstance(A, np.ndarray) and A.ndim == 3}

    def _check_length(self, count: int) -> None:
        for name, stack in self._per_sample().items():
            if len(stack) != count:
                raise TrackkitError(f"{name} holds {len(stack)} matrices for {count} samples")

    def _inputs(self, t: Array, z: Array, before: float, first: int, u: Array | None) -> Inputs:
        """The filter's inputs for samples `first` onwards; the one before came at `before`."""
        steps = np.empty(len(t))
        if not len(t):
            return self._inputs(np.zeros(1), z, before, first, None)._replace(t=t)
        steps[0] = t[0] - before if before == before else np.nan
        np.subtract(t[1:], t[:-1], out=steps[1:])
        if steps[0] != steps[0]:  # Nothing leads to the first sample.
            steps[0] = steps[1] if len(steps) > 1 else 0.0
        if len(steps) > 1 and (steps == steps[0]).all():
            steps = steps[:1]
        stack = partial(stack_of, first=first, count=len(t), steps=steps, nominal=self.dt or 1.0)
        F, Q = self._continuous.over(steps) if self._continuous else (stack(self.F), stack(self.Q))
        push = self._no_push if u is None else (stack(self.B) @ u[:, :, None])[:, :, 0]
        return Inputs(t, z, F, Q, stack(self.H), stack(self.R), push)

    def _filter(self, sequential: bool = False) -> Filter:
        rate = np.zeros((self.m, self.n)) if self._rate is None else self._rate
        return Filter(rate, self._guards, sequential)

    def _controls(self, u: ArrayLike, count: int) -> Array | None:
        """The known input as (count, c)."""
        if u is None:
            return None
        if self.B is None:
            raise TrackkitError("u was given, but the model has no input matrix B")
        u, c = _checks.finite(u, "u"), self._shape(self.B)[1]
        if u.shape != (count, c) and not (u.size == count * c and 1 in (count, c)):
            raise TrackkitError(f"u must have shape ({count}, {c}) to match B, got {u.shape}")
        return u.reshape(count, c)

    def _prior(self, x0: ArrayLike = None, P0: ArrayLike = None) -> Prior:
        """The start. `x0` and `P0` may leave out the states that were added to the model."""
        own = self.n - len(self._added)
        x, P = np.zeros(self.n), np.diag(np.concatenate([np.zeros(own), self._added]))
        if x0 is not None:
            count = own if np.size(x0) == own else self.n
            x[:count] = _checks.vector(x0, "x0", count)
        if P0 is None:
            return Prior(x, P, np.diag(np.arange(self.n) < own).astype(float))
        count = self.n if np.shape(P0)[-1:] == (self.n,) else own
        P0 = _checks.covariance(P0, "P0", count, "to match F")
        if P0.ndim != 2:
            raise TrackkitError(f"P0 must be one matrix, got {shape_text(P0.shape)}")
        P[:count, :count] = P0
        return Prior(x, P)


def _input_block(held: Continuous, n: int, dt: float) -> Array:
    return held.transition(dt)[:n, n:]
