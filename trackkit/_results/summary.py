"""The summary of a tracked file, for a person and as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._base.wording import aligned, count
from trackkit._filter.result import Result
from trackkit._formats.writers.tables import records
from trackkit._models.fitted import FittedModel, estimator_of
from trackkit._monitoring.contract import Monitor
from trackkit._results.clocks import clock_data
from trackkit._results.leg_table import JOURNEY_HEADER
from trackkit._results.provenance import Facts, Provenance, Skipped
from trackkit._results.sensor_table import SensorFindings, pooled_facts
from trackkit._results.track_estimate import TrackEstimate

_KINDS = {
    "level": ("local level", ""),
    "cv": ("constant velocity", "³"),
    "ca": ("constant acceleration", "⁵"),
}
_LISTED, _MOST_JOURNEYS = 5, 200


def _listed(values: Array, digits: int) -> str:
    return ",".join(f"{v:.{digits}g}" for v in (values if np.ptp(values) else values[:1]))


def options_of(model: FittedModel) -> str:
    """The flags that give this model again."""
    noise = f"--sigma {_listed(model.sigma, 5)} --q {_listed(model.q, 5)}"
    faults = f"--jitter {model.jitter:.5g} --gate {model.gate:.5g}"
    optional = {"drift": model.drift, "accuracy": model.accuracy, "agility": model.agility}
    faults += "".join(f" --{name} {value:.5g}" for name, value in optional.items() if value)
    return f"--model {model.kind} {noise} {faults}"


def _fitted(items: Sequence[TrackEstimate]) -> list[FittedModel]:
    return [item.result.model for item in items if isinstance(item.result.model, FittedModel)]


def notes_of(items: Sequence[TrackEstimate]) -> list[str]:
    """The notes of all the fits, each listed once."""
    ids: dict[str, list[str]] = {}
    for item in items:
        for note in (
            item.sensor_outputs.notes
            if item.sensor_outputs
            else getattr(item.result.model, "notes", ())
        ):
            ids.setdefault(note, []).append(str(item.track.id))
    if len(items) == 1:
        return list(ids)
    return [
        f"{note}: {count(len(names), 'track')}, {', '.join(names[:_LISTED])}"
        + ", ..." * (len(names) > _LISTED)
        for note, names in ids.items()
    ]


def _sensor_line(models: Sequence[FittedModel], length: str, time: str) -> str:
    """Each fault that any track has, at its median over the tracks that have it."""
    faults: dict[str, tuple[list[Any], str]] = {
        "scatter": ([model.sigma.mean() for model in models], length),
        "drift": ([model.drift for model in models], f"{length} a sample"),
        "time jitter": ([model.jitter for model in models], time),
        "unseen offset": ([model.accuracy for model in models], length),
    }
    parts = [
        f"{name} {float(f'{np.median([v for v in values if v]):.2g}'):g} {unit}"
        for name, (values, unit) in faults.items()
        if any(values)
    ]
    return "typically " * (len(models) > 1) + ", ".join(parts)


def _findings(items: Sequence[TrackEstimate]) -> list[SensorFindings]:
    return [
        item.sensor_outputs.findings
        for item in items
        if item.sensor_outputs and item.sensor_outputs.findings
    ]


def _readings_facts(items: Sequence[TrackEstimate], findings: list[SensorFindings]) -> Facts:
    facts = pooled_facts(findings)
    if len(items) == 1 and (models := _fitted(items)):
        (name, power), unit = _KINDS[models[0].kind], items[0].track.coordinates.unit
        facts.append(("Model", f"{name}; process noise {_listed(models[0].q, 3)} m²/{unit}{power}"))
    return facts


def _model_facts(items: Sequence[TrackEstimate]) -> Facts:
    if findings := _findings(items):
        return _readings_facts(items, findings)
    # Of a radar's tracks, only those with a fit of their own have findings.
    if 2 * len(findings := [item.findings for item in items if item.findings]) > len(items):
        return _readings_facts(items, findings)
    models = _fitted(items)
    if not models:
        return []
    model, track = models[0], items[0].track
    length = track.coordinates.channels.length
    sensor = [("Sensor", _sensor_line(models, length, track.coordinates.unit))] * any(
        m.space for m in models
    )
    if inputs := items[0].track.coordinates.channels.inputs:
        sensor.append(("Input", f"{', '.join(inputs)} as a known acceleration"))
    if used := list(dict.fromkeys(name for item in items for name in item.reports)):
        sensor.append(("Reports", f"used {', '.join(used)}; --no-reports leaves them out"))
    sensor += (noises := _noise_facts(items))
    several = len(set(map(options_of, models))) > 1
    if several or len(model.channels) > _LISTED or len({own.kind for own in model.channels}) > 1:
        sigmas = [each.sigma.mean() for each in models] if several else model.sigma
        span = f"noise from {min(sigmas):.3g} to {max(sigmas):.3g} {length}"
        return [("Model", f"fitted to each {'track' if several else 'channel'}; {span}"), *sensor]
    name, power = _KINDS[model.kind]
    text = f"{name}; noise {_listed(model.sigma, 3)} {length}"
    text += f"; process noise {_listed(model.q, 3)} {length}²/{track.coordinates.unit}{power}"
    if model.jitter and not model.space:
        text += f"; time jitter {model.jitter:.2g} {track.coordinates.unit}"
    # To state the noise would make it one Gaussian for every row.
    repeatable = not (noises or (used and track.coordinates.channels.space == "none"))
    return [("Model", text), *sensor, *[("Options", options_of(model))] * repeatable]


def _laws(item: TrackEstimate) -> dict[str, str]:
    """The words for each plain channel's noise, where that is not one Gaussian."""
    model, names = item.result.model, item.track.coordinates.channels.names
    if not isinstance(model, FittedModel) or not (model.channels or model.m == 1):
        return {}
    laws = zip(names, (each.law for each in model.channels or [model]), strict=True)
    found = {name: str(law) for name, law in laws if law.is_discrete}
    for change in item.result.detections:
        changed = np.flatnonzero(change.jump)
        if change.kind == "spread" or ("spread" in change.description and len(changed) == 1):
            found |= {names[j]: "noise whose spread changes" for j in changed}
    return found


def _noise_facts(items: Sequence[TrackEstimate]) -> Facts:
    channels: dict[str, list[str]] = {}
    for name, words in dict.fromkeys(pair for item in items for pair in _laws(item).items()):
        channels.setdefault(words, []).append(name)
    lines = [
        f"{', '.join(names[:_LISTED])}{', ...' * (len(names) > _LISTED)}: {words}"
        for words, names in list(channels.items())[:_LISTED]
    ]
    lines += ["--plain-noise takes it as one Gaussian instead"] * bool(lines)
    return [("Noise" * (k == 0), line) for k, line in enumerate(lines)]


def _unused(provenance: Provenance, items: Sequence[TrackEstimate]) -> list[str]:
    used = {name for item in items for name in item.reports}
    used |= set(provenance.association.rows.plan.cues.values() if provenance.association else ())
    return [name for name in provenance.passthrough.relevant if name not in used]


def _flagged(items: Sequence[TrackEstimate]) -> tuple[int, ...]:
    if findings := _findings(items):
        return sum(found.outliers for found in findings), 0, 0
    return tuple(
        sum(int(getattr(i.result, flag).sum()) for i in items)
        for flag in ("outlier", "stale", "sensor_jump")
    )


def _journey_facts(items: Sequence[TrackEstimate]) -> Facts:
    leg_tables = [item.leg_table for item in items if item.leg_table]
    if len(items) == 1 or not leg_tables:
        return [("Journey", str(leg_table)) for leg_table in leg_tables]
    leg_tables.sort(key=lambda leg_table: -leg_table.journey["distance"])
    lines = aligned(
        [JOURNEY_HEADER, *(leg_table.cells() for leg_table in leg_tables[:_MOST_JOURNEYS])]
    )
    if (more := len(leg_tables) - _MOST_JOURNEYS) > 0:
        lines.append(f"and {more:,} more; --json lists them all")
    return [("Journeys" * (k == 0), line) for k, line in enumerate(lines)]


def as_facts(
    provenance: Provenance,
    items: Sequence[TrackEstimate],
    events: pl.DataFrame,
    monitor: Monitor | None,
    skipped: Skipped,
) -> Facts:
    facts = _journey_facts(items) + provenance.facts() + _model_facts(items)
    if unused := _unused(provenance, items):
        facts.append(("Not used", ", ".join(unused)))
    if len(items) == 1 and (settings := items[0].result.settings):
        chosen = (f"{name} {_listed(np.atleast_1d(value), 6)}" for name, value in settings.items())
        facts.append(("Settings", ", ".join(chosen)))
    if monitor:
        rule = f"one false alarm in {monitor.mtfa:,.0f} samples" * (monitor.threshold is None)
        threshold = items[0].result.threshold if len(items) == 1 or not rule else None
        level = f"threshold {threshold:.4g}" if threshold else ""
        facts.append(("Monitor", "; ".join(filter(None, [monitor.name, level, rule]))))
    if skipped:
        facts.append(("Skipped", count(len(skipped), "track")))
    outliers, stale, jumps = _flagged(items)
    facts.append(
        (
            "Flagged",
            count(outliers, "outlier")
            + (
                " among the readings"
                if items[0].sensor_outputs
                else f", {count(stale, 'stale fix')}"
            )
            + f", {count(jumps, 'jump')} of the sensor" * bool(jumps),
        )
    )
    facts.append(("Detections", f"{len(events):,}"))
    for event in records(events.head(_LISTED)):
        alarm = f"alarm at {event['alarm']}" * ("statistic" in event)
        text = "; ".join(filter(None, [event["description"], alarm]))
        facts.append(
            ("", f"{event['onset']}  {text}" + f"  ({event.get('id')})" * (len(items) > 1))
        )
    if len(events) > _LISTED:
        facts.append(("", f"and {len(events) - _LISTED:,} more; --events FILE lists them all"))
    return facts


def _choice(result: Result) -> dict[str, str]:
    if not isinstance(model := result.model, FittedModel):
        return {}
    by_default_smoother = result.nis is None and result.maneuver_probability is not None
    estimator = {"estimator": estimator_of(model)} if by_default_smoother else {}
    return {"reason": model.reason or "it was given"} | estimator


def _model_data(item: TrackEstimate) -> dict[str, Any]:
    model = item.result.model
    data: dict[str, Any] = {"id": item.track.id, "threshold": item.result.threshold}
    data |= item.result.settings
    if findings := _findings([item]):
        assert item.sensor_outputs
        motion = {"kind": model.kind, "q": model.q} if isinstance(model, FittedModel) else {}
        data |= (
            motion
            | _choice(item.result)
            | {"sensors": findings[0].channels, "notes": item.sensor_outputs.notes}
            | clock_data(findings[0].clocks)
        )
    elif isinstance(model, FittedModel):
        data |= {
            name: getattr(model, name)
            for name in (
                "kind",
                "sigma",
                "q",
                "jitter",
                "gate",
                "drift",
                "accuracy",
                "agility",
                "notes",
            )
        }
        data["reports"] = item.reports
        data |= {"noise": laws} if (laws := _laws(item)) else {}
        data |= {"sensors": item.findings.channels} if item.findings else {}
        data["options"] = options_of(model)
        data |= _choice(item.result)
    return data


def as_data(
    provenance: Provenance,
    items: Sequence[TrackEstimate],
    events: pl.DataFrame,
    monitor: Monitor | None,
    skipped: Skipped,
) -> dict[str, Any]:
    outliers, stale, jumps = _flagged(items)
    return provenance.data(skipped) | {
        "monitor": monitor and monitor.name,
        "models": [_model_data(item) for item in items],
        "unused_columns": _unused(provenance, items),
        "outliers": outliers,
        "stale": stale,
        "sensor_jumps": jumps,
        "detections": records(events),
        "journeys": [item.leg_table.journey for item in items if item.leg_table],
    }
