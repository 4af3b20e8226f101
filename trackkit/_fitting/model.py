"""A kinematic model described by a few numbers, with its defences against real sensors."""

import math
import os
from pathlib import Path
from typing import Any, Self

import numpy as np

from trackkit import _checks
from trackkit._checks import per_axis
from trackkit._errors import TrackkitError, unknown
from trackkit._guards import Guards
from trackkit._kinematics import chain, matrices
from trackkit._maneuvers import Maneuvers
from trackkit._model import LinearModel
from trackkit._types import ArrayLike
from trackkit._writing import write_text

# The states per axis of each kind of model.
ORDERS = {"level": 1, "cv": 2, "ca": 3}
# A step this many times the typical one is a gap in the record.
_GAP = 8.0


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
    q_overall : (axes,)
        The process noise that explains the jumps too. It takes the place of `q` where nothing
        else follows them: without a monitor, in the "rts" smoother, and in forecasts.
    maneuvers : Maneuvers or None
        Their rates and sizes, for blending and the jump-aware smoother.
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
        q_overall: ArrayLike = None,
        maneuvers: Maneuvers | None = None,
    ) -> None:
        A, Qc, H, R, D = matrices(chain(axes, order_of(kind)), axes, q, sigma)
        self._discretise(A, Qc, H, R, D, None, dt)
        self.kind, self.axes = kind, axes
        self.sigma, self.q = per_axis(sigma, "sigma", axes), per_axis(q, "q", axes)
        self.jitter = _checks.positive(jitter, "jitter", or_zero=True)
        self.gate = math.inf if gate == math.inf else _checks.positive(gate, "gate")
        self.stale = bool(stale)
        self._guards = Guards(self.gate, self.jitter, self.stale, _GAP * dt)
        self.q_overall = self.q if q_overall is None else per_axis(q_overall, "q_overall", axes)
        self._maneuvers = maneuvers

    @property
    def maneuvers(self) -> Maneuvers | None:
        return self._maneuvers

    def _unwatched(self) -> Self:
        if self.n != self.axes * ORDERS[self.kind] or np.array_equal(self.q, self.q_overall):
            return self
        return self._with(**vars(self._replace(q=self.q_overall)) | {"R": self.R})

    def _parameters(self) -> dict[str, Any]:
        noise = {
            "sigma": self.sigma.tolist(),
            "q": self.q.tolist(),
            "q_overall": self.q_overall.tolist(),
        }
        guards = {"jitter": self.jitter, "gate": self.gate, "stale": self.stale}
        return {"kind": self.kind, "dt": self.dt} | noise | guards | {"maneuvers": self.maneuvers}

    def _replace(self, **changes: Any) -> "FittedModel":
        parameters: dict[str, Any] = self._parameters() | (
            {"q_overall": None} if "q" in changes else {}
        )
        return FittedModel(axes=self.axes, **parameters | changes)

    def __repr__(self) -> str:
        noise = {name: [float(f"{v:.4g}") for v in getattr(self, name)] for name in ("sigma", "q")}
        return (
            f"FittedModel({self.kind!r}, axes={self.axes}, sigma={noise['sigma']}, q={noise['q']})"
        )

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
