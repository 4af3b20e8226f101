"""The calibration that a fitted model keeps for its sensors."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChannelCalibration:
    """Of one kind of reading from one sensor, in the input's own unit.

    reading = scale·truth + bias + error. Of the error, `noise` is the scatter, and `lasting` is the
    part that does not average out. So many successive readings as `inflation` count for one.
    Where ranges read long, the scatter is `skew` times as wide on the long side as on the short.
    """

    sensor: str
    reading: str
    noise: float
    bias: float = 0.0
    bias_std: float = 0.0
    scale: float = 1.0
    scale_std: float = 0.0
    lasting: float = 0.0
    inflation: float = 1.0
    skew: float = 1.0
