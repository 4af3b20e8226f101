"""The report of a tracked or smoothed file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from trackkit._formats.tables_out import records
from trackkit._plots import style, tracks
from trackkit._plots.report import Section, write_report
from trackkit._plots.style import ESTIMATE, EVENT, Figure
from trackkit._recordings.estimated import Estimated
from trackkit._recordings.provenance import Facts, Provenance

_MOST_ROWS = 2000


def write_track_report(
    path: Path,
    provenance: Provenance,
    items: Sequence[Estimated],
    events: pl.DataFrame,
    facts: Facts,
) -> None:
    write_report(path, provenance.title, _sections(items, events, facts, provenance.notes))


def _sections(
    items: Sequence[Estimated],
    events: pl.DataFrame,
    facts: Sequence[tuple[str, str]],
    notes: Sequence[str],
) -> list[Section]:
    longest = max(items, key=lambda item: len(item.track))
    view, which = (
        tracks.view_of(longest),
        f"Of the longest track, {longest.track.id}. " * (len(items) > 1),
    )
    sections = [
        Section(
            "Path and events" if view.is_path else "Estimate and events",
            figure=tracks.plot_estimates(items, ""),
        )
    ]
    if len(items) > 1:
        counts = [
            (i.track.id, len(i.track), len(i.result.detections), i.result.outlier.sum())
            for i in items
        ]
        rows = [list(map(str, row)) for row in counts[:_MOST_ROWS]]
        sections.append(
            Section("Tracks", header=["id", "samples", "events", "outliers"], rows=rows)
        )
    shown = (
        f"The first {_MOST_ROWS:,} of {len(events):,}."
        if len(events) > _MOST_ROWS
        else f"{len(events):,} in all."
    )
    return [
        *sections,
        Section("Speed and course" if view.is_path else "Rates", which, _motion(longest, view)),
        Section(
            "Residuals",
            f"{which}Measured minus estimated, without the outliers.",
            _residuals(longest, view),
        ),
        Section(
            "Events",
            shown,
            header=events.columns,
            rows=[_cells(row) for row in records(events.head(_MOST_ROWS))],
        ),
        Section(
            "Settings",
            facts=[*(fact for fact in facts if fact[0]), *(("Note", note) for note in notes)],
        ),
    ]


def _cells(row: dict[str, Any]) -> list[str]:
    def text(name: str, value: Any) -> str:
        if not isinstance(value, float) or name in ("onset", "alarm"):
            return "" if value is None else str(value)
        return f"{value:.5f}" if name in ("latitude", "longitude") else f"{value:.4g}"

    return [text(name, value) for name, value in row.items()]


def _stacked(view: tracks.View, series: dict[str, Any], dotted: Sequence[str]) -> Figure:
    drawing = style.figure(11, 0.6 + 2.1 * len(series))
    panels = drawing.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        (style.dots if name in dotted else style.line)(axes, view.t, values, color=ESTIMATE)
        axes.plot(view.t[view.onsets], values[view.onsets], "o", color=EVENT, markersize=3)
        style.tidy(axes, view.time_label * (axes is panels[-1]), name)
    return drawing


def _motion(item: Estimated, view: tracks.View) -> Figure:
    velocity = item.result.velocity
    if item.geographic:
        series = {"speed (m/s)": item.columns["speed"], "course (°)": item.columns["course"]}
        series |= {"altitude": item.columns["altitude"]} if item.altitude else {}
    elif view.is_path:
        course = np.degrees(np.arctan2(velocity[:, 0], velocity[:, 1])) % 360
        series = {"speed": np.linalg.norm(velocity, axis=1), "course (°)": course}
    else:
        series = {
            f"{name} rate": rate for name, rate in zip(view.names[:6], velocity.T, strict=False)
        }
    return _stacked(view, series, ["course (°)"])


def _residuals(item: Estimated, view: tracks.View) -> Figure:
    result = item.result
    error = np.where((result.outlier | result.stale)[:, None], np.nan, result.z - result.position)
    if view.is_path:
        turned = (error[:, 0] + 1j * error[:, 1]) * np.exp(
            -1j * np.arctan2(*result.velocity.T[1::-1])
        )
        unit = " (m)" * item.geographic
        series = {f"along the track{unit}": turned.real, f"across it{unit}": turned.imag}
    else:
        series = dict(zip(view.names[:6], error.T, strict=False))
    return _stacked(view, series, list(series))
