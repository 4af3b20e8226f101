"""From a command's flags to its recording, and from its results to their files."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._cli import printing
from trackkit._cli.groups import Outputs, TableFlags
from trackkit._formats.options import ReadOptions
from trackkit._formats.writers import files as writing
from trackkit._formats.writers.tables import for_spreadsheets, write_table
from trackkit._ingest.track import Track
from trackkit._recordings.read import read_with
from trackkit._recordings.recording import Recording
from trackkit._results.estimates import Estimates
from trackkit._results.polylines import Polylines


def is_standard_output(path: Path | None) -> bool:
    return str(path) == "-"


def check(
    inputs: Iterable[Path | str | None],
    outputs: Outputs,
    tables: Sequence[str] = writing.TABLES,
    **others: tuple[Path | None, Sequence[str]],
) -> None:
    """Refuse, before any work, outputs that cannot be written or would do harm."""
    if is_standard_output(outputs.out) and outputs.json:
        raise TrackkitError("--out - and --json both want standard output; choose one")
    out = None if is_standard_output(outputs.out) else outputs.out
    paths = {"out": (out, tables), "plot": (outputs.plot, writing.PLOTS)} | others
    writing.check_outputs(inputs, {f"--{n.replace('_', '-')}": path for n, path in paths.items()})


def read(files: list[str], reading: TableFlags, as_curve: bool = False) -> Recording:
    recording = read_with(files, reading.options(), as_curve)
    printing.warn(recording.notes)
    return recording


def read_unlabelled(files: list[str], options: ReadOptions, **keywords: Any) -> Recording:
    """The keywords are those of `Recording.associate`."""
    recording = read_with(files, replace(options, unlabelled=True)).associate(**keywords)
    printing.warn(recording.notes)
    return recording


def longest_track(recording: Recording) -> Track:
    """The track for a command that takes only one."""
    many, track = recording.provenance.tracks > 1, max(recording.tracks, key=len)
    printing.warn([f"used only the longest track, {track.id}"] * many)
    return track


def show_table(table: pl.DataFrame) -> None:
    """CSV on standard output. All that the command prints after it goes to standard error."""
    text = for_spreadsheets(table)
    for first in range(0, max(len(text), 1), 100_000):
        printing.show_data(text[first : first + 100_000].write_csv(include_header=not first))
    sys.stdout = sys.stderr


def write_result(path: Path | None, result: Estimates | Polylines) -> None:
    if is_standard_output(path):
        show_table(result.to_frame())
    elif path:
        result.write(path)


def write_delays(path: Path | None, recording: Recording) -> None:
    if path:
        write_table(path, recording.delays())


def write_plot(path: Path | None, figure: Callable[[], Any]) -> None:
    if path:
        from trackkit._plots import style

        style.save(figure(), path)


def write(outputs: Outputs, table: Callable[[], pl.DataFrame], figure: Callable[[], Any]) -> None:
    """Make and write whichever of the two was asked for."""
    if is_standard_output(outputs.out):
        show_table(table())
    elif outputs.out:
        write_table(outputs.out, table())
    write_plot(outputs.plot, figure)
