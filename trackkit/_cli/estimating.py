"""What `track` and `smooth` share: from a file and flags to outputs and a summary."""

from pathlib import Path
from typing import Any

import polars as pl

from trackkit import _writing as writing
from trackkit._cli import flags, printing, summary
from trackkit._files.estimates import Estimator, estimate
from trackkit._files.reading import about, read_with
from trackkit._files.tables_out import write_table
from trackkit._monitor import Monitor


def process(given: dict[str, Any], estimator: Estimator, monitor: Monitor | None) -> None:
    """Run `estimator` on every track of the file, as the command's arguments ask."""
    file, out, events, plot = (given[name] for name in ("file", "out", "events", "plot"))
    outputs = {
        "--out": (out, writing.TABLES),
        "--events": (events, writing.TABLES),
        "--plot": (plot, writing.PLOTS),
    }
    writing.check_outputs([file], outputs)
    wishes = flags.model_source(given)

    recording = read_with(file, flags.hints(given))
    printing.warn(recording.notes)
    with about(file):
        items = [estimate(track, wishes, estimator) for track in recording.tracks]
    found = pl.concat([item.events() for item in items])
    if out:
        write_table(out, pl.concat([item.frame() for item in items]))
    if events:
        write_table(events, found)
    if plot:
        from trackkit._plots import style, tracks

        style.save(tracks.plot_estimates(items, Path(file).name), plot)

    if given["json"]:
        print(printing.as_json(summary.as_data(recording, items, found, monitor)))
    else:
        printing.show_facts(summary.as_facts(recording, items, found, monitor))
        printing.show_written(out, events, plot)
