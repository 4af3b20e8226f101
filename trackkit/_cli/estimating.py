"""What `track` and `smooth` share: from a file and flags to outputs and a summary."""

from pathlib import Path
from typing import Any

import polars as pl

from trackkit import _checks
from trackkit import _writing as writing
from trackkit._cli import flags, printing, summary
from trackkit._errors import TrackkitError
from trackkit._files.estimates import Estimated
from trackkit._files.jobs import Job
from trackkit._files.maps_out import write_map
from trackkit._files.reading import about, read_with
from trackkit._files.recording import Recording
from trackkit._files.tables_out import write_table
from trackkit._fitting import FittedModel
from trackkit._parallel import executor_for, ordered_map

_ENDINGS = {
    "out": writing.TABLES + writing.MAPS,
    "events": writing.TABLES + writing.MAPS,
    "plot": writing.PLOTS,
    "report": (".html", ".htm"),
    "save_model": (".toml",),
}


def job_for(given: dict[str, Any], **work: Any) -> Job:
    """The job that a command's arguments ask for, once its outputs are known to be safe."""
    outputs = {
        f"--{name.replace('_', '-')}": (given[name], ends) for name, ends in _ENDINGS.items()
    }
    writing.check_outputs([given["file"], given["model"]], outputs)
    for name in ("every", "forecast"):
        if given.get(name) is not None:
            _checks.positive(given[name], f"--{name}")
    source = flags.model_source(given)
    return Job(
        source=source, forecast=given["forecast"], whole_fit=bool(given["save_model"]), **work
    )


def process(given: dict[str, Any], job: Job) -> None:
    recording = read_with(given["file"], flags.hints(given))
    printing.warn(recording.notes)
    with about(given["file"]):
        _check_fit_for_outputs(given, recording)
        items, skipped = _estimate_all(given, recording, job)
    events = pl.concat([item.events() for item in items])
    facts = summary.as_facts(recording, items, events, job.monitor, skipped)
    _write(given, recording, items, events, facts)
    if given["json"]:
        print(printing.as_json(summary.as_data(recording, items, events, job.monitor, skipped)))
    else:
        printing.show_facts(facts)
        printing.show_written(*(given[name] for name in _ENDINGS))


def _is_map(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in writing.MAPS


def _check_fit_for_outputs(given: dict[str, Any], recording: Recording) -> None:
    if (_is_map(given["out"]) or _is_map(given["events"])) and not recording.tracks[
        0
    ]._channels.on_globe:
        raise TrackkitError("GPX and GeoJSON need latitude and longitude; write CSV or Parquet")
    if given["save_model"] and recording.tracks[0]._channels.kind == "polar":
        raise TrackkitError("--save-model cannot hold the noise of range and bearing")
    if given["save_model"] and len(recording.tracks) > 1:
        raise TrackkitError(f"--save-model takes one track, and there are {len(recording.tracks)}")


def _estimate_all(
    given: dict[str, Any], recording: Recording, job: Job
) -> tuple[list[Estimated], summary.Skipped]:
    tracks, items, skipped = recording.tracks, [], []
    jobs = min(given["jobs"], len(tracks))
    with (
        executor_for(jobs, given["scheduler"]) as executor,
        printing.progress("Tracks", len(tracks)) as advance,
    ):
        for track, outcome in zip(tracks, ordered_map(job.attempt, tracks, executor), strict=True):
            if isinstance(outcome, str):
                skipped.append((track.id, outcome))
            else:
                items.append(outcome)
            advance(1)
    summary.report_skipped(skipped, len(tracks))
    return items, skipped


def _write(
    given: dict[str, Any],
    recording: Recording,
    items: list[Estimated],
    events: pl.DataFrame,
    facts: summary.Facts,
) -> None:
    title, model = Path(given["file"]).name, items[0].result.model
    if given["save_model"] and isinstance(model, FittedModel):
        model.save(given["save_model"])
    if out := given["out"]:
        table = pl.concat([item.frame() for item in items], how="vertical_relaxed")
        write_map(out, table, events) if _is_map(out) else write_table(out, table)
    if path := given["events"]:
        write_map(path, None, events) if _is_map(path) else write_table(path, events)
    if given["plot"]:
        from trackkit._plots import style, tracks

        style.save(tracks.plot_estimates(items, title), given["plot"])
    if given["report"]:
        from trackkit._plots import report, track_report

        sections = track_report.track_sections(items, events, facts, recording.notes)
        report.write_report(given["report"], title, sections)
