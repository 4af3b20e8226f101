"""`trackkit locate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from trackkit._cli import flags, printing
from trackkit._errors import TrackkitError
from trackkit._format import with_error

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
    out: flags.Out = None,
    plot: flags.Plot = None,
    json: flags.Json = False,
    time: flags.Time = None,
    columns: flags.Columns = None,
    time_unit: flags.TimeUnit = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Find when a source passed, how close and how fast, from its Doppler shift."""
    hints, limits = flags.hints(locals()), flags.numbers(band, "--band")
    from trackkit import _writing as writing
    from trackkit._cli import summary
    from trackkit._files import doppler, reading, tables_out
    from trackkit._location import locate as locating

    writing.check_outputs([file], {"--out": (out, writing.TABLES), "--plot": (plot, writing.PLOTS)})
    known: dict[str, Any] = {"speed": speed, "carrier": carrier, "model": model}
    with reading.about(file):
        data = reading.load_bytes(file)
        if doppler.is_wav(data):
            sound, rate = doppler.read_wav(data)
            known |= {"wave_speed": wave_speed or "air", "band": limits}
            found = locating.locate_sound(sound, rate, **known)
            facts = [("Read", f"{len(sound) / rate:.1f} s of sound at {rate:,} Hz")]
        else:
            if wave_speed is None:
                raise TrackkitError("a curve needs --wave-speed: light, air, water or m/s")
            if band:
                raise TrackkitError("--band is for sound, and this is a curve")
            recording, frequency = doppler.read_curve(reading.table_from(data, hints), hints)
            printing.warn(recording.notes)
            found = locating.locate(frequency, recording.t, wave_speed=wave_speed, **known)
            facts = summary.reading_facts(recording)
    printing.warn(found.notes)
    if out:
        tables_out.write_table(out, found.to_frame())
    if plot:
        from trackkit._plots import passes, style

        style.save(passes.plot_location(found, Path(file).name), plot)

    figures = _figures(found)
    if json:
        print(printing.as_json(figures))
        return
    for name, unit in (("time", "s"), ("range", "m"), ("speed", "m/s"), ("carrier", "Hz")):
        value, std = figures[name], figures[f"{name}_std"]
        text = f"{value} ± {std:.2g}" if isinstance(value, str) else with_error(value, std)
        facts.append(
            (name.capitalize(), f"{text} {unit}" + " (given)" * (known.get(name) is not None))
        )
    facts.append(("Residual", f"{figures['residual_rms']:.3g} Hz rms; {figures['outliers']} wild"))
    printing.show_facts(facts)
    printing.show_written(out, plot)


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
