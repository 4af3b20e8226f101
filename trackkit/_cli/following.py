"""`trackkit track --follow`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import polars as pl

from trackkit._cli import flags, printing
from trackkit._errors import TrackkitError
from trackkit._files import live, stream
from trackkit._files.jobs import Job
from trackkit._files.reading import about, opened
from trackkit._files.tables_out import for_spreadsheets


class _Sink:
    """Rows as CSV, or as a JSON object a line. A file is begun only when there is something."""

    def __init__(self, path: Path | None, json: bool, stack: ExitStack) -> None:
        self._path, self._json, self._stack = path, json, stack
        self._file: TextIO | None = None

    def write(self, frame: pl.DataFrame) -> None:
        first = self._file is None
        try:
            if self._file is None:
                self._file = (
                    self._stack.enter_context(self._path.open("w", encoding="utf-8"))
                    if self._path
                    else sys.stdout
                )
            self._file.write(
                frame.write_ndjson()
                if self._json
                else for_spreadsheets(frame).write_csv(include_header=first)
            )
            self._file.flush()
        except OSError as error:
            if self._path is None:
                raise
            raise TrackkitError(f"cannot write {self._path}: {error.strerror}") from None


def follow(given: dict[str, Any], job: Job) -> None:
    for name in ("plot", "report", "save_model", "forecast", "scheduler"):
        if given[name]:
            raise TrackkitError(
                f"--{name.replace('_', '-')} needs the whole record, so not --follow"
            )
    if any(given[name] and given[name].suffix.lower() != ".csv" for name in ("out", "events")):
        raise TrackkitError("with --follow, --out and --events must be CSV files")
    with about(given["file"]), opened(given["file"]) as file, ExitStack() as stack:
        sinks = [_Sink(given["out"], False, stack)] * bool(given["out"] or not given["json"])
        sinks += [_Sink(None, True, stack)] * given["json"]
        events = given["events"] and _Sink(given["events"], False, stack)
        for frame in live.follow(
            stream.batches(file, flags.hints(given), printing.warn), job, printing.warn
        ):
            for sink in sinks:
                sink.write(frame)
            if events:
                alarms = frame.filter("alarm").drop("alarm").rename({"time": "alarm"})
                events.write(alarms.select("onset", pl.exclude("onset")))
