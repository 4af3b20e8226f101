"""`trackkit bootstrap` and `trackkit changes`: uncertainty from a single record."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from trackkit._cli import flags, printing
from trackkit._errors import TrackkitError, unknown
from trackkit._format import with_error

if TYPE_CHECKING:
    from trackkit._files.recording import Recording, Track

_FORMS = ("track", "independent", "autoregressive")


def bootstrap(
    file: flags.File,
    form: Annotated[
        str, Option(help="track, independent or autoregressive.", metavar="NAME")
    ] = "track",
    statistic: Annotated[
        str, Option(help="If independent: mean, median or std.", metavar="NAME")
    ] = "mean",
    order: Annotated[int, Option(min=1, help="If autoregressive: how many lags.", metavar="N")] = 1,
    process_noise: Annotated[
        bool, Option("--process-noise", help="For a track: resample its own disturbances too.")
    ] = False,
    runs: flags.Runs = 200,
    seed: flags.Seed = 0,
    monitor: flags.Monitor = "willsky-jones",
    plugin: flags.Plugin = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    model: flags.Model = None,
    sigma: flags.Sigma = None,
    q: flags.Q = None,
    time: flags.Time = None,
    columns: flags.Columns = None,
    id: flags.Id = None,
    time_unit: flags.TimeUnit = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Put error bars on a track or a statistic, by resampling the record."""
    given = dict(locals())
    import numpy as np

    from trackkit import evaluation
    from trackkit._files import frames
    from trackkit._registry import monitor_named

    statistics: dict[str, Any] = {"mean": np.mean, "median": np.median, "std": np.std}
    if form not in _FORMS or statistic not in statistics:
        raise (
            unknown("form", form, _FORMS)
            if form not in _FORMS
            else unknown("statistic", statistic, statistics)
        )
    if plot and form != "track":
        raise TrackkitError("--plot needs --form track")
    flags.load_plugins(plugin)
    recording, track, names = _read(given)
    effort: dict[str, Any] = {"runs": runs, "seed": seed}
    data: dict[str, Any]
    if form == "track":
        system, watcher = _model(given, track), monitor_named(monitor, {})
        found = evaluation.bootstrap_track(
            track.z, track.t, model=system, monitor=watcher, process_noise=process_noise, **effort
        )
        pairs = [
            {name: found.estimate[:, j], f"{name}_std": found.std[:, j]}
            for j, name in enumerate(names)
        ]
        table = frames.frame_of({"time": track._shown}, *pairs)
        typical = dict(zip(names, np.median(found.std, axis=0).tolist(), strict=True))
        data, facts = (
            {"median_std": typical},
            [(name, f"± {std:.3g} typically") for name, std in typical.items()],
        )
    else:
        if form == "independent":
            found = evaluation.bootstrap(track.z, partial(statistics[statistic], axis=0), **effort)
            labels = [f"{statistic} of {name}" for name in names]
        elif len(names) > 1:
            raise TrackkitError("--form autoregressive takes one column; name it with --columns")
        else:
            found = evaluation.bootstrap_autoregression(track.z[:, 0], order, **effort)
            labels = ["constant", *(f"lag {lag + 1}" for lag in range(order))]
        table = frames.frame_of({"name": np.array(labels)}, vars(found))
        data = {"estimates": table.to_dicts()}
        facts = [
            (name, f"{with_error(x, std)}; 95 % from {low:.5g} to {high:.5g}")
            for name, x, std, low, high in table.rows()
        ]
    if plot:
        from trackkit._plots import curves, style

        style.save(curves.plot_band(track.t, found, names, Path(file).name), plot)
    _deliver(given, recording, table, data, facts)


def changes(
    file: flags.File,
    rate: Annotated[
        float | None,
        Option(help="The chance of a change at a sample, beforehand.", metavar="NUMBER"),
    ] = None,
    jump: Annotated[
        str | None, Option(help="The standard deviation of a change.", metavar="NUMBER")
    ] = None,
    sweeps: Annotated[int, Option(min=1, help="How long to sample.", metavar="N")] = 500,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    model: flags.Model = None,
    sigma: flags.Sigma = None,
    q: flags.Q = None,
    time: flags.Time = None,
    columns: flags.Columns = None,
    id: flags.Id = None,
    time_unit: flags.TimeUnit = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Give the probability of a change at each time, by Gibbs sampling."""
    given = dict(locals())
    from trackkit import evaluation
    from trackkit._files import frames, tables_out

    recording, track, names = _read(given)
    system, size = _model(given, track), flags.numbers(jump, "--jump")
    chance = evaluation.change_probability(
        track.z, track.t, model=system, rate=rate, jump=size, sweeps=sweeps, seed=seed or 0
    )
    table = frames.frame_of({"time": track._shown, "probability": chance})
    likeliest = tables_out.records(
        table.sort("probability", descending=True, maintain_order=True).head(5)
    )
    facts = [("Changes", f"{chance.sum():.1f} expected; the likeliest times are")]
    facts += [("", f"{row['time']}  {row['probability']:.3f}") for row in likeliest]
    if plot:
        from trackkit._plots import curves, style

        style.save(curves.plot_changes(track.t, track.z, chance, names, Path(file).name), plot)
    _deliver(
        given, recording, table, {"expected_changes": chance.sum(), "likeliest": likeliest}, facts
    )


def _read(given: dict[str, Any]) -> "tuple[Recording, Track, list[str]]":
    from trackkit import _writing as writing
    from trackkit._cli.summary import longest_track
    from trackkit._files.reading import read_with

    outputs = {"--out": (given["out"], writing.TABLES), "--plot": (given["plot"], writing.PLOTS)}
    writing.check_outputs([given["file"]], outputs)
    recording = read_with(given["file"], flags.hints(given))
    return (
        recording,
        longest_track(recording),
        ["east", "north"] if recording.geographic else list(recording.columns),
    )


def _model(given: dict[str, Any], track: "Track") -> Any:
    from trackkit._fitting import model_from
    from trackkit._samples import as_samples

    return model_from(flags.model_source(given), as_samples(track.z, track.t))


def _deliver(
    given: dict[str, Any],
    recording: "Recording",
    table: Any,
    data: dict[str, Any],
    facts: list[tuple[str, str]],
) -> None:
    from trackkit._cli import summary
    from trackkit._files.tables_out import write_table

    if given["out"]:
        write_table(given["out"], table)
    if given["json"]:
        print(printing.as_json(summary.reading_data(recording) | data))
    else:
        printing.show_facts(summary.reading_facts(recording) + facts)
        printing.show_written(given["out"], given["plot"])
