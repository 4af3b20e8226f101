"""`trackkit track --follow`."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import polars as pl

from trackkit._association.live import LiveLinker
from trackkit._base.errors import TrackkitError
from trackkit._cli import delivery, printing
from trackkit._cli.groups import EstimateOutputs, PositionFlags, Workers
from trackkit._formats.loading import about, name_of_source, opened
from trackkit._formats.writers.tables import for_spreadsheets
from trackkit._ingest.counting import Counted
from trackkit._ingest.observations import Observations
from trackkit._ingest.stream import batches
from trackkit._recordings.job import Job
from trackkit._recordings.scene_feed import SceneFeed
from trackkit._recordings.targets import Targets


class _Sink:
    """Rows as CSV, or as a JSON object a line. A file is begun only when there is something."""

    def __init__(self, path: Path | None, json: bool, stack: ExitStack) -> None:
        self._path, self._json, self._stack = path, json, stack
        self._file: TextIO | None = None
        self._begun = False

    def write(self, frame: pl.DataFrame) -> None:
        if self._json:
            text = frame.write_ndjson()
        else:
            text = for_spreadsheets(frame).write_csv(include_header=not self._begun)
        self._begun = True
        if self._path is None:
            return printing.show_data(text)
        try:
            if self._file is None:
                self._file = self._stack.enter_context(self._path.open("w", encoding="utf-8"))
            self._file.write(text)
            self._file.flush()
        except OSError as error:
            with suppress(OSError):  # Closing would try the same write again.
                self._stack.close()
            raise TrackkitError(f"cannot write {self._path}: {error.strerror}") from None


def follow(
    job: Job,
    linker: LiveLinker | None,
    files: list[str],
    reading: PositionFlags,
    workers: Workers,
    outputs: EstimateOutputs,
) -> None:
    whole = {
        "--plot": outputs.plot,
        "--legs": outputs.legs,
        "--report": outputs.report,
        "--save-model": outputs.save_model,
        "--delays": outputs.delays,
        "--forecast": outputs.forecast,
        "--scheduler": workers.scheduler,
    }
    if flag := next((flag for flag, value in whole.items() if value is not None), None):
        raise TrackkitError(f"{flag} needs the whole record, so not --follow")
    file, *others = files
    if others:
        raise TrackkitError("--follow takes one file")
    out = None if delivery.is_standard_output(outputs.out) else outputs.out
    if any(path and path.suffix.lower() != ".csv" for path in (out, outputs.events)):
        raise TrackkitError("with --follow, --out and --events must be CSV files")
    with about(name_of_source(file)), opened(file) as stream, ExitStack() as stack:
        sinks = [_Sink(out, False, stack)] * bool(out or not outputs.json)
        sinks += [_Sink(None, True, stack)] * outputs.json
        events = outputs.events and _Sink(outputs.events, False, stack)
        warn = Counted(printing.warn)
        stack.callback(warn.finish)
        options = replace(reading.options(), unlabelled=bool(linker))
        targets = SceneFeed(job, linker, warn) if linker else Targets(job, warn)
        for frame in _tables(batches(stream, options, warn), targets):
            for sink in sinks:
                sink.write(frame)
            if events:
                alarms = frame.filter("alarm").drop("alarm").rename({"time": "alarm"})
                events.write(alarms.select("onset", pl.exclude("onset")))


def _tables(read: Iterable[Observations], targets: Targets | SceneFeed) -> Iterator[pl.DataFrame]:
    """One for each batch that gives any estimate."""
    for batch in read:
        if (table := targets.take(batch)) is not None:
            yield table
    if (table := targets.finish()) is not None:
        yield table
