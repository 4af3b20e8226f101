"""`trackkit smooth`."""

from typing import Annotated

from typer import Option

from trackkit._cli import flags


def smooth(
    file: flags.File,
    method: Annotated[
        str, Option(help="jumps, rts, polynomial, or a plugin's.", metavar="NAME")
    ] = "jumps",
    settings: flags.Settings = None,
    every: Annotated[
        float | None, Option(help="Write estimates this far apart instead.", metavar="SECONDS")
    ] = None,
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
    """Estimate a track with hindsight, and find where its motion changed."""
    given = dict(locals())
    from trackkit._cli import estimating
    from trackkit._smoothing import make_smoother

    flags.load_plugins(plugin)
    smoother = make_smoother(method, **flags.settings(settings))
    estimating.process(given, estimating.job_for(given, smoother=smoother, every=every))
