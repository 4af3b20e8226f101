"""`trackkit segment`."""

from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from trackkit._cli import flags, printing
from trackkit._errors import TrackkitError

if TYPE_CHECKING:
    from trackkit._files.recording import Track
    from trackkit._segmenting import Polyline

_ERRORS = ("mean_error", "mean_absolute_error", "rms_error", "peak_error")


def segment(
    file: flags.File,
    method: Annotated[str, Option(help="See `trackkit plugins list`.", metavar="NAME")] = "refined",
    knots: Annotated[int | None, Option(help="How many knots, ends included.", metavar="N")] = None,
    tolerance: Annotated[float | None, Option(help="The largest error.", metavar="NUMBER")] = None,
    threshold: flags.Threshold = None,
    settings: flags.Settings = None,
    compare: Annotated[
        bool, Option("--compare", help="Also try every segmenter, with as many knots.")
    ] = False,
    plugin: flags.Plugin = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    time: flags.Time = None,
    columns: flags.Columns = None,
    id: flags.Id = None,
    time_unit: flags.TimeUnit = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Approximate a waveform or a path by a polyline. Left to itself, it chooses the knots."""
    hints = flags.hints(locals())
    import polars as pl

    from trackkit import _segmenting
    from trackkit import _writing as writing
    from trackkit._cli import summary
    from trackkit._files import tables_out
    from trackkit._files.estimates import knots_frame
    from trackkit._files.reading import about, read_with

    writing.check_outputs([file], {"--out": (out, writing.TABLES), "--plot": (plot, writing.PLOTS)})
    flags.load_plugins(plugin)
    segmenter = _segmenting.make_segmenter(method, **flags.settings(settings))
    fit = partial(
        _segmenting.segment, method=segmenter, knots=knots, tolerance=tolerance, threshold=threshold
    )
    recording = read_with(file, hints)
    names, notes = recording.columns, list(recording.notes)
    if len(names) > 1 and (compare or not segmenter.multichannel):
        if recording.geographic or columns:
            raise TrackkitError(
                f"{'--compare' if compare else method} takes one column; name it with --columns"
            )
        names = names[:1]
        notes.append(f"used only the first column, {names[0]!r}; --columns names another")
    printing.warn(notes)

    lines, skipped = [], []
    with about(file):
        for track in recording.tracks:
            try:
                lines.append((track, fit(track.z[:, : len(names)], track.t)))
            except TrackkitError as error:
                skipped.append((track.id, str(error)))
        summary.report_skipped(skipped, len(recording.tracks))
    track, line = max(lines, key=lambda pair: len(pair[0]))
    table = _every_method(track, len(line)) if compare else []
    if out:
        tables_out.write_table(out, pl.concat([knots_frame(*pair) for pair in lines]))
    if plot:
        from trackkit._plots import polylines, style

        labels = ["east (m)", "north (m)"] if recording.geographic else names
        style.save(polylines.plot_polyline(line, labels, f"{Path(file).name}, {method}"), plot)

    if json:
        each = [{"id": track.id} | _figures(line) for track, line in lines]
        data = summary.reading_data(recording, skipped) | {"columns": names} | _figures(line)
        print(
            printing.as_json(data | {"polylines": each} | ({"compare": table} if compare else {}))
        )
        return
    facts = summary.reading_facts(recording, names)
    longest = f" in the longest track, {track.id}" * (len(lines) > 1)
    facts.append(
        ("Polyline", f"{method}; {len(line):,} knots{longest}; compaction {line.compaction:.1f}:1")
    )
    errors = (
        f"{name.removesuffix('_error').replace('_', ' ')} {getattr(line, name):.4g}"
        for name in _ERRORS
    )
    printing.show_facts([*facts, ("Error", ", ".join(errors))])
    printing.show_written(out, plot)
    if compare:
        print()
        rows = [
            [r["method"], str(r["knots"]), *(f"{r[key]:.4g}" for key in ("milliseconds", *_ERRORS))]
            for r in table
        ]
        printing.show_table(
            ["method", "knots", "time (ms)", "mean", "mean abs.", "rms", "peak"], rows
        )


def _figures(line: "Polyline") -> dict[str, Any]:
    errors = {name: getattr(line, name) for name in _ERRORS}
    return {"method": line.method, "knots": len(line), "compaction": line.compaction} | errors


def _every_method(track: "Track", knots: int) -> list[dict[str, Any]]:
    """Steinberg's table. A method's time includes its search for a threshold."""
    from trackkit import _segmenting
    from trackkit._registry import registry

    rows, y, entries = [], track.z[:, 0], registry().entries("segmenter")
    with printing.progress("Comparing", len(entries)) as advance:
        for entry in entries:
            try:
                _segmenting.segment([0, 2, 1, 3, 0], method=entry.name, knots=3)  # Compiles.
                began = perf_counter()
                line = _segmenting.segment(y, track.t, method=entry.name, knots=knots)
                rows.append(_figures(line) | {"milliseconds": 1e3 * (perf_counter() - began)})
            except TrackkitError as error:
                printing.warn([f"left out {error}"])
            advance(1)
    return sorted(rows, key=lambda row: row["rms_error"])
