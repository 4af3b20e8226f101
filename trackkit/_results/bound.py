"""The map of a layout's Cramér-Rao bound."""

from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._base.wording import count, labelled, rounded
from trackkit._formats.building import frame_of
from trackkit._geodesy.tangent import Tangent
from trackkit._results.sources import axis_labels, ellipses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HOPELESS = 100.0  # In widths of the area. With a larger error, the place cannot be told at all.


class Bound:
    """What `bound` returns. Printing it gives the command's summary."""

    def __init__(
        self,
        points: Array,
        covariance: Array,
        high: bool,
        sensors: dict[str, Array],
        tangent: Tangent | None,
        kinds: list[str],
    ) -> None:
        self._points, self._sensors, self._tangent, self._kinds = points, sensors, tangent, kinds
        variances, limit = (
            np.abs(np.einsum("kii->ki", covariance)),
            _HOPELESS * np.ptp(points[:, :2], axis=0).max(),
        )
        errors = {"error": np.sqrt(variances[:, :2].sum(axis=1))} | ellipses(covariance)
        errors |= {"height_error": np.sqrt(variances[:, 2])} if high else {}
        self._errors = {
            name: own if name == "orientation" else np.where(own < limit, own, np.inf)
            for name, own in errors.items()
        }

    def to_frame(self) -> pl.DataFrame:
        """What `--out` writes: a row for each place, with its least RMS horizontal `error`.

        It also has the 95 % ellipse as `Sources` does, and `height_error` if the height is unknown.
        """
        names, points = ("x", "y"), self._points
        if self._tangent:
            names, points = ("latitude", "longitude"), self._tangent.geodetic(points)
        return frame_of(dict(zip(names, points.T, strict=False)), self._errors)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        error = self._errors["error"]
        best, median, worst = np.quantile(error, [0, 0.5, 1], method="nearest").tolist()
        figures = {"best": best, "median": median, "worst": worst}
        return {
            "sensors": len(self._sensors),
            "readings": self._kinds,
            "places": len(error),
        } | figures

    def __str__(self) -> str:
        found = self.summary()
        best, median, worst = (
            f"{rounded(found[name], 2)} m" if np.isfinite(found[name]) else "unbounded"
            for name in ("best", "median", "worst")
        )
        width, depth = (rounded(side, 2) for side in np.ptp(self._points[:, :2], axis=0))
        return labelled(
            [
                ("Error", f"{best} at best, {median} at the median place, and {worst} at worst"),
                ("Sensors", f"{count(found['sensors'], 'sensor')} of {' and '.join(self._kinds)}"),
                ("Area", f"{width} by {depth} m, at {count(found['places'], 'place')}"),
            ]
        )

    def plot(self) -> "Figure":
        """A matplotlib map of the error, with the sensors."""
        from trackkit._plots.sources import plot_bound

        return plot_bound(
            self._points, self._errors["error"], self._sensors, axis_labels(self._tangent)
        )
