"""`read`: from a source to a table, to its observations, to their tracks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._formats.loading import about, load_all, name_of_source
from trackkit._formats.names import with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.wav import Sound, WavFile
from trackkit._formats.table import Table
from trackkit._ingest.beacons import synchronised
from trackkit._ingest.grouping import group
from trackkit._ingest.merging import merged
from trackkit._ingest.microphones import hear
from trackkit._ingest.observations import observe
from trackkit._ingest.plan import plain_plan
from trackkit._ingest.reshaping import as_platform, reshaped
from trackkit._ingest.selection import seconds_heard
from trackkit._ingest.sensor_layout import layout_of
from trackkit._recordings.origin import Origin
from trackkit._recordings.recording import Recording
from trackkit._results.passthrough import Passthrough


def read(
    source: Any,
    *,
    time: str | None = None,
    columns: Sequence[str] | str = (),
    id: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    altitude: bool = False,
    sensor: tuple[float, float] | None = None,
    reports: bool = True,
    start: object = None,
    end: object = None,
    ids: Sequence[str] | str = (),
    sample_rate: float | None = None,
    sensors: Any = None,
    height: float | None = None,
    wave_speed: float | str | None = None,
    carrier: float | None = None,
    format: str | None = None,
    sheet: str | None = None,
    position: Sequence[str] | str = (),
    units: Mapping[str, str] | str | None = None,
    angles: Sequence[str] | str = (),
    missing: Sequence[float | str] | float | str = (),
    time_zone: str | None = None,
    epoch: str | None = None,
    keep: bool = False,
    acceleration: Sequence[str] | str = (),
    bearing_from: str = "north",
    band: tuple[float, float] | None = None,
) -> Recording:
    """The tracks in a file or a data frame.

    Every option is worked out from the source if it is left out, or else an error asks for it.

    Parameters
    ----------
    source : path, open file or data frame, or a list of them
        Its content tells its format; "-" is standard input. A WAV serves for `Recording.locate`;
        with `sensors`, its channels or several files give arrival times, which can be tracked too.
        A zip archive is read as the files in it. A frame may be pandas', polars' or GeoPandas'.
    time, columns, id : str
        The columns to use, by name or by number from 1. `time` may be "DATE,TIME", and `time`
        and `id` may be "none".
    time_unit : {"s", "ms", "us", "ns", "min", "h", "day", "mjd"}
    date_order : {"dmy", "mdy", "ymd"}
    decimal : {".", ","}
    encoding : str
    altitude : bool
        Read the altitude as a third column, beside latitude and longitude.
    sensor : (latitude, longitude)
        Where range and bearing were measured from.
    reports : bool
        Use what the receiver says of its fixes: accuracy, HDOP, fix quality, confidence, speed
        and course.
    start, end : number, str or datetime
        Keep only this window. Where the times are dates, these may also be times of day, or
        seconds from the first sample.
    ids : str or sequence of str
        Keep only these targets.
    sample_rate : float
        Samples a second, for a source with no times.
    sensors : path, open file or data frame
        A table of `sensor` and its place. The source then holds their readings, such as ranges.
    height : float
        For readings: the target's z, if that is known.
    wave_speed, carrier : float
        For arrivals and frequencies: the speed in m/s, or "light", "air" or "water"; and the
        target's own frequency, if that is known.
    format, sheet : str
        The reader to use, as `trackkit plugins list` names it; and the sheet of a workbook, the
        layer of a GIS file, or the category or sources of ASTERIX.
    position : str or (str, str)
        The columns of latitude and longitude, or the one that holds both.
    units : dict or str
        The unit of each column, such as {"alt": "ft"}. One by itself is that of the position.
    angles : str or sequence of str
        Further columns that wrap, or "none".
    missing : number, str, or a sequence of them
        Codes for a missing value.
    time_zone, epoch : str
        The zone of dates that name none; and "gps", "unix" or the date that numbers count from.
    keep : bool
        Carry the other columns into the tables of results.
    acceleration : str or sequence of str
        The columns of a known acceleration, one for each axis; on the globe, east and north.
    bearing_from : {"north", "x"}
        Whether bearings run clockwise from north, or anticlockwise from the x axis.
    band : (low, high)
        For sound: the frequencies to listen to, in Hz.
    """
    given = {name: value for name, value in locals().items() if name != "source"}
    return read_with(source, read_options(given))


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    """From keywords of `read`."""
    listed = ("columns", "ids", "position", "angles", "missing", "acceleration")
    own: dict[str, Any] = {name: _texts(given[name]) for name in listed if name in given}
    units = given.get("units")
    own["units"] = (("", units),) if isinstance(units, str) else tuple((units or {}).items())
    return ReadOptions(**{**given, **own})


def _texts(given: Any) -> tuple[str, ...]:
    return (str(given),) if isinstance(given, str | int | float) else tuple(map(str, given))


def read_with(source: Any, options: ReadOptions, as_curve: bool = False) -> Recording:
    """`read`. With `as_curve`, only a frequency against time is looked for."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise TrackkitError("the list of sources is empty")
    inputs = tuple(map(name_of_source, sources))
    files, notes = list[tuple[str, Any]](), list[str]()
    for name, each in zip(inputs, sources, strict=True):
        with about(name):
            if options.sensors is not None and not options.format and (sound := WavFile.at(each)):
                files.append((name, sound))
                continue
            found = load_all(each, options)
        notes += [f"{name}: {note}" if len(inputs) > 1 else note for note in found.notes]
        for path, content in found.recordings:
            with about(own := f"{name}/{path}" if path else name):
                table = isinstance(content, Table) and reshaped(content, options)
            files.append((own, table or content))
    name = inputs[0] + f" and {len(inputs) - 1:,} more" * (len(inputs) > 1)
    recording = _read_files(files, options, name, sources[0], as_curve)
    return replace(recording, notes=(*notes, *recording.notes), _inputs=inputs)


def _read_files(
    files: list[tuple[str, Any]], options: ReadOptions, name: str, source: Any, as_curve: bool
) -> Recording:
    sounds = [pair for pair in files if not isinstance(pair[1], Table)]
    if len(sounds) == len(files) and options.sensors is not None:
        with about(name):
            return _heard(sounds, options, name)
    if options.band and not sounds:
        raise TrackkitError(f"{name}: --band is for sound, and this is a table")
    if len(files) > 1:
        return _read_several(files, options, name)
    with about(name):
        content = files[0][1]
        if isinstance(content, Sound):
            return Recording(
                (),
                (),
                (),
                None,
                False,
                (),
                name,
                content,
                _window=seconds_heard(options),
                _band=options.band,
            )
        if as_curve and not _has_sources(content, options):
            return _curve_of(content, options, name)
        recording = _recording_of(content, options, name, source=source)
    if with_role("frequency", content.names) + with_role("bearing", content.names) and not (
        options.columns or _has_sources(content, options)
    ):
        # What locates a source need not be among the columns that would be tracked.
        return replace(recording, _curve=partial(_curve_of, content, options, name))
    return recording


def _read_several(tables: list[tuple[str, Any]], options: ReadOptions, name: str) -> Recording:
    for own, content in tables:
        if not isinstance(content, Table):
            raise TrackkitError(
                f"{own}: it is sound, which is read one file at a time, unless all the files are "
                "and --sensors says where they were recorded"
            )
    table, options = merged(tables, options)
    with about(name):
        return _recording_of(table, options, name, checked=True)


def _heard(
    sounds: list[tuple[str, Sound | WavFile]], options: ReadOptions, name: str, **changes: Any
) -> Recording:
    """The arrivals that several microphones hear, as readings like any others."""
    options = replace(options, **changes)
    options = replace(options, wave_speed=options.wave_speed or "air")
    hearing = hear(sounds, options)
    kept = {
        key: getattr(options, key)
        for key in ("sensors", "height", "wave_speed", "decimal", "encoding")
    }
    table = Table(hearing.table, list(hearing.notes), place="row")
    recording = _recording_of(table, ReadOptions(**kept), name)
    again = partial(_heard, sounds, options, name)
    inputs = tuple(own for own, _ in sounds)
    return replace(recording, _inputs=inputs, _hearing=hearing, _hear_again=again)


def _has_sources(table: Table, options: ReadOptions) -> bool:
    """One receiver's frequencies are a curve, unless `--sensors` is given."""
    found = options.sensors is None and layout_of(replace(table, notes=[]), options, True)
    return options.sensors is not None or bool(
        found and (found.sensor or set(found.kinds) != {"frequency"})
    )


def _curve_of(table: Table, options: ReadOptions, name: str) -> Recording:
    """A table of frequency against time, such as an STRF file; or of a platform's bearings."""
    if not options.columns and (platform := as_platform(table)):
        return _recording_of(platform, replace(options, altitude=False), name)
    if len(options.columns) > 1:
        raise TrackkitError("--columns must name one column, the frequency")
    wanted = options.columns or tuple(with_role("frequency", table.names)[:1])
    options = replace(options, id="none", columns=wanted)
    plan = plain_plan(replace(table, notes=[]), options)
    if plan.channels.kind == "geographic":
        raise TrackkitError(
            "it has positions, but no frequency or bearing; if they are those of a sensor, "
            "name them sensor_latitude and sensor_longitude, beside a column of its readings"
        )
    kept = 1 if plan.time else 2  # With no time, the first may be a distance along the path.
    options = replace(
        options, columns=plan.channels.names[:kept], time=",".join(plan.time) or "none"
    )
    return _recording_of(table, options, name)


def _recording_of(
    table: Table, options: ReadOptions, name: str, checked: bool = False, source: Any = None
) -> Recording:
    """If the rows are unlabelled, it has no tracks until they are associated."""
    origin = Origin.of(table, options, source)
    if options.unlabelled:
        return Recording((), (), (), None, False, (), name, _origin=origin)
    observations, clocks = synchronised(observe(table, options, checked), table.notes)
    tracks, plan = group(observations, options, table.notes), observations.plan
    return Recording(
        tracks,
        plan.channels.names,
        tuple(plan.time),
        plan.id,
        plan.channels.kind == "geographic",
        tuple(dict.fromkeys(table.notes)),
        name,
        _passthrough=Passthrough.of(table, plan, options.keep),
        _origin=origin,
        _clocks=clocks,
    )
