"""`trackkit locate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from trackkit._base.wording import with_error
from trackkit._cli import flags, printing
from trackkit._cli.groups import Outputs, TableFlags

if TYPE_CHECKING:
    from trackkit._location.locate import Location


def locate(
    file: Annotated[
        str,
        Argument(help="A table of frequency against time, an STRF file or a WAV.", metavar="FILE"),
    ],
    wave_speed: Annotated[
        str | None,
        Option(help="light, air, water or m/s. For a WAV, air by default.", metavar="SPEED"),
    ] = None,
    speed: Annotated[
        float | None, Option(help="The source's speed, if known.", metavar="M/S")
    ] = None,
    carrier: Annotated[
        float | None, Option(help="Its own frequency, if known.", metavar="HZ")
    ] = None,
    model: Annotated[
        str | None,
        Option(help="radio or acoustic; by default as the waves suggest.", metavar="KIND"),
    ] = None,
    band: Annotated[
        str | None, Option(help="Where in a WAV to look, in Hz.", metavar="LOW,HIGH")
    ] = None,
    *,
    outputs: Outputs,
    reading: TableFlags,
) -> None:
    """Find when a source passed, how close and how fast, from its Doppler shift."""
    from trackkit._cli import delivery

    limits: Any = flags.numbers(band, "--band")
    delivery.check([file], outputs)
    recording = delivery.read(file, reading, as_curve=True)
    known: dict[str, Any] = {"speed": speed, "carrier": carrier, "model": model}
    found = recording.locate(wave_speed=wave_speed, band=limits, **known)
    printing.warn(found.notes)
    delivery.write(outputs, found.to_frame, lambda: found.plot(Path(file).name))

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
