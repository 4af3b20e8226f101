"""`trackkit segment`."""

from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from trackkit._base.errors import TrackkitError
from trackkit._cli import flags, printing
from trackkit._cli.groups import KeepFlags, Outputs
from trackkit._formats.writers.files import MAPS, TABLES

if TYPE_CHECKING:
    from trackkit._ingest.track import Track


def segment(
    file: flags.Files,
    method: Annotated[str, Option(help="See `trackkit plugins list`.", metavar="NAME")] = "refined",
    knots: Annotated[int | None, Option(help="How many knots, ends included.", metavar="N")] = None,
    tolerance: Annotated[float | None, Option(help="The largest error.", metavar="NUMBER")] = None,
    threshold: flags.Threshold = None,
    settings: flags.Settings = None,
    compare: Annotated[
        bool,
        Option(
            "--compare",
            help="Also try every segmenter, with as many knots; --plot adds more counts.",
        ),
    ] = False,
    shape: Annotated[
        bool, Option("--shape", help="Simplify a path by its shape alone, whatever its timing.")
    ] = False,
    plugin: flags.Plugin = None,
    *,
    outputs: Outputs,
    reading: KeepFlags,
) -> None:
    """Approximate a waveform or a path by a polyline. Left to itself, it chooses the knots."""
    from trackkit._cli import delivery
    from trackkit._results.polylines import ERRORS
    from trackkit._results.provenance import check_mappable
    from trackkit._segmenting.segment import make_segmenter

    delivery.check(file, outputs, TABLES + MAPS)
    flags.load_plugins(plugin)
    segmenter = make_segmenter(method, **flags.settings(settings))
    recording = delivery.read(file, reading)
    check_mappable(outputs.out, recording.geographic)
    if len(recording.columns) > 1 and (compare or not segmenter.multichannel):
        if recording.geographic or reading.columns:
            raise TrackkitError(
                f"{'--compare' if compare else method} takes one column; name it with --columns"
            )
        printing.warn(
            [f"used only the first column, {recording.columns[0]!r}; --columns names another"]
        )
        recording = replace(recording, columns=recording.columns[:1])
    lines = recording.segment(
        method=segmenter, knots=knots, tolerance=tolerance, threshold=threshold, shape=shape
    )
    data = lines.summary()
    if compare:
        longest, count = max(recording.tracks, key=len), data["knots"]
        data["compare"] = _every_method(longest, count)
        if outputs.plot:
            data["curves"] = _error_curves(longest, count, data["compare"])

    def figure() -> Any:
        from trackkit._plots.polylines import with_error_curves

        drawing: Any = lines.plot()
        return with_error_curves(drawing, data["curves"]) if compare else drawing

    delivery.write_result(outputs.out, lines)
    delivery.write_plot(outputs.plot, figure)

    if outputs.json:
        return print(printing.as_json(data))
    print(lines)
    printing.show_written(outputs.out, outputs.plot)
    if compare:
        print()
        rows = [
            [r["method"], str(r["knots"]), *(f"{r[key]:.4g}" for key in ("milliseconds", *ERRORS))]
            for r in data["compare"]
        ]
        printing.show_table(
            ["method", "knots", "time (ms)", "mean", "mean abs.", "rms", "peak"], rows
        )


def _every_method(track: "Track", knots: int) -> list[dict[str, Any]]:
    """Steinberg's table. A method's time includes its search for a threshold."""
    from trackkit._plugins.registry import registry
    from trackkit._results.polylines import figures_of
    from trackkit._segmenting.segment import segment as fitted

    rows, y, entries = [], track.z[:, 0], registry().entries("segmenter")
    with printing.progress("Comparing", len(entries)) as advance:
        for entry in entries:
            try:
                fitted([0, 2, 1, 3, 0], method=entry.name, knots=3)  # Compiles.
                began = perf_counter()
                line = fitted(y, track.t, method=entry.name, knots=knots)
                rows.append(figures_of(line) | {"milliseconds": 1e3 * (perf_counter() - began)})
            except TrackkitError as error:
                printing.warn([f"left out {error}"])
            advance(1)
    return sorted(rows, key=lambda row: row["rms_error"])


def _error_curves(
    track: "Track", knots: int, table: list[dict[str, Any]]
) -> dict[str, list[dict[str, Any]]]:
    """The figures of each method in the table, from a quarter to four times as many knots."""
    import numpy as np

    from trackkit._results.polylines import figures_of
    from trackkit._segmenting.segment import segment as fitted

    y, curves = track.z[:, 0], {}
    most = max(len(np.unique(track.t[~np.isnan(y)])) // 2, knots)
    counts = np.unique(np.clip(knots * 2 ** np.arange(-2, 2.1, 0.5), 2, most).astype(int))
    with printing.progress("Drawing", len(table)) as advance:
        for name in (row["method"] for row in table):
            curves[name] = [figures_of(fitted(y, track.t, method=name, knots=n)) for n in counts]
            advance(1)
    return curves
