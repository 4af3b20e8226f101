"""The flags that commands share, so that each means the same everywhere."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from trackkit._base.errors import TrackkitError


def _in(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


Files = Annotated[
    list[str],
    Argument(
        help="Tables or GPS logs, in any usual format; - for standard input.",
        metavar="FILE",
        show_default=False,
    ),
]

Time = Annotated[
    str | None, _in("Reading", "The time column, DATE,TIME for two, or none.", metavar="NAME")
]
Columns = Annotated[str | None, _in("Reading", "The columns to use.", metavar="A,B")]
Id = Annotated[
    str | None, _in("Reading", "The column that tells targets apart, or none.", metavar="NAME")
]
Ids = Annotated[str | None, _in("Reading", "Only these targets.", metavar="A,B")]
Start = Annotated[str | None, _in("Reading", "Leave out what is earlier.", metavar="TIME")]
End = Annotated[str | None, _in("Reading", "Leave out what is later.", metavar="TIME")]
SampleRate = Annotated[
    float | None, _in("Reading", "Samples a second, for a file with no times.", metavar="HZ")
]
TimeUnit = Annotated[
    str | None, _in("Reading", "Of numeric times: s, ms, us, ns, min, h, day, mjd.", metavar="UNIT")
]
DateOrder = Annotated[
    str | None, _in("Reading", "For dates like 01/02/2024: dmy, mdy or ymd.", metavar="ORDER")
]
Decimal = Annotated[str | None, _in("Reading", "The decimal mark, . or ,", metavar="MARK")]
Encoding = Annotated[str | None, _in("Reading", "Of text that is not Unicode.", metavar="NAME")]
Format = Annotated[
    str | None, _in("Reading", "A reader, if the content does not tell.", metavar="NAME")
]
Sheet = Annotated[
    str | None, _in("Reading", "A sheet, a GIS layer, or ASTERIX's source.", metavar="NAME")
]
Position = Annotated[
    str | None,
    _in("Reading", "The columns that are degrees, or one that has both.", metavar="LAT,LON"),
]
Unit = Annotated[
    list[str] | None,
    _in(
        "Reading",
        "Such as alt=ft; or e7, semicircles or ddmm for the position.",
        metavar="NAME=UNIT",
    ),
]
Angles = Annotated[str | None, _in("Reading", "Further columns that wrap, or none.", metavar="A,B")]
Missing = Annotated[
    str | None, _in("Reading", "Codes for no value, as --missing=-127.", metavar="A,B")
]
TimeZone = Annotated[
    str | None, _in("Reading", "Of dates that name none: Europe/Berlin, +02:00.", metavar="ZONE")
]
Epoch = Annotated[
    str | None, _in("Reading", "Of numeric times: unix, gps or a date.", metavar="EPOCH")
]
Keep = Annotated[bool, _in("Output", "Carry the input's other columns into --out.", "--keep")]
Altitude = Annotated[bool, _in("Reading", "Follow the altitude too.", "--altitude")]
Acceleration = Annotated[
    str | None, _in("Reading", "Columns of a known acceleration, one an axis.", metavar="AX,AY")
]
NoReports = Annotated[
    bool, _in("Reading", "Ignore the receiver's own accuracy, speed and course.", "--no-reports")
]
Sensor = Annotated[
    str | None,
    _in("Reading", "Where on the globe range and bearing were taken from.", metavar="LAT,LON"),
]

Sensors = Annotated[
    Path | None, _in("Sensors", "A table of each sensor and its place.", metavar="FILE")
]
BearingFrom = Annotated[
    str, _in("Sensors", "north, clockwise, as by default; or x, anticlockwise.", metavar="AXIS")
]
Height = Annotated[float | None, _in("Sensors", "The target's z, if known.", metavar="METRES")]
WaveSpeed = Annotated[
    str | None,
    _in("Sensors", "light, air, water or m/s. For a WAV, air by default.", metavar="SPEED"),
]
Band = Annotated[
    str | None, _in("Sensors", "The frequencies to listen to in sound, in Hz.", metavar="LOW,HIGH")
]
Delays = Annotated[
    Path | None, _in("Output", "The arrival times that were measured in sound.", metavar="FILE")
]
Carrier = Annotated[
    float | None, _in("Sensors", "The source's own frequency, if known.", metavar="HZ")
]

Model = Annotated[
    str | None,
    _in("Model", "level, cv, ca, or a saved model. Default: fitted.", metavar="KIND|FILE"),
]
Sigma = Annotated[
    str | None,
    _in("Model", "Measurement noise, one or per column; metres on the globe.", metavar="NUMBER"),
]
Q = Annotated[
    str | None, _in("Model", "Process noise density; units²/s³ for cv.", "--q", metavar="NUMBER")
]
Jitter = Annotated[float | None, _in("Model", "Error of the time stamps.", metavar="SECONDS")]
Gate = Annotated[
    float | None, _in("Model", "The NIS that makes an outlier; inf for none.", metavar="NIS")
]
Drift = Annotated[
    float | None,
    _in(
        "Model",
        "How far the sensor's error wanders in a sample; 0 for not at all.",
        metavar="NUMBER",
    ),
]
Accuracy = Annotated[
    float | None,
    _in("Model", "The error that the fixes cannot show; metres on the globe.", metavar="NUMBER"),
]
Agility = Annotated[
    float | None,
    _in(
        "Model",
        "The usual size of an acceleration that an alarm starts; 0 for none.",
        metavar="NUMBER",
    ),
]
PlainNoise = Annotated[
    bool,
    _in(
        "Model",
        "One Gaussian noise, even for counts, rounding or a changing spread.",
        "--plain-noise",
    ),
]

Associate = Annotated[
    bool, _in("Association", "The rows are unlabelled detections; find their ids.", "--associate")
]
Associator = Annotated[
    str | None, _in("Association", "likeliest, as by default; gnn, or a plugin's.", metavar="NAME")
]
Speed = Annotated[float | None, _in("Association", "The targets' usual speed.", metavar="NUMBER")]
DetectionProbability = Annotated[
    float | None, _in("Association", "That a scan detects a target.", metavar="SHARE")
]
Clutter = Annotated[
    float | None, _in("Association", "False detections in a scan.", metavar="NUMBER")
]
Births = Annotated[float | None, _in("Association", "New targets in a scan.", metavar="NUMBER")]
Delay = Annotated[
    int | None,
    _in("Association", "With --follow, how long a link is weighed; by default 2.", metavar="SCANS"),
]

Monitor = Annotated[
    str, Option(help="See `trackkit plugins list`; none for the plain filter.", metavar="NAME")
]
Mtfa = Annotated[
    float | None,
    Option(help="Mean time between false alarms; 10000 by default.", metavar="SAMPLES"),
]
Threshold = Annotated[float | None, Option(help="A raw threshold.", metavar="NUMBER")]
Settings = Annotated[
    list[str] | None,
    Option("--set", help="An option of the monitor or method; repeatable.", metavar="NAME=VALUE"),
]
Plugin = Annotated[
    list[Path] | None, Option(help="A Python file with a plugin; repeatable.", metavar="FILE.py")
]

Out = Annotated[
    Path | None,
    _in("Output", "The result as a table; - for standard output.", "--out", "-o", metavar="FILE"),
]
Events = Annotated[Path | None, _in("Output", "The detections as a table.", metavar="FILE")]
Legs = Annotated[Path | None, _in("Output", "The stops, turns and straight legs.", metavar="FILE")]
Detail = Annotated[
    float, _in("Output", "Of the legs: 2 is finer than the usual 1, 0.5 coarser.", metavar="NUMBER")
]
StreetMap = Annotated[
    bool, _in("Output", "Put a street map in the report; it needs a network.", "--street-map")
]
Tiles = Annotated[
    str | None,
    _in("Output", "A street map from this provider, such as Esri.WorldImagery.", metavar="NAME"),
]
Plot = Annotated[Path | None, _in("Output", "A figure: PNG, SVG or PDF.", metavar="FILE")]
Report = Annotated[Path | None, _in("Output", "A page that works offline.", metavar="FILE.html")]
Json = Annotated[bool, _in("Output", "Print one JSON object, not the summary.", "--json")]

SaveModel = Annotated[
    Path | None, _in("Output", "The fitted model, for --model.", metavar="FILE.toml")
]
Forecast = Annotated[
    float | None, _in("Output", "Go on this long past the last sample.", metavar="SECONDS")
]
Covariance = Annotated[
    bool, _in("Output", "Add the velocity's errors and all correlations.", "--covariance")
]

Runs = Annotated[int | None, Option(min=1, help="How many Monte Carlo runs.", metavar="N")]
Seed = Annotated[int | None, Option(min=0, help="The seed of the random numbers.", metavar="N")]
Jobs = Annotated[int | None, Option(min=1, help="How many processes to use.", metavar="N")]
Scheduler = Annotated[
    str | None, Option(help="Run on the Dask cluster at this address.", metavar="ADDRESS")
]


def numbers(text: str | None, flag: str) -> list[float] | None:
    """The values of a flag that takes numbers with commas between them."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise TrackkitError(f"{flag} takes numbers such as 2.5 or 2.5,10, got {text!r}") from None


def names(text: str | None) -> tuple[str, ...]:
    return tuple(text.split(",")) if text else ()


def settings(pairs: list[str] | None, **flags: Any) -> dict[str, Any]:
    """The options from `--set`, and from those `flags` that were given."""
    found = {name: value for name, value in flags.items() if value is not None}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals:
            raise TrackkitError(f"--set takes NAME=VALUE, got {pair!r}")
        found[name.strip()] = value.strip()
    return found


def load_plugins(paths: list[Path] | None) -> None:
    from trackkit._plugins.registry import add_plugin

    for path in paths or []:
        add_plugin(path)
