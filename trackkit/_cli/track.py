"""`trackkit track`."""

from functools import partial
from typing import Annotated

from typer import Option

from trackkit._cli import flags


def track(
    file: flags.File,
    monitor: flags.Monitor = "willsky-jones",
    mtfa: flags.Mtfa = None,
    threshold: flags.Threshold = None,
    settings: flags.Settings = None,
    update: Annotated[str, Option(help="joseph or sequential.", metavar="FORM")] = "joseph",
    plugin: flags.Plugin = None,
    out: flags.Out = None,
    events: flags.Events = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    model: flags.Model = None,
    sigma: flags.Sigma = None,
    q: flags.Q = None,
    jitter: flags.Jitter = None,
    gate: flags.Gate = None,
    time: flags.Time = None,
    columns: flags.Columns = None,
    id: flags.Id = None,
    time_unit: flags.TimeUnit = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Estimate a track sample by sample, and detect its maneuvers."""
    given = dict(locals())
    from trackkit._cli import estimating
    from trackkit._registry import monitor_named
    from trackkit._tracker import run

    flags.load_plugins(plugin)
    watcher = monitor_named(monitor, flags.settings(settings, mtfa=mtfa, threshold=threshold))
    estimating.process(given, partial(run, monitor=watcher, update=update), watcher)
