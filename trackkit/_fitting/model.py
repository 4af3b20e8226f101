"""A kinematic model described by a few numbers, with its defences against real sensors."""

import math
import os
from pathlib import Path
from typing import Any

from trackkit import _checks
from trackkit._checks import per_axis
from trackkit._errors import TrackkitError, unknown
from trackkit._filter import Guards
from trackkit._kinematics import chain, matrices
from trackkit._model import LinearModel
from trackkit._types import ArrayLike
from trackkit._writing import write_text

# The states per axis of each kind of model.
ORDERS = {"level": 1, "cv": 2, "ca": 3}


def order_of(kind: str) -> int:
    if kind not in ORDERS:
        raise unknown("model", kind, ORDERS)
    return ORDERS[kind]


class FittedModel(LinearModel):
    """What `fit` finds: a ready model, and how to treat the sensor's faults.

    Attributes
    ----------
    kind : {"level", "cv", "ca"}
        Local level, constant velocity or constant acceleration.
    sigma, q : (axes,)
        The measurement noise, and the process noise between jumps, as in `constant_velocity`.
    dt : float
        The typical time step.
    jitter : float
        The standard deviation of the time stamps in seconds. It is error along the track.
    gate : float
        The NIS above which a sample is an outlier, unless the next two are as wild.
    stale : bool
        Whether a moving target's exactly repeated position is ignored.
    """

    def __init__(
        self,
        kind: str,
        axes: int,
        *,
        sigma: ArrayLike,
        q: ArrayLike,
        dt: float,
        jitter: float = 0.0,
        gate: float = math.inf,
        stale: bool = False,
    ) -> None:
        A, Qc, H, R, D = matrices(chain(axes, order_of(kind)), axes, q, sigma)
        self._discretise(A, Qc, H, R, D, None, dt)
        self.kind, self.axes = kind, axes
        self.sigma, self.q = per_axis(sigma, "sigma", axes), per_axis(q, "q", axes)
        self.jitter = _checks.positive(jitter, "jitter", or_zero=True)
        self.gate = math.inf if gate == math.inf else _checks.positive(gate, "gate")
        self.stale = bool(stale)
        self._guards = Guards(self.gate, self.jitter, self.stale)

    def _parameters(self) -> dict[str, Any]:
        noise = {"sigma": self.sigma.tolist(), "q": self.q.tolist()}
        guards = {"jitter": self.jitter, "gate": self.gate, "stale": self.stale}
        return {"kind": self.kind, "dt": self.dt} | noise | guards

    def _replace(self, **changes: Any) -> "FittedModel":
        return FittedModel(axes=self.axes, **self._parameters() | changes)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._parameters().items())
        return f"FittedModel(axes={self.axes}, {listed})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as TOML."""
        from trackkit._fitting import saved

        write_text(Path(path), saved.to_text(self._parameters()))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "FittedModel":
        """The model that `save` wrote, in this or any earlier release."""
        from trackkit._fitting import saved

        parameters = saved.read_parameters(Path(path))
        try:
            return FittedModel(axes=len(parameters["sigma"]), **parameters)
        except TrackkitError as error:
            raise TrackkitError(f"{path}: {error}") from None
