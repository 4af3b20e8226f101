"""A kinematic model described by a few numbers, with the faults of its sensor."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trackkit._base import checks
from trackkit._base.checks import per_axis
from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.types import ArrayLike
from trackkit._formats.writers.files import write_text
from trackkit._models.channels import ChannelCalibration
from trackkit._models.kinematic import matrices
from trackkit._models.levels import Levels
from trackkit._models.linear import LinearModel, per_sample, with_matrices
from trackkit._motion.continuous import chain
from trackkit._motion.limits import Limits
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.faults import Faults
from trackkit._sensors.laws import GAUSSIAN, NoiseLaw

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
        The NIS above which a sample is an outlier, unless the next two are as far off.
    stale : bool
        Whether a moving target's exactly repeated position is ignored.
    q_overall : (axes,)
        The process noise that explains the jumps too. It takes the place of `q` where nothing
        else follows them: without a monitor, in the "rts" smoother, and in forecasts.
    maneuvers : Maneuvers or None
        Their rates and sizes, for blending and the jump-aware smoother.
    space : {None, "plane", "globe"}
        For "cv": that the axes are a position, on the globe in metres. The target can then rest
        and forget its velocity, and the sensor can jump.
    drift : float
        For a position: how far the sensor's error wanders in a typical step, on the first axis.
        Above zero, its noise also has long tails and a variance that changes.
    accuracy : float
        The standard deviation of the error that the fixes cannot show. It only widens P.
    agility : float
        For "cv": as in `with_agility`. With zero, an alarm corrects the velocity.
    notes : tuple of str
        The fit's warnings.
    reason : str
        Why the fit chose this model among its candidates.
    stated : tuple of str
        The parameters that the user stated, and the fit held.
    calibration : tuple
        For readings: the `noise`, `bias` and `scale` of each `sensor` and kind of `reading`.
    channels : tuple of FittedModel
        For several plain channels: the model of each. They are estimated one by one.
    levels, law
        For trackkit's own use: the noise as the reweighted smoother takes it, or None; and whether
        a plain channel holds counts or rounded values, or may change its spread.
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
        space: str | None = None,
        drift: float = 0.0,
        accuracy: float = 0.0,
        agility: float = 0.0,
        notes: Sequence[str] = (),
        reason: str = "",
        stated: Sequence[str] = (),
        levels: Levels | None = None,
        calibration: Sequence[ChannelCalibration] = (),
        law: NoiseLaw = GAUSSIAN,
        channels: Sequence["FittedModel"] = (),
    ) -> None:
        A, Qc, H, R, D = matrices(chain(axes, order_of(kind)), axes, q, sigma)
        self.kind: str = kind
        self.axes: int = axes
        self.law, self.channels = law, tuple(channels)
        if channels:
            orders = [order_of(each.kind) for each in channels if each.axes == 1]
            if len(orders) != axes or max(orders) > order_of(kind):
                raise TrackkitError(f"channels must be {axes} models of one axis, up to {kind}")
            # A channel of a lower order leaves its last states at zero.
            D = np.eye(len(A))[:, order_of(kind) * np.arange(axes) + orders - 1]
            Qc = D * per_axis(q, "q", axes) @ D.T
        if law.is_discrete and axes > 1:
            raise TrackkitError("counts and rounded values are for a model of one axis")
        plain = LinearModel.from_continuous(A, Qc, H, R, D, dt=dt)
        plain = plain.with_agility(agility)
        self.dt, self.agility = plain.dt, plain.motion.agility.size
        self.sigma, self.q = per_axis(sigma, "sigma", axes), per_axis(q, "q", axes)
        self.jitter = checks.positive(jitter, "jitter", or_zero=True)
        self.gate = math.inf if gate == math.inf else checks.positive(gate, "gate")
        self.stale = bool(stale)
        self.q_overall = self.q if q_overall is None else per_axis(q_overall, "q_overall", axes)
        self.space, self.notes = space, tuple(notes)
        self.reason, self.stated, self.levels = reason, tuple(stated), levels
        self.calibration = tuple(calibration)
        self.drift = checks.positive(drift, "drift", or_zero=True)
        self.accuracy = checks.positive(accuracy, "accuracy", or_zero=True)
        if space not in (None, "plane", "globe"):
            raise unknown("space", space, ("plane", "globe"))
        if (space or drift) and not (
            space and kind == "cv" and axes in (2, 3) and self.sigma.all()
        ):
            raise TrackkitError(
                "drift is for a position, which has two or three axes, the model cv, a space and "
                "some noise"
            )
        limits = Limits.of(space == "globe", dt) if space else Limits()
        self.motion = replace(plain.motion, maneuvers=maneuvers, limits=limits)
        faults = Faults(
            gate=self.gate,
            jitter=self.jitter,
            stale=self.stale,
            gap=_GAP * dt,
            jumps=space is not None,
            drift=float(self.drift / self.sigma[0]) ** 2 if self.drift else 0.0,
            usual_step=float(dt),
            offset=self.accuracy,
        )
        self.sensor = replace(plain.sensor, faults=faults, law=law)

    @property
    def maneuvers(self) -> Maneuvers | None:
        return self.motion.maneuvers

    def __repr__(self) -> str:
        noise = {name: [float(f"{v:.4g}") for v in getattr(self, name)] for name in ("sigma", "q")}
        return (
            f"FittedModel({self.kind!r}, axes={self.axes}, sigma={noise['sigma']}, q={noise['q']})"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as TOML."""
        from trackkit._models import saved

        write_text(Path(path), saved.to_text(_parameters(self), map(_parameters, self.channels)))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "FittedModel":
        """The model that `save` wrote, in this or any earlier release."""
        from trackkit._models import saved

        def made(parameters: dict[str, Any]) -> FittedModel:
            parameters["channels"] = list(map(made, parameters.get("channels", ())))
            return FittedModel(axes=len(parameters["sigma"]), **parameters)

        parameters = saved.read_parameters(Path(path))
        try:
            return made(parameters)
        except TrackkitError as error:
            raise TrackkitError(f"{path}: {error}") from None


def _parameters(model: FittedModel) -> dict[str, Any]:
    noise = {name: getattr(model, name).tolist() for name in ("sigma", "q", "q_overall")}
    others = (
        "jitter",
        "gate",
        "stale",
        "space",
        "drift",
        "accuracy",
        "agility",
        "notes",
        "reason",
        "stated",
        "levels",
        "calibration",
        "maneuvers",
        "law",
        "channels",
    )
    rest = {name: getattr(model, name) for name in others}
    return {"kind": model.kind, "dt": model.dt} | noise | rest


def revised(model: FittedModel, **changes: Any) -> FittedModel:
    """The model with other parameters. A new `q` serves for `q_overall` too."""
    overall: dict[str, Any] = {"q_overall": None} if "q" in changes else {}
    if changes.get("drift") and not model.space:
        overall["space"] = "plane"
    return FittedModel(axes=model.axes, **_parameters(model) | overall | changes)


def with_stated(model: FittedModel, **stated: Any) -> FittedModel:
    """The model with these parameters as the user states them, for every estimator.

    The smoothers have fitted factors of their own on some parameters, which must give way.
    """
    channels = [
        with_stated(each, **of_axis(stated, j, model.axes)) for j, each in enumerate(model.channels)
    ]
    law = GAUSSIAN if stated.pop("plain_noise", False) or "sigma" in stated else model.law
    names = sorted({*model.stated, *stated})
    model = revised(model, **stated, stated=names, law=law, channels=channels)
    maneuvers, levels = model.maneuvers, model.levels
    if maneuvers:
        own: dict[str, dict[str, float]] = {
            "sigma": {"noise": 1.0},
            "q": {"quiet": 1.0, "busy": 1.0},
            "jitter": {"jitter": model.jitter * (not model.drift)},
            "agility": dict.fromkeys(("thrust", "turn") * bool(model.agility), model.agility),
        }
        for name in own.keys() & stated.keys():
            maneuvers = replace(maneuvers, **own[name])
    if levels and "q" in stated:
        levels = levels.with_q(float(model.q[0]), model.dt or 1.0)
    return revised(model, maneuvers=maneuvers, levels=levels)


def of_axis(parameters: dict[str, Any], j: int, axes: int) -> dict[str, Any]:
    """With one axis's own sigma and q."""
    own = (name for name in ("sigma", "q") if parameters.get(name) is not None)
    return parameters | {name: per_axis(parameters[name], name, axes)[j] for name in own}


def side_by_side(channels: Sequence[FittedModel]) -> FittedModel:
    """The model of several plain channels, from that of each."""
    first = channels[0]
    if len(channels) == 1:
        return first
    noise: dict[str, Any] = {
        name: [getattr(each, name)[0] for each in channels] for name in ("sigma", "q", "q_overall")
    }
    return FittedModel(
        max((each.kind for each in channels), key=order_of),
        len(channels),
        **noise,
        dt=first.dt or 1.0,
        jitter=first.jitter,
        gate=max(each.gate for each in channels),
        accuracy=min(each.accuracy for each in channels),
        notes=list(dict.fromkeys(note for each in channels for note in each.notes)),
        reason="the channels are no position, so each has a model of its own",
        stated=first.stated,
        channels=channels,
    )


def channels_of(model: LinearModel) -> tuple[FittedModel, ...]:
    """The models with which to estimate its channels one by one; none if they go together."""
    if not isinstance(model, FittedModel) or model.B is not None or per_sample(model):
        return ()
    return () if len(model.motion.added) or model.agility or model.space else model.channels


def calibration_of(model: object) -> dict[tuple[str, str], ChannelCalibration]:
    """That which a fitted model keeps, by sensor and kind of reading."""
    if not (isinstance(model, FittedModel) and model.calibration):
        return {}
    if "sigma" in model.stated:
        raise TrackkitError("this model holds each sensor's noise, so sigma cannot be given too")
    return {(each.sensor, each.reading): each for each in model.calibration}


def estimator_of(model: LinearModel) -> str:
    """How the default smoother treats the model: "reweighted" or by "histories"."""
    drifts = isinstance(model, FittedModel) and model.drift and model.levels
    return "reweighted" if drifts and not len(model.motion.added) else "histories"


def unwatched(model: LinearModel) -> LinearModel:
    """The model for a filter that has nothing else to follow the jumps."""
    if not isinstance(model, FittedModel) or np.array_equal(model.q, model.q_overall):
        return model
    if len(model.motion.added):
        return model
    return with_matrices(revised(model, q=model.q_overall), R=model.R, B=model.B)
