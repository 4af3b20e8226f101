"""The summary of a tracked file, for a person and as JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.tables_out import records
from trackkit._models.fitted import FittedModel
from trackkit._monitoring.contract import Monitor
from trackkit._recordings.estimated import Estimated
from trackkit._recordings.provenance import Facts, Provenance, Skipped

_KINDS = {
    "level": ("local level", ""),
    "cv": ("constant velocity", "³"),
    "ca": ("constant acceleration", "⁵"),
}
_LISTED = 5


def _listed(values: Array, digits: int) -> str:
    return ",".join(f"{v:.{digits}g}" for v in (values if np.ptp(values) else values[:1]))


def options_of(model: FittedModel) -> str:
    """The flags that give this model again."""
    noise = f"--sigma {_listed(model.sigma, 5)} --q {_listed(model.q, 5)}"
    return f"--model {model.kind} {noise} --jitter {model.jitter:.5g} --gate {model.gate:.5g}"


def _model_facts(items: Sequence[Estimated]) -> Facts:
    models = [item.result.model for item in items if isinstance(item.result.model, FittedModel)]
    if not models:
        return []
    model, track = models[0], items[0].track
    length = "m" if track.terms.channels.kind != "plain" else "units"
    if len(set(map(options_of, models))) > 1:
        low, high = np.quantile([each.sigma.mean() for each in models], [0, 1])
        return [("Model", f"fitted to each track; noise from {low:.3g} to {high:.3g} {length}")]
    name, power = _KINDS[model.kind]
    text = f"{name}; noise {_listed(model.sigma, 3)} {length}"
    text += f"; process noise {_listed(model.q, 3)} {length}²/{track.terms.unit}{power}"
    if model.jitter:
        text += f"; time jitter {model.jitter:.2g} {track.terms.unit}"
    return [("Model", text), ("Options", options_of(model))]


def _flagged(items: Sequence[Estimated]) -> tuple[int, ...]:
    return tuple(
        sum(int(getattr(i.result, flag).sum()) for i in items) for flag in ("outlier", "stale")
    )


def as_facts(
    provenance: Provenance,
    items: Sequence[Estimated],
    events: pl.DataFrame,
    monitor: Monitor | None,
    skipped: Skipped,
) -> Facts:
    facts = provenance.facts() + _model_facts(items)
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
    outliers, stale = _flagged(items)
    facts.append(("Flagged", f"{count(outliers, 'outlier')}, {count(stale, 'stale fix')}"))
    facts.append(("Detections", f"{len(events):,}"))
    for event in records(events.head(_LISTED)):
        text = event.get("description") or f"alarm at {event['alarm']}"
        facts.append(
            ("", f"{event['onset']}  {text}" + f"  ({event.get('id')})" * (len(items) > 1))
        )
    if len(events) > _LISTED:
        facts.append(("", f"and {len(events) - _LISTED:,} more; --events FILE lists them all"))
    return facts


def _model_data(item: Estimated) -> dict[str, Any]:
    model = item.result.model
    data: dict[str, Any] = {"id": item.track.id, "threshold": item.result.threshold}
    data |= item.result.settings
    if isinstance(model, FittedModel):
        data |= {name: getattr(model, name) for name in ("kind", "sigma", "q", "jitter", "gate")}
        data["options"] = options_of(model)
    return data


def as_data(
    provenance: Provenance,
    items: Sequence[Estimated],
    events: pl.DataFrame,
    monitor: Monitor | None,
    skipped: Skipped,
) -> dict[str, Any]:
    outliers, stale = _flagged(items)
    return provenance.data(skipped) | {
        "monitor": monitor and monitor.name,
        "models": [_model_data(item) for item in items],
        "outliers": outliers,
        "stale": stale,
        "detections": records(events),
    }
