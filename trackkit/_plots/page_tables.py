"""The tables of a report. Each row says what it is linked to, and each cell how it sorts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.blocks import variances
from trackkit._base.types import Array
from trackkit._base.wording import with_error
from trackkit._formats.writers.tables import with_text_times
from trackkit._models.fitted import channels_of
from trackkit._plots.pages import Mark, Page, Target
from trackkit._plots.report import Row, Section
from trackkit._results.leg_table import JOURNEY_HEADER
from trackkit._results.sensor_table import SENSOR_HEADER, fullest, sensor_cells
from trackkit._results.track_estimate import TrackEstimate

_NAMED = 3  # Of the channels that a detection is about.
_JOURNEY_KEYS = "distance", "duration", "moving", "top_speed", "stops", "turns", "gaps"


def targets_table(page: Page, items: Sequence[TrackEstimate]) -> Section:
    """`items` begin with the page's targets, and may go on to some that are not drawn."""
    rows = []
    for k, item in enumerate(items):
        link = {"target": k} if k < len(page.targets) else {}
        if page.place and (legs := item.leg_table):
            cells = [*legs.cells(), str(legs.journey["gaps"])]
            rows.append(Row(cells, [None, *map(legs.journey.get, _JOURNEY_KEYS)], link))
        else:
            counts = len(item.track), len(item.result.detections), int(item.result.outlier.sum())
            rows.append(
                Row([str(item.track.id), *(f"{n:,}" for n in counts)], [None, *counts], link)
            )
    if page.place:
        return Section("Journeys", header=[*JOURNEY_HEADER, "gaps"], rows=rows, name="targets")
    header = ["id", "samples", "detections", "outliers"]
    return Section("Targets", header=header, rows=rows, name="targets")


def legs_table(page: Page) -> Section:
    rows, total = [], 0
    for k, target in enumerate(page.targets):
        legs = target.view.leg_table
        assert legs
        total += len(legs.kind)
        first, last = legs.first[target.legs], legs.last[target.legs]
        table = legs.table[target.legs].select("kind", "duration", "distance", "description")
        starts = _time_texts(page, target, first)
        for i, (kind, duration, distance, words) in enumerate(table.iter_rows()):
            start, end = target.times[first[i]], target.times[last[i]]
            sizes = legs.units.duration(duration), legs.units.distance(distance)
            link = {"target": k, "start": start, "end": end, "kind": kind, "words": words}
            keys = start, None, duration, distance, None
            rows.append(Row([starts[i], kind, *sizes, words], keys, link))
    note = f"The {len(rows):,} longest of {total:,}; --legs FILE lists them all."
    header = ["start", "kind", "duration", "distance", "description"]
    return Section("Legs", note * (len(rows) < total), header=header, rows=rows, name="legs")


def detections_table(page: Page, total: int) -> Section:
    live, fleet = page.view.result.nis is not None, len(page.targets) > 1
    rows = []
    for k, target in enumerate(page.targets):
        found = [mark.detection for mark in target.marks]
        onsets = _time_texts(page, target, np.array([own.onset for own in found], dtype=int))
        alarms = _time_texts(page, target, np.array([own.index for own in found], dtype=int))
        for mark, onset, alarm in zip(target.marks, onsets, alarms, strict=True):
            own, (size, amount) = mark.detection, _size(target, mark)
            start, words = target.times[own.onset], mark.event["description"] or "a change"
            words = "altitude: " * (mark.event.get("axis") == "vertical") + words
            cells = [(str(target.item.track.id), None)] * fleet + [(onset, start)]
            cells += [(alarm, target.times[own.index])] * live + [(words, None), (size, amount)]
            cells += [(f"{own.statistic:.2f}", own.statistic)] * (not live)
            link = {"target": k, "start": start, "end": start}
            link |= {"curves": " ".join(map(str, mark.curves))}
            link |= {"words": f"{words}; alarm at {alarm}" if live else words}
            rows.append(Row([text for text, _ in cells], [key for _, key in cells], link))
    header = ["id"] * fleet + ["onset"] + ["alarm"] * live + ["description", "size"]
    header += ["probability"] * (not live)
    note = f"{len(rows):,} of {total:,}; --events FILE lists them all." * (len(rows) < total)
    note = note if total else "No change was found."
    return Section("Detections", note, header=header, rows=rows, name="detections")


def sensors_table(items: Sequence[TrackEstimate]) -> Section | None:
    each = [
        found
        for item in items
        if (found := item.sensor_outputs.findings if item.sensor_outputs else item.findings)
    ]
    if not each:
        return None
    keys = "readings", "noise", "bias", "outliers"
    rows = [
        Row(sensor_cells(own), [None, None, *(own[key] for key in keys)], {"sensor": own["sensor"]})
        for own in fullest(each).channels
    ]
    note = "As fitted to the longest track; --json has each." * (len(each) > 1)
    return Section("Sensors", note, header=SENSOR_HEADER, rows=rows, name="sensors")


def _time_texts(page: Page, target: Target, rows: Array) -> list[str]:
    shown = target.item.track.coordinates.shown[rows]
    if shown.dtype.kind != "M":
        return [f"{own:.13g}" if isinstance(own, float) else str(own) for own in shown.tolist()]
    # Fractions of a second only matter where there are several samples in one.
    brisk = np.median(np.diff(target.times[:100], append=math.inf)) < 999
    times = pl.DataFrame({"t": shown.astype("M8[ms]" if brisk else "M8[s]").astype("M8[ms]")})
    texts = with_text_times(times)["t"].str.strip_suffix("Z").str.replace("T", " ")
    if (target.view.t == target.view.t.astype("M8[D]")).all():
        return texts.str.slice(0, 10).to_list()
    return texts.str.slice(11 if page.day else 0).to_list()


def _size(target: Target, mark: Mark) -> tuple[str, float]:
    """A detection's jump in words, and the number by which it sorts."""
    item, view, found = target.item, target.view, mark.detection
    vertical = mark.event.get("axis") == "vertical"
    model = item.altitude.model if vertical and item.altitude else item.result.model
    length = item.altitude_unit if vertical else item.track.coordinates.channels.length
    time, errors = item.track.coordinates.unit, np.sqrt(variances(found.covariance).clip(min=0))

    def in_words(size: float, error: float, j: int, sign: str) -> str:
        if abs(size) < error:  # An early alarm can tell that there is a change, but not its size.
            return "-"
        own: Any = channels_of(model)[j] if channels_of(model) else model
        kind = ("rate" if own.n > own.m else "position") if found.kind == "state" else found.kind
        per = {"rate": f"/{time}", "acceleration": f"/{time}²"}.get(kind, "")
        unit = (length or "units") + per if per or length != "units" else ""
        return f"{sign * bool(size > 0)}{with_error(size, error)} {unit}".strip()

    amount = float(np.linalg.norm(found.jump))
    if vertical or len(found.jump) == 1:
        return in_words(found.jump[0], errors[0], 0, "+"), amount
    if view.leg_table:
        return in_words(amount, float(np.sqrt(np.mean(errors**2))), 0, ""), amount
    changed = view.changed(found).tolist()
    parts = [
        f"{view.names[j]} " * (len(changed) > 1) + in_words(found.jump[j], errors[j], j, "+")
        for j in changed[:_NAMED]
    ]
    return ", ".join(parts) + ", ..." * (len(changed) > _NAMED), amount
