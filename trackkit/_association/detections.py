"""Unlabelled detections, as association takes them."""

from dataclasses import dataclass, fields

import numpy as np

from trackkit._base.types import Array


@dataclass(frozen=True, eq=False)
class Detections:
    """In order of time, and then of sensor."""

    t: Array  # In seconds.
    # (N, columns): the position, and then whatever else changes slowly along a track, such as the
    # logarithm of a box's size. Past the first two columns, NaN is unknown.
    z: Array
    axes: int  # Of the position.
    # (N, columns): the variance that a relative error of 1 adds, such as that of a radar's angles.
    growth: Array
    score: Array  # The detector's, in any scale; NaN if it gives none.
    sensor: Array

    @staticmethod
    def of(t: Array, z: Array) -> "Detections":
        """Of bare positions from one sensor."""
        nothing = np.full(len(t), np.nan)
        return Detections(t, z, z.shape[1], 0 * z, nothing, np.zeros(len(t), int))

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Array | slice) -> "Detections":
        return Detections(axes=self.axes, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    @staticmethod
    def joined(parts: "list[Detections]") -> "Detections":
        whole = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
        return Detections(axes=parts[0].axes, **whole)

    @property
    def extent(self) -> float:
        """The width of the scene, which a few wild detections do not change."""
        some = self.z[:: len(self) // 5000 + 1, :2]
        usual = np.ptp(np.quantile(some, [0.02, 0.98], axis=0), axis=0).max()
        return float(usual or np.ptp(self.z[:, :2], axis=0).max() or 1.0)


_ARRAYS = [field.name for field in fields(Detections) if field.name != "axes"]
