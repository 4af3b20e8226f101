"""`trackkit locate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from trackkit._base.wording import with_error
from trackkit._cli import flags, printing
from trackkit._cli.groups import Outputs, SensorFlags

if TYPE_CHECKING:
    from trackkit._location.locate import Location


def locate(
    file: Annotated[
        list[str],
        Argument(
            help="Readings of several sensors, a Doppler curve, an STRF file, or WAVs.",
            metavar="FILE",
        ),
    ],
    speed: Annotated[
        float | None, Option(help="The source's speed, if known.", metavar="M/S")
    ] = None,
    model: Annotated[
        str | None,
        Option(help="radio or acoustic; by default as the waves suggest.", metavar="KIND"),
    ] = None,
    delays: flags.Delays = None,
    sigma: flags.Sigma = None,
    plugin: flags.Plugin = None,
    *,
    outputs: Outputs,
    reading: SensorFlags,
) -> None:
    """Find a source from several sensors, or its pass from one Doppler curve."""
    from trackkit._cli import delivery
    from trackkit._formats.writers.files import TABLES
    from trackkit._results.sources import Sources

    delivery.check([*file, reading.sensors], outputs, delays=(delays, TABLES))
    flags.load_plugins(plugin)
    recording = delivery.read(file, reading, as_curve=True)
    known: dict[str, Any] = {"speed": speed, "carrier": reading.carrier, "model": model}
    noise = flags.numbers(sigma, "--sigma")
    delivery.write_delays(delays, recording)
    # Readings have had their wave speed already.
    wave_speed = None if reading.sensors else reading.wave_speed
    found = recording.locate(wave_speed=wave_speed, sigma=noise, **known)
    if isinstance(found, Sources):
        delivery.write(outputs, found.to_frame, found.plot)
        print(printing.as_json(found.summary()) if outputs.json else found)
        return printing.show_written(*() if outputs.json else (outputs.out, delays, outputs.plot))
    printing.warn(found.notes)
    delivery.write(outputs, found.to_frame, lambda: found.plot(Path(file[0]).name))

    figures = _figures(found)
    if outputs.json:
        print(printing.as_json(figures))
        return
    facts, bare = [], math.isnan(found.speed)
    for name, unit in (("time", "s"), ("range", "m"), ("speed", "m/s"), ("carrier", "Hz")):
        value, std = figures[name], figures[f"{name}_std"]
        if math.isnan(std):
            continue
        unit = "" if bare else f" {unit}"
        label = "Closest at" if bare and name == "time" else name.capitalize()
        text = f"{value} ± {std:.2g}" if isinstance(value, str) else with_error(value, std)
        facts.append((label, f"{text}{unit}" + " (given)" * (known.get(name) is not None)))
    hertz = "" if math.isnan(found.carrier) else " Hz"
    facts.append(
        ("Residual", f"{figures['residual_rms']:.3g}{hertz} rms; {figures['outliers']} wild")
    )
    print(recording)
    printing.show_facts(facts)
    printing.show_written(outputs.out, outputs.plot)


def _figures(found: "Location") -> dict[str, Any]:
    names = [name + end for name in ("time", "range", "speed", "carrier") for end in ("", "_std")]
    figures = {name: getattr(found, name) for name in names}
    if not isinstance(found.time, float):
        figures["time"] = f"{found.time.astype('datetime64[ms]')}Z"
    residual = (found.frequency - found.fitted)[~found.outlier]
    quality = {
        "residual_rms": float((residual**2).mean() ** 0.5),
        "outliers": int(found.outlier.sum()),
    }
    return figures | {"samples": len(found.t)} | quality | {"notes": found.notes}
