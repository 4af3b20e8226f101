"""`trackkit bound`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from trackkit._base.errors import TrackkitError
from trackkit._cli import flags, printing
from trackkit._cli.groups import Outputs


def bound(
    sensors: Annotated[Path, Option(help="A table of each sensor and its place.", metavar="FILE")],
    noise: Annotated[
        list[str] | None,
        Option(help="That of a kind of reading, as in bearing=2; repeatable.", metavar="KIND=STD"),
    ] = None,
    area: Annotated[
        str | None, Option(help="Its corners; on the globe, latitudes first.", metavar="X,Y,X,Y")
    ] = None,
    velocity: Annotated[
        str | None, Option(help="The source's, for Doppler readings.", metavar="EAST,NORTH")
    ] = None,
    height: flags.Height = None,
    wave_speed: flags.WaveSpeed = None,
    carrier: flags.Carrier = None,
    plugin: flags.Plugin = None,
    *,
    outputs: Outputs,
) -> None:
    """Map how well a layout of sensors can locate a source."""
    from trackkit._cli import delivery
    from trackkit._recordings.bound import bound as bound_of

    delivery.check([sensors], outputs)
    flags.load_plugins(plugin)
    pairs = [pair.partition("=") for each in noise or () for pair in flags.names(each)]
    try:
        stds = {kind.strip(): float(value) for kind, _, value in pairs}
    except ValueError:
        raise TrackkitError("--noise takes KIND=STD, such as bearing=2") from None
    found = bound_of(
        sensors,
        stds,
        area=flags.numbers(area, "--area"),
        height=height,
        velocity=flags.numbers(velocity, "--velocity"),
        wave_speed=wave_speed,
        carrier=carrier,
    )
    delivery.write(outputs, found.to_frame, found.plot)
    print(printing.as_json(found.summary()) if outputs.json else found)
    printing.show_written(*() if outputs.json else (outputs.out, outputs.plot))
