"""`trackkit track`."""

from typing import Annotated

from typer import Option

from trackkit._cli import flags


def track(
    file: flags.File,
    monitor: flags.Monitor = "willsky-jones",
    mtfa: flags.Mtfa = None,
    threshold: flags.Threshold = None,
    settings: flags.Settings = None,
    blend: Annotated[
        bool, Option("--blend", help="Weigh maneuver hypotheses; more accurate.")
    ] = False,
    update: Annotated[str, Option(help="joseph or sequential.", metavar="FORM")] = "joseph",
    follow: Annotated[
        bool, Option("--follow", help="Write each estimate of a live stream at once.")
    ] = False,
    plugin: flags.Plugin = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    events: flags.Events = None,
    plot: flags.Plot = None,
    report: flags.Report = None,
    save_model: flags.SaveModel = None,
    forecast: flags.Forecast = None,
    json: flags.Json = False,
    model: flags.Model = None,
    sigma: flags.Sigma = None,
    q: flags.Q = None,
    jitter: flags.Jitter = None,
    gate: flags.Gate = None,
    time: flags.Time = None,
    columns: flags.Columns = None,
    id: flags.Id = None,
    altitude: flags.Altitude = False,
    sensor: flags.Sensor = None,
    time_unit: flags.TimeUnit = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Estimate a track sample by sample, and detect its maneuvers."""
    given = dict(locals())
    from trackkit._cli import estimating, following
    from trackkit._registry import monitor_named

    flags.load_plugins(plugin)
    watcher = monitor_named(monitor, flags.settings(settings, mtfa=mtfa, threshold=threshold))
    job = estimating.job_for(given, monitor=watcher, update=update, blend=blend)
    (following.follow if follow else estimating.process)(given, job)
