"""`trackkit bootstrap` and `trackkit changes`: uncertainty from a single record."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.wording import with_error
from trackkit._cli import flags, printing
from trackkit._cli.groups import ModelFlags, Outputs, TrackFlags

if TYPE_CHECKING:
    from trackkit._ingest.track import Track
    from trackkit._recordings.recording import Recording

_FORMS = ("track", "independent", "autoregressive")


def bootstrap(
    file: flags.Files,
    form: Annotated[
        str, Option(help="track, independent or autoregressive.", metavar="NAME")
    ] = "track",
    statistic: Annotated[
        str, Option(help="If independent: mean, median or std.", metavar="NAME")
    ] = "mean",
    order: Annotated[int, Option(min=1, help="If autoregressive: how many lags.", metavar="N")] = 1,
    no_intercept: Annotated[
        bool, Option("--no-intercept", help="If autoregressive: hold the constant at zero.")
    ] = False,
    process_noise: Annotated[
        bool, Option("--process-noise", help="For a track: resample its own disturbances too.")
    ] = False,
    runs: flags.Runs = 200,
    seed: flags.Seed = 0,
    monitor: flags.Monitor = "willsky-jones",
    plugin: flags.Plugin = None,
    *,
    outputs: Outputs,
    fitting: ModelFlags,
    reading: TrackFlags,
) -> None:
    """Put error bars on a track or a statistic, by resampling the record."""
    import numpy as np

    from trackkit import evaluation
    from trackkit._cli import delivery
    from trackkit._formats.building import frame_of
    from trackkit._monitoring.choice import resolve_monitor
    from trackkit._recordings.pipeline import model_for

    statistics: dict[str, Any] = {"mean": np.mean, "median": np.median, "std": np.std}
    if form not in _FORMS:
        raise unknown("form", form, _FORMS)
    if statistic not in statistics:
        raise unknown("statistic", statistic, statistics)
    if outputs.plot and form != "track":
        raise TrackkitError("--plot needs --form track")
    flags.load_plugins(plugin)
    recording, track, names = _read(file, reading, outputs)
    effort: dict[str, Any] = {"runs": runs, "seed": seed}
    data: dict[str, Any]
    if form == "track":
        system, watcher = model_for(track, fitting.spec()), resolve_monitor(monitor)
        found = evaluation.bootstrap_track(
            track.z, track.t, model=system, monitor=watcher, process_noise=process_noise, **effort
        )
        pairs = [
            {name: track.rewound(found.estimate)[:, j], f"{name}_std": found.std[:, j]}
            for j, name in enumerate(names)
        ]
        table = frame_of({"time": track.coordinates.shown}, *pairs)
        typical = dict(zip(names, np.median(found.std, axis=0).tolist(), strict=True))
        data = {"median_std": typical}
        facts = [(name, f"± {std:.3g} typically") for name, std in typical.items()]
    else:
        if form == "independent":
            found = evaluation.bootstrap(track.z, partial(statistics[statistic], axis=0), **effort)
            if statistic != "std" and any(track.coordinates.channels.periods):
                turns = track.rewound(found.estimate[None])[0] - found.estimate
                ends = {"low": found.low + turns, "high": found.high + turns}
                found = replace(found, estimate=found.estimate + turns, **ends)
            labels = [f"{statistic} of {name}" for name in names]
        elif len(names) > 1:
            raise TrackkitError("--form autoregressive takes one column; name it with --columns")
        else:
            found = evaluation.bootstrap_autoregression(
                track.z[:, 0], order, intercept=not no_intercept, **effort
            )
            labels = ["constant"] * (not no_intercept) + [f"lag {lag + 1}" for lag in range(order)]
        table = frame_of({"name": np.array(labels)}, vars(found))
        data = {"estimates": table.to_dicts()}
        facts = [
            (name, f"{with_error(x, std)}; 95 % from {low:.5g} to {high:.5g}")
            for name, x, std, low, high in table.rows()
        ]
    title = recording.provenance.title
    delivery.write(
        outputs, lambda: table, lambda: _curves().plot_band(track.t, found, names, title)
    )
    _show(recording, outputs, data, facts)


def changes(
    file: flags.Files,
    rate: Annotated[
        float | None,
        Option(help="The chance of a change at a sample, beforehand.", metavar="NUMBER"),
    ] = None,
    jump: Annotated[
        str | None, Option(help="The standard deviation of a change.", metavar="NUMBER")
    ] = None,
    sweeps: Annotated[int, Option(min=1, help="How long to sample.", metavar="N")] = 500,
    seed: flags.Seed = 0,
    plugin: flags.Plugin = None,
    *,
    outputs: Outputs,
    fitting: ModelFlags,
    reading: TrackFlags,
) -> None:
    """Give the probability of a change at each time, by Gibbs sampling."""
    from trackkit import evaluation
    from trackkit._cli import delivery
    from trackkit._formats.building import frame_of
    from trackkit._formats.writers import tables
    from trackkit._recordings.pipeline import model_for

    flags.load_plugins(plugin)
    recording, track, names = _read(file, reading, outputs)
    system, size = model_for(track, fitting.spec()), flags.numbers(jump, "--jump")
    chance = evaluation.change_probability(
        track.z, track.t, model=system, rate=rate, jump=size, sweeps=sweeps, seed=seed or 0
    )
    table = frame_of({"time": track.coordinates.shown, "probability": chance})
    likeliest = tables.records(
        table.sort("probability", descending=True, maintain_order=True).head(5)
    )
    facts = [("Changes", f"{chance.sum():.1f} expected; the likeliest times are")]
    facts += [("", f"{row['time']}  {row['probability']:.3f}") for row in likeliest]
    drawn = track.t, track.z, chance, names, recording.provenance.title
    delivery.write(outputs, lambda: table, lambda: _curves().plot_changes(*drawn))
    _show(recording, outputs, {"expected_changes": chance.sum(), "likeliest": likeliest}, facts)


def _curves() -> Any:
    """matplotlib loads only if a figure is asked for."""
    from trackkit._plots import curves

    return curves


def _read(
    file: list[str], reading: TrackFlags, outputs: Outputs
) -> "tuple[Recording, Track, list[str]]":
    from trackkit._cli import delivery

    delivery.check(file, outputs)
    recording = delivery.read(file, reading)
    track = delivery.longest_track(recording)
    names = ("east", "north") if recording.geographic else track.coordinates.channels.outputs
    return recording, track, list(names)


def _show(
    recording: "Recording", outputs: Outputs, data: dict[str, Any], facts: list[tuple[str, str]]
) -> None:
    if outputs.json:
        return print(printing.as_json(recording.provenance.data() | data))
    print(recording)
    printing.show_facts(facts)
    printing.show_written(outputs.out, outputs.plot)
