"""From a fit's calibration to the one that its model keeps, and back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trackkit._models.channels import ChannelCalibration
from trackkit._sensors.calibration import Calibration, few
from trackkit._sensors.readings import Readings


def to_keep(readings: Readings, found: Calibration) -> list[ChannelCalibration]:
    """A channel whose bias jumped is left out, so that the next record fits it anew."""
    C = len(readings.channels)
    counts = np.bincount(readings.channel, minlength=C)
    squares = sum((shift**2 for shift in found.shifts(readings)), np.zeros(len(readings)))
    lasting = np.sqrt(np.bincount(readings.channel, squares, C) / np.maximum(counts, 1))
    return [
        ChannelCalibration(
            sensor=channel.sensor,
            reading=channel.name,
            noise=float(found.noise[c] / abs(channel.unit)),
            bias=float(found.offset[c] / channel.unit),
            bias_std=float(found.offset_std[c] / abs(channel.unit)),
            scale=float(1 + found.scale[c]),
            scale_std=float(found.scale_std[c]),
            lasting=float(lasting[c] / abs(channel.unit)),
            inflation=float(found.inflation[c]),
            skew=float(found.skew[c]),
        )
        for c, channel in enumerate(readings.channels)
        if counts[c] and c not in {jump.channel for jump in found.jumps}
    ]


def from_kept(
    readings: Readings, kept: Mapping[tuple[str, str], ChannelCalibration]
) -> Calibration:
    """With the channels that were `kept` as held."""
    C = len(readings.channels)
    found, lasting = Calibration.of(np.ones(C)), np.zeros((C, 2, C))
    for c, channel in enumerate(readings.channels):
        if own := kept.get((channel.sensor, channel.name)):
            unit, found.held[c] = abs(channel.unit), True
            found.noise[c], found.inflation[c] = own.noise * unit, own.inflation
            found.offset[c], found.offset_std[c] = own.bias * channel.unit, own.bias_std * unit
            found.scale[c], found.scale_std[c] = own.scale - 1, own.scale_std
            found.skew[c], lasting[c, 0, c] = own.skew, own.lasting * unit
    return replace(found, unresolved=few(lasting[lasting.any(axis=(1, 2))]))
