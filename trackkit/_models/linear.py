"""The linear model: a motion and a sensor, behind the textbook's letters."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from trackkit._base import checks
from trackkit._base.checks import shape_text
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._base.varying import (
    Varying,
    as_varying,
    is_constant,
    jump_directions,
    rectangle,
    shape_of,
    square,
)
from trackkit._models.filterpy import matrices_of
from trackkit._motion.agility import Agility
from trackkit._motion.continuous import Continuous, chain
from trackkit._motion.limits import Limits
from trackkit._motion.motion import Motion, held_input
from trackkit._sensors.faults import Faults
from trackkit._sensors.laws import GAUSSIAN
from trackkit._sensors.sensor import Sensor
from trackkit.kernels import whitener


class _Matrix:
    """A matrix that a model keeps in one of its two parts."""

    def __init__(self, part: str) -> None:
        self._part = part

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: Any, owner: type) -> Varying:
        return self if model is None else getattr(getattr(model, self._part), self._name)

    def __set__(self, model: Any, matrix: Varying) -> None:
        setattr(model, self._part, replace(getattr(model, self._part), **{self._name: matrix}))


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

    F, Q, D, B = (_Matrix("motion") for _ in range(4))
    H, R = (_Matrix("sensor") for _ in range(2))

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
        self.dt = None if dt is None else checks.positive(dt, "dt")
        F = as_varying(F, square)
        n = shape_of(F, dt)[0]
        H = as_varying(H, partial(rectangle, name="H", n=n, axis=-1))
        m = shape_of(H, dt)[0]
        Q = as_varying(Q, partial(checks.covariance, name="Q", n=n, reason=f"to match F ({n}x{n})"))
        R = as_varying(R, noise_check(m, n))
        B = None if B is None else as_varying(B, partial(rectangle, name="B", n=n, axis=-2))
        D = np.eye(n) if D is None else jump_directions(D, n)
        # The two parts are for trackkit's own use.
        self.motion = Motion(F, Q, D, B, position=H if is_constant(H) else None)
        self.sensor = Sensor(H, R, m)

    @property
    def n(self) -> int:
        """The number of states."""
        return self.motion.n

    @property
    def m(self) -> int:
        """The number of measured components."""
        return self.sensor.m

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
        A = square(A, "A")
        n = A.shape[-1]
        Qc = checks.covariance(Qc, "Qc", n, f"to match A ({n}x{n})")
        if A.ndim != 2 or Qc.ndim != 2:
            raise TrackkitError("A and Qc must each be one matrix, not one per sample")
        B = None if B is None else held_input(A, rectangle(B, "B", n, axis=-2))
        model = LinearModel(np.eye(n), 0.0, H, R, D, B, dt=dt)
        return altered(model, motion=model.motion.following(Continuous(A, Qc)))

    @staticmethod
    def from_filterpy(kf: Any, D: ArrayLike = None) -> "LinearModel":
        """The model of a FilterPy `KalmanFilter`. Pass its `x` and `P` to `track` as the start.

        FilterPy's other filters are refused, as is a fading memory: an `alpha` other than 1.
        """
        F, Q, H, R, B = matrices_of(kf)
        return LinearModel(F, Q, H, R, D, B)

    def at(self, dt: float | None = None) -> "LinearModel":
        """The model with the constant matrices of one step of `dt`, by default the typical one."""
        dt = (self.dt or 1.0) if dt is None else dt

        def fixed(A: Varying) -> Array:
            return (
                A(dt) if callable(A) else A if A is None or A.ndim == 2 else A[min(1, len(A) - 1)]
            )

        F, Q, H, R, B = map(fixed, (self.F, self.Q, self.H, self.R, self.B))
        model = LinearModel.__new__(LinearModel)  # The matrices have been checked.
        model.dt, model.sensor = checks.positive(dt, "dt"), Sensor(H.copy(), R.copy(), self.m)
        model.motion = Motion(F.copy(), Q.copy(), self.D.copy(), B, position=model.sensor.H)
        return model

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
        rate = 0.0 if tau is None else -1 / checks.positive(tau, "tau")
        return self._augmented(drive, np.zeros((self.m, drive.shape[1])), rate, 0.0)

    def with_agility(self, size: float) -> Self:
        """The model for a tracker that follows maneuvers as a fitted one does.

        An alarm then starts an acceleration, of standard deviation `size` on the first axis, which
        lasts until it is negligible. The correction is averaged over the likely onsets. The model
        must be of constant velocity, and the states that come out are still its own.
        """
        size, motion = checks.positive(size, "agility", or_zero=True), self.motion
        steady = motion.continuous and np.array_equal(motion.continuous.A, chain(self.m, 2))
        if size and not (steady and np.array_equal(self.H, np.eye(self.n)[::2])):
            raise TrackkitError("agility needs a model of constant velocity")
        return altered(self, motion=replace(motion, agility=Agility(size)))

    def with_bias(self, sensor: ArrayLike = None, *, sigma: ArrayLike = 0.0) -> Self:
        """The model with a bias b as its last states: z = Hx + sensor·b + v. Jumps are in b.

        `sensor` is (m, p), by default the identity. b starts at zero, give or take `sigma`.
        """
        sense = np.eye(self.m) if sensor is None else checks.finite(sensor, "sensor")
        sense = sense[:, None] if sense.ndim == 1 else sense
        if sense.ndim != 2 or len(sense) != self.m:
            raise TrackkitError(f"sensor must have {self.m} rows, got {shape_text(sense.shape)}")
        variances = checks.per_axis(sigma, "sigma", sense.shape[1]) ** 2
        return trusting(self._augmented(np.zeros((self.n, sense.shape[1])), sense, 0.0, variances))

    def _augmented(self, drive: Array, sense: Array, rate: float, variances: ArrayLike) -> Self:
        motion = self.motion.augmented(drive, rate, variances, self.dt or 1.0)
        return altered(self, motion=motion, sensor=self.sensor.augmented(self.n, sense))

    def __repr__(self) -> str:
        sizes = f"states={self.n}, measurements={self.m}, jump_directions={self.D.shape[1]}"
        return f"LinearModel({sizes})"


Model = TypeVar("Model", bound=LinearModel)


def altered(
    model: Model,
    *,
    motion: Motion | None = None,
    sensor: Sensor | None = None,
    dt: float | None = None,
) -> Model:
    """A copy with another part, or another typical step."""
    model = copy.copy(model)
    model.motion = motion or model.motion
    model.sensor = sensor or model.sensor
    model.dt = dt or model.dt
    return model


def with_matrices(model: Model, **matrices: Varying) -> Model:
    """A copy with other matrices, which are taken as checked."""
    model = copy.copy(model)
    for name, matrix in matrices.items():
        setattr(model, name, matrix)
    return model


def carrying(model: Model) -> Model:
    """The model to run. An agile one gets its acceleration as its last states."""
    if not model.motion.agility.size:
        return model
    agility = Agility(model.motion.agility.size, model.dt or 0.0, carried=True)
    more = model.with_input(np.eye(model.n)[:, 1::2])
    return altered(more, motion=replace(more.motion, agility=agility))


def trusting(model: Model) -> Model:
    """A copy that is its matrices and nothing more, and so takes every sample as it is."""
    sensor = replace(model.sensor, faults=Faults(), law=GAUSSIAN)
    return altered(model, motion=replace(model.motion, limits=Limits()), sensor=sensor)


def noise_check(m: int, n: int) -> Callable[[ArrayLike], Array]:
    return partial(checks.covariance, name="R", n=m, reason=f"to match H ({m}x{n})")


def per_sample(model: LinearModel) -> dict[str, Array]:
    """The matrices that are given per sample."""
    named = {name: getattr(model, name) for name in "FQHRB"}
    return {name: A for name, A in named.items() if isinstance(A, np.ndarray) and A.ndim == 3}


def check_length(model: LinearModel, count: int) -> None:
    for name, stack in per_sample(model).items():
        if len(stack) != count:
            raise TrackkitError(f"{name} holds {len(stack)} matrices for {count} samples")
