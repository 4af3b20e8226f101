"""From rows with no ids to detections in one Cartesian frame, and from labels back to rows."""

from dataclasses import replace

import numpy as np

from trackkit._association.contract import Labelling
from trackkit._association.detections import Detections
from trackkit._base.errors import TrackkitError
from trackkit._base.samples import seconds_since
from trackkit._base.types import Array
from trackkit._geodesy.tangent import Tangent
from trackkit._ingest.cues import BOX, OF_THE_LINK
from trackkit._ingest.grouping import track_of
from trackkit._ingest.observations import Observations
from trackkit._ingest.sensor_rows import radar_positions
from trackkit._sensors.polar import from_polar


def placed_rows(rows: Observations) -> Observations:
    """Those that give a position."""
    plan, channels = rows.plan, rows.plan.channels
    kinds = list(channels.layout.kinds) if channels.layout else []
    if not plan.time:
        raise TrackkitError("association needs a column of times or frames; name it with --time")
    if kinds and not ({"range", "bearing"} <= set(kinds) or {"x", "y"} <= set(kinds)):
        raise TrackkitError("association needs a position in each row, or a range and a bearing")
    if channels.axes not in (2, 3) or any(channels.periods):
        raise TrackkitError(
            "association needs a position with two or three axes, not "
            f"{', '.join(channels.names)}; name them with --columns"
        )
    known = np.asarray(np.isfinite(_positions(rows)[0][:, :2]).all(axis=1))
    return rows if known.all() else rows[known]


def _positions(rows: Observations) -> tuple[Array, Array]:
    """On the globe, in degrees. Also gives their growth of variance with a radar's angles."""
    channels, values = rows.plan.channels, rows.values
    if channels.kind == "polar":
        return (z := from_polar(values, 0.0, 0.0)[0]), z[:, ::-1] ** 2
    if not (layout := channels.layout):
        return values, np.zeros(values.shape)
    columns, nothing = dict(zip(layout.kinds, values.T, strict=True)), np.full(len(values), np.nan)
    z = np.column_stack([columns.get(axis, nothing) for axis in "xyz"[: layout.axes]])
    if not {"range", "bearing"} <= columns.keys():
        return z, np.zeros(z.shape)
    level = np.where(np.isnan(values) & [kind == "elevation" for kind in columns], 0.0, values)
    plots = radar_positions(layout, level, rows.metadata)
    offset = np.nan_to_num(plots - rows.metadata["position"][:, : layout.axes])
    plots[np.isnan(columns.get("elevation", nothing)), 2:] = np.nan
    across = (offset**2).sum(axis=1, keepdims=True) - offset**2
    return np.where(np.isnan(z), plots, z), across * np.isnan(z)


class Placer:
    """The first rows settle the frame, so that it serves a whole feed."""

    def __init__(self, first: Observations) -> None:
        on_globe = first.plan.channels.kind == "geographic"
        self._tangent = Tangent.among(first.values) if on_globe else None
        self._origin, self._sensors = first.times.t[:1], dict[float, int]()

    def detections(self, rows: Observations) -> Detections:
        """In the order of the rows."""
        (z, growth), cues, layout = _positions(rows), rows.cues, rows.plan.channels.layout
        if self._tangent:
            z = np.c_[self._tangent.stereographic(z[:, :2]), z[:, 2:]]
        slow = [
            np.log(np.where(cues[side] > 0, cues[side], np.nan)) for side in BOX if side in cues
        ]
        if layout and "range_rate" in layout.kinds:
            slow.append(rows.values[:, list(layout.kinds).index("range_rate")])
        sensor = rows.metadata["sensor"] if layout else cues.get("sensor", np.zeros(len(z)))
        names, first, at = np.unique(sensor, return_index=True, return_inverse=True)
        for name in names[np.argsort(first)].tolist():
            self._sensors.setdefault(name, len(self._sensors))
        whole = np.column_stack([z, *slow])
        return Detections(
            t=np.array(seconds_since(rows.times.t, self._origin), dtype=float),
            z=np.where(np.isfinite(whole), whole, np.nan),
            axes=z.shape[1],
            growth=np.pad(growth, ((0, 0), (0, len(slow)))),
            score=cues.get("score", np.full(len(z), np.nan)),
            sensor=np.array([self._sensors[name] for name in names.tolist()], dtype=int)[at],
        )


def with_labels(rows: Observations, labelling: Labelling) -> Observations:
    """The rows that are no clutter, with ids from 1."""
    own = labelling.label >= 0
    ids, target = np.unique(labelling.label[own], return_inverse=True)
    rows, cues = rows[own], dict(zip(OF_THE_LINK, (a[own] for a in labelling[1:]), strict=True))
    labels: list[str | None] = [str(number + 1) for number in ids.tolist()]
    plan = replace(rows.plan, id="id")
    return replace(rows, plan=plan, labels=labels, target=target, cues=rows.cues | cues)


def as_drawn(rows: Observations) -> Array:
    """(N, 2): x and y, or longitude and latitude."""
    z, channels = _positions(rows)[0], rows.plan.channels
    if channels.kind == "geographic":
        return z[:, 1::-1]
    if not channels.on_globe:
        return z[:, :2]
    z = np.nan_to_num(z)
    ground = track_of(None, rows).coordinates.restore(z, 0 * z, None)
    return np.c_[ground.longitude, ground.latitude]
