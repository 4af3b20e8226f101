"""A kinematic model described by a few numbers, with its defences against real sensors."""

import math

from trackkit import _checks
from trackkit._checks import per_axis
from trackkit._errors import unknown
from trackkit._filter import Guards
from trackkit._kinematics import chain, matrices
from trackkit._model import LinearModel
from trackkit._types import ArrayLike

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

    def __repr__(self) -> str:
        return (
            f"FittedModel({self.kind!r}, {self.axes}, sigma={self.sigma.round(12).tolist()}, "
            f"q={self.q.tolist()}, dt={self.dt:g}, jitter={self.jitter:g}, gate={self.gate:g}, "
            f"stale={self.stale})"
        )
