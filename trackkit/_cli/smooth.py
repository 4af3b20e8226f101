"""`trackkit smooth`."""

from functools import partial
from typing import Annotated

from typer import Option

from trackkit._cli import flags
from trackkit._cli.groups import AssociateFlags, EstimateOutputs, FaultFlags, PositionFlags, Workers


def smooth(
    file: flags.Files,
    method: Annotated[
        str, Option(help="jumps, rts, polynomial, or a plugin's.", metavar="NAME")
    ] = "jumps",
    settings: flags.Settings = None,
    every: Annotated[
        float | None, Option(help="Write estimates this far apart instead.", metavar="SECONDS")
    ] = None,
    plugin: flags.Plugin = None,
    *,
    workers: Workers,
    outputs: EstimateOutputs,
    fitting: FaultFlags,
    scene: AssociateFlags,
    reading: PositionFlags,
) -> None:
    """Estimate a track with hindsight, and find where its motion changed."""
    from trackkit._cli import estimating
    from trackkit._recordings.recording import Recording
    from trackkit._smoothing.smooth import make_smoother

    flags.load_plugins(plugin)
    smoother = make_smoother(method, **flags.settings(settings))
    estimate = partial(Recording.smooth, method=smoother, every=every)
    estimating.process(estimate, file, reading, scene, fitting, workers, outputs)
