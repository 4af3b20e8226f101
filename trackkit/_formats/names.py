"""The usual names of columns."""

import math
import re
from collections.abc import Sequence

from trackkit._base.errors import unknown

# For each role, its names from the most telling to the least.
_ROLES = {
    "time": "time timestamp datetime t utc timeutc epoch unixtime basedatetime date year mjd jd "
    "seconds second secs sec ms millis milliseconds us micros ns elapsed timer ts tow zeit datum "
    "temps tiempo fecha tijd day days month hour hours minute minutes",
    "counter": "index idx sample samples frame step k n i row no nr seq unnamed0 unnamed",
    "id": "icao24 icao mmsi trackid trajectoryid trajid targetid flightid vesselid shipid "
    "vehicleid deviceid objectid tripid tagid individuallocalidentifier id imo hex callsign "
    "target vehicle vessel device",
    "latitude": "latitude lat gpslatitude gpslat positionlat locationlat breite latitud",
    "longitude": "longitude lon lng long gpslongitude gpslon gpslng positionlong locationlong "
    "länge longitud",
    "altitude": "altitude alt geoaltitude baroaltitude elevation ele height",
    "x": "x east easting posx xpos positionx",
    "y": "y north northing posy ypos positiony",
    "z": "z up posz zpos positionz",
    "range": "range rng distance",
    "bearing": "bearing azimuth az brg",
    "elevation_angle": "elevation elevationangle elev el",
    "range_rate": "rangerate radialvelocity radialspeed rdot",
    "arrival_time": "arrivaltime timeofarrival toa arrival",
    "tone": "frequency freq doppler dopplershift frequencyshift",
    "sensor": "sensor sensorid sensorname receiver receiverid anchor anchorid station beacon",
    "label": "name id label",
    "event": "event eventid",
    "accuracy": "horizontalaccuracy accuracy hacc eph haccuracy gpsaccuracy",
    "east_std": "stdeast sde sdeast sigmaeast eaststd stdx sigmax",
    "north_std": "stdnorth sdn sdnorth sigmanorth northstd stdy sigmay",
    "hdop": "hdop gpshdop",
    "quality": "fixquality gpsquality gpsqual quality",
    "confidence": "confidence likelihood conf score",
    "speed": "groundspeed sog speedoverground speed gs gpsspeed spd velocity",
    "course": "course cog courseoverground track truetrack trk gpscourse bearing heading",
    "frequency": "frequency freq f hz doppler",
}
_UNITS = {
    "ns": "ns nsec nanos nanoseconds",
    "us": "us µs μs usec micros microseconds",
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "day": "d day days",
    "deg": "deg degree degrees dd decimal °",
    "rad": "rad radians",
    "m": "m metres meters",
    "km": "km",
    "nmi": "nm nmi",
    "ft": "ft feet",
    "speed": "knots kn kt kts kmh kph mph mps",
    "hz": "hz",
    "khz": "khz",
    "mhz": "mhz",
    "ghz": "ghz",
    "mjd": "mjd",
    "e7": "e7",
    "": "utc gmt wgs84 n e",
}
_SCALES = {"km": 1e3, "nmi": 1852.0, "ft": 0.3048, "rad": 180 / math.pi, "e7": 1e-7}
_SCALES |= {"khz": 1e3, "mhz": 1e6, "ghz": 1e9, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}


def parse_name(name: str) -> tuple[str, str]:
    """A name's plain stem and its unit: 'Latitude_degrees' gives ('latitude', 'deg')."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z](?:[a-z]|7))", " ", re.sub(r"([kMG])Hz", r" \1hz", name))
    outside, *inside = re.split(r"[\[(]", spaced.lower(), maxsplit=1)
    words, unit = re.findall(r"[^\W_]+", outside), ""
    while len(words) > 1 and words[-1] in _UNIT_OF:
        unit = _UNIT_OF[words.pop()] or unit
    for word in re.findall(r"[^\W_]+", "".join(inside)):
        unit = unit or _UNIT_OF.get(word, "")
    stem = "".join(words)
    return stem, unit or (_UNIT_OF.get(stem, "") if len(stem) > 1 else "")


def scale_of(name: str) -> float:
    """The unit that a name gives, in metres, seconds, degrees or hertz."""
    return _SCALES.get(parse_name(name)[1], 1.0)


def with_role(role: str, names: Sequence[str]) -> list[str]:
    """The names that usually mean `role`, the most telling first."""
    known = _ROLES[role].split()
    stems = {name: parse_name(name)[0] for name in names}
    found = sorted((n for n in names if stems[n] in known), key=lambda n: known.index(stems[n]))
    if role in ("time", "latitude", "longitude", "frequency"):
        inside = {"time": "time|date|epoch", "frequency": "freq|doppler"}.get(role, role)
        found += [name for name in names if name not in found and re.search(inside, stems[name])]
    return found


def named(wanted: str, names: Sequence[str]) -> str:
    """The column that the user means, in any letter case, without its unit, or by its number."""
    for same in (
        lambda name: name == wanted,
        lambda name: name.lower() == wanted.strip().lower(),
        lambda name: parse_name(name)[0] == parse_name(wanted)[0] != "",
    ):
        if len(found := [name for name in names if same(name)]) == 1:
            return found[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise unknown("column", wanted, names[:50])


def axis_names(m: int) -> list[str]:
    return ["value"] if m == 1 else list("xyz"[:m]) if m <= 3 else [f"z{j}" for j in range(m)]
