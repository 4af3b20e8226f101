"""FilterPy's interacting multiple model filter, as a contender."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._filter.result import Result
from trackkit._models import kinematic
from trackkit._models.linear import LinearModel


@dataclass(kw_only=True)
class Imm:
    """A quiet constant-velocity mode, and one or two modes for maneuvers."""

    q: Annotated[float, "the process noise of a maneuver"] = 100.0
    quiet: Annotated[float, "that of the quiet mode"] = 0.01
    kind: Annotated[Literal["cv", "ca", "turns"], "the model of a maneuver"] = "cv"
    turn_rate: Annotated[float, "of the left and right turns, in degrees per second"] = 3.0
    stay: Annotated[float, "the chance that a mode lasts another sample"] = 0.95

    def __post_init__(self) -> None:
        if not 0 < self.stay < 1:
            raise TrackkitError(f"stay must be between 0 and 1, got {self.stay}")
        for name in ("q", "quiet"):
            checks.positive(getattr(self, name), name, or_zero=True)

    def modes(self, axes: int) -> list[LinearModel]:
        """The modes, all with the same states."""
        if self.kind == "ca":
            # The quiet mode has an acceleration too, which each step sets to zero.
            quiet, into = (
                kinematic.constant_velocity(axes, self.quiet),
                np.kron(np.eye(axes), np.eye(3, 2)),
            )
            agile = kinematic.constant_acceleration(axes, self.q)
            F, Q = (lambda dt, A=A: into @ A(dt) @ into.T for A in (quiet.F, quiet.Q))
            return [LinearModel(F, Q, agile.H, 1.0), agile]
        modes = [kinematic.constant_velocity(axes, self.quiet)]
        if self.kind == "cv":
            return [*modes, kinematic.constant_velocity(axes, self.q)]
        rates = np.radians([self.turn_rate, -self.turn_rate])
        return modes + [kinematic.constant_turn(axes, self.q, rate=rate) for rate in rates]

    def switching(self) -> Array:
        count = 3 if self.kind == "turns" else 2
        return np.where(np.eye(count), self.stay, (1 - self.stay) / (count - 1))

    def run(self, z: Array, t: Array, R: Array) -> Result:
        """Filter a record whose first sample is present, with `R` per sample."""
        from filterpy.kalman import IMMEstimator, KalmanFilter

        modes, filters = self.modes(z.shape[1]), []
        for mode in modes:
            kf = KalmanFilter(mode.n, mode.m)
            kf.H, kf.x, kf.P = mode.H, *first_state(mode, z[0], R[0], t[1] - t[0])
            filters.append(kf)
        imm, dt = IMMEstimator(filters, np.full(len(modes), 1 / len(modes)), self.switching()), None
        x, P = [imm.x.copy()], [imm.P.copy()]
        for k in range(1, len(z)):
            for kf, mode in zip(filters, modes, strict=True):
                kf.R = R[k]
                if t[k] - t[k - 1] != dt:
                    kf.F, kf.Q = mode.F(t[k] - t[k - 1]), mode.Q(t[k] - t[k - 1])
            dt = t[k] - t[k - 1]
            imm.predict()
            if not np.isnan(z[k]).any():
                imm.update(z[k])
            x.append(imm.x.copy())
            P.append(imm.P.copy())
        none = np.zeros(len(z), dtype=bool)
        return Result(
            t=t, z=z, x=np.array(x), P=np.array(P), model=modes[-1], outlier=none, stale=none
        )


def first_state(mode: LinearModel, z: Array, R: Array, dt: float) -> tuple[Array, Array]:
    """A start at the first measurement, with next to nothing known of the velocity."""
    vague = np.tile([0.0, 1e6 / dt**2, 1e-2 / dt**4][: mode.n // mode.m], mode.m) * R.trace()
    return z @ mode.H, np.diag(vague) + mode.H.T @ R @ mode.H
