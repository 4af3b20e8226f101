"""`trackkit track`."""

from functools import partial
from typing import Annotated

from typer import Option

from trackkit._base.errors import TrackkitError
from trackkit._cli import flags
from trackkit._cli.groups import AssociateFlags, EstimateOutputs, FaultFlags, PositionFlags, Workers


def track(
    file: flags.Files,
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
    ahead: Annotated[
        float | None, Option(help="Each row also predicts this far ahead.", metavar="SECONDS")
    ] = None,
    late: Annotated[
        float | None,
        Option(help="How late a row of a stream may come; by default 30.", metavar="SECONDS"),
    ] = None,
    delay: flags.Delay = None,
    plugin: flags.Plugin = None,
    *,
    workers: Workers,
    outputs: EstimateOutputs,
    fitting: FaultFlags,
    scene: AssociateFlags,
    reading: PositionFlags,
) -> None:
    """Estimate a track sample by sample, and detect its maneuvers."""
    from trackkit._association.fit import Held
    from trackkit._association.live import LiveLinker
    from trackkit._cli import estimating, following
    from trackkit._monitoring.choice import resolve_monitor
    from trackkit._recordings.job import Job
    from trackkit._recordings.recording import Recording

    flags.load_plugins(plugin)
    watcher = resolve_monitor(monitor, flags.settings(settings, mtfa=mtfa, threshold=threshold))
    if delay is not None and not (follow and scene.associate):
        raise TrackkitError("--delay is for --follow with --associate")
    if follow:
        job = Job(
            spec=fitting.spec(),
            monitor=watcher,
            update=update,
            blend=blend,
            ahead=ahead,
            late=late,
            covariance=outputs.covariance,
        )
        estimating.check(file, reading, fitting, outputs)
        linker = None
        if scene.associate:
            held = Held.of(scene.held(fitting.sigma, fitting.q))
            linker = LiveLinker(scene.method(), held, delay)
        return following.follow(job, linker, file, reading, workers, outputs)
    if late is not None:
        raise TrackkitError("--late is for --follow; a whole file is sorted by time")
    estimate = partial(Recording.track, monitor=watcher, update=update, blend=blend, ahead=ahead)
    estimating.process(estimate, file, reading, scene, fitting, workers, outputs)
