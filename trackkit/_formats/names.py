"""The usual names of columns."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from trackkit._base.errors import unknown

# For each role, its names from the most telling to the least.
_ROLES = {
    "time": "time timestamp datetime t utc timeutc epoch unixtime basedatetime date year mjd jd "
    "seconds second secs sec ms millis milliseconds us micros ns elapsed timer ts tst tow zeit "
    "datum temps tiempo fecha tijd day days month hour hours minute minutes",
    "counter": "index idx sample samples frame step k n i row no nr seq unnamed0 unnamed frameidx "
    "frameid frameindex framenumber frameno",
    "zone": "utcofst utcoffset gmtoffset tzoffset timezoneoffset timezone tz",
    "frame": "frame frameidx frameid frameindex framenumber frameno step",
    "id": "icao24 icao mmsi trackid trajectoryid trajid targetid flightid vesselid shipid "
    "vehicleid deviceid objectid tripid tagid individuallocalidentifier id imo hex callsign "
    "target vehicle vessel device individual particle",
    "latitude": "latitude lat gpslatitude gpslat positionlat locationlat breite latitud "
    "breitengrad latitudine breedtegraad широта 纬度 緯度 위도",
    "longitude": "longitude lon lng long gpslongitude gpslon gpslng positionlong locationlong "
    "länge longitud längengrad laengengrad longitudine lengtegraad долгота 经度 経度 경도",
    "altitude": "altitude alt geoaltitude baroaltitude elevation ele height gpsaltitude "
    "altitudemsl altmsl hmsl altitudeabovesealevel altgps gpsalt höhe",
    "place": "position location latlon latlng latlong lonlat lnglat longlat coordinates coords "
    "coordinate point geometry geom wkt gps pos loc",
    "heart_rate": "heartrate hr heartratebpm",
    "cadence": "cadence cad",
    "temperature": "temperature atemp",
    "power": "power watts",
    "angle": "heading hdg course cog courseoverground bearing azimuth yaw direction dir "
    "winddirection winddir wdir wd truetrack trueheading magneticheading compass phase roll angle "
    "longitude lon",
    "x": "x east easting posx xpos positionx utmx utmeasting",
    "y": "y north northing posy ypos positiony utmy utmnorthing",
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
    "tdoa": "tdoa timedifference timedifferenceofarrival",
    "fdoa": "fdoa frequencydifference frequencydifferenceofarrival",
    "reference": "reference ref referencesensor refsensor",
    "rssi": "rssi rss rssidbm rssidb receivedpower",
    "beacon": "beacon",
    "accuracy": "horizontalaccuracy accuracy hacc eph haccuracy gpsaccuracy errorradius "
    "argoserrorradius",
    "east_std": "stdeast sde sdeast sigmaeast eaststd stdx sigmax xstd",
    "north_std": "stdnorth sdn sdnorth sigmanorth northstd stdy sigmay ystd",
    "major": "smaj semimajor argossemimajor semimajoraxis errorsemimajoraxis",
    "minor": "smin semiminor argossemiminor semiminoraxis errorsemiminoraxis",
    "orientation": "eor argosorientation ellipseorientation errorellipseorientation",
    "argos_class": "lc argoslc locationclass argosclass",
    "hdop": "hdop gpshdop",
    "quality": "fixquality gpsquality gpsqual quality",
    "confidence": "confidence likelihood conf score",
    "score": "score confidence conf",
    "width": "width bbwidth bboxwidth boxwidth w",
    "height": "height bbheight bboxheight boxheight h",
    "speed": "groundspeed sog speedoverground speed gs gndspd gpsspeed spd velocity",
    "course": "course cog courseoverground track truetrack trk gpscourse bearing heading",
    "x_velocity": "vx velx velocityx xvelocity ve vele veast velocityeast",
    "y_velocity": "vy vely velocityy yvelocity vn veln vnorth velocitynorth",
    "x_acceleration": "ax accx accelx accelerationx xacc xaccel xacceleration",
    "y_acceleration": "ay accy accely accelerationy yacc yaccel yacceleration",
    "frequency": "frequency freq f hz doppler",
}
_UNITS = {
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "us": "us µs μs usec micros microsecond microseconds",
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "day": "d day days",
    "deg": "deg degree degrees dd decimal °",
    "rad": "rad radians",
    "m": "m metres meters",
    "km": "km",
    "cm": "cm",
    "mm": "mm",
    "nmi": "nm nmi",
    "ft": "ft feet",
    "speed": "knots kn kt kts kmh kph mph mps",
    "hz": "hz",
    "khz": "khz",
    "mhz": "mhz",
    "ghz": "ghz",
    "mjd": "mjd",
    "e5": "e5",
    "e6": "e6",
    "e7": "e7 dege7 1e7",
    "semicircles": "semicircles semicircle",
    "ddmm": "ddmm",
    "": "utc gmt wgs84 n e",
}
_SCALES = {"km": 1e3, "nmi": 1852.0, "ft": 0.3048, "rad": 180 / math.pi, "e7": 1e-7}
_SCALES |= {"khz": 1e3, "mhz": 1e6, "ghz": 1e9, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SCALES |= {"cm": 0.01, "mm": 1e-3, "e5": 1e-5, "e6": 1e-6, "semicircles": 180 / 2**31}
NO_BREAK_SPACE = "[\u00a0\u2007\u202f]"  # In an id, it is a space like any other.
_NOT_A_POSITION = re.compile("acc|vel|speed|err|std|sigma|force|delta|rate|^g$")
UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}


def _spaced(name: str) -> str:
    name = re.sub(r"([kMG])Hz", r" \1hz", name)
    return re.sub(r"(?<=[a-z])(?=[A-Z](?:[a-z]|[5-7])|[UMN]S$)", " ", name)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _spaced(name).lower())


@lru_cache(10_000)
def parse_name(name: str) -> tuple[str, str]:
    """A name's plain stem and its unit: 'Latitude_degrees' gives ('latitude', 'deg')."""
    spaced = _spaced(name)
    outside, *inside = re.split(r"[\[(]", spaced.lower(), maxsplit=1)
    words, unit = re.findall(r"[^\W_]+", outside), ""
    while len(words) > 1 and words[-1] in UNIT_OF:
        unit = UNIT_OF[words.pop()] or unit
    for word in re.findall(r"[^\W_]+", "".join(inside)):
        unit = unit or UNIT_OF.get(word, "")
    stem = "".join(words)
    return stem, unit or (UNIT_OF.get(stem, "") if len(stem) > 1 else "")


def unit_of_cell(cell: str) -> str:
    """The unit in a row of units: 'ft msl' gives 'ft', and the pattern 'hh:mm' none."""
    return "" if re.search(r"\w[:-]\w", cell) else parse_name(f"value ({cell})")[1]


def in_plain_units(values: Any, unit: str) -> Any:
    """In metres, seconds, degrees or hertz."""
    if unit == "ddmm":  # Degrees and minutes run together, as in NMEA.
        return (degrees := (abs(values) // 100) * (1 - 2 * (values < 0))) + (
            values - 100 * degrees
        ) / 60
    return values * _SCALES[unit] if unit in _SCALES else values


def with_roles(names: Sequence[str], *roles: str) -> list[str]:
    """The best name for each role, if every role has a different one; else none."""
    found = [name for role in roles for name in with_role(role, names)[:1]]
    return found if len(set(found)) == len(roles) else []


def with_role(role: str, names: Sequence[str]) -> list[str]:
    """The names that usually mean `role`, the most telling first."""
    known = _ROLES[role].split()
    stems = {name: parse_name(name)[0] for name in names}
    found = sorted((n for n in names if stems[n] in known), key=lambda n: known.index(stems[n]))
    if role in ("time", "latitude", "longitude", "frequency"):
        inside = {"time": "time|date|epoch|since", "frequency": "freq|doppler"}.get(role, role)
        found += [name for name in names if name not in found and re.search(inside, stems[name])]
    if role in ("latitude", "longitude", "angle"):  # Such as gps.lat, but not accel_lat.
        for name in names:
            words = [word for word in words_of(name) if word not in UNIT_OF] or [""]
            if (
                name not in found
                and words[-1] in known
                and not any(map(_NOT_A_POSITION.search, words))
            ):
                found.append(name)
    return found


def pairs_on_globe(names: Sequence[str]) -> list[list[str]]:
    """Each latitude with its longitude, the most telling first and those of an origin last."""
    longitudes, pairs = with_role("longitude", names), []
    for latitude in with_role("latitude", names):
        family = _family(latitude)
        kin = [name for name in longitudes if _family(name) == family and name != latitude]
        pairs += [[latitude, name] for name in kin[:1]]
    if (best := with_roles(names, "latitude", "longitude")) and all(
        best[0] not in p for p in pairs
    ):
        pairs.insert(0, best)
    return sorted(pairs, key=lambda pair: is_origin(pair[0]))


def _family(name: str) -> str:
    return re.sub("lat(itude?)?|longitude?|long?|lng", "", parse_name(name)[0])


def is_origin(name: str) -> bool:
    """Whether a coordinate is named as that of a fixed place, such as ref_lat or HOME.latitude."""
    return bool({"ref", "reference", "home", "origin"} & set(words_of(name)))


def has_position(names: Sequence[str]) -> bool:
    return bool(with_roles(names, "latitude", "longitude") or with_roles(names, "x", "y"))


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


def space_of(names: Sequence[str]) -> str | None:
    """Whether columns are a position: "plane" or "none", or None if their names do not tell.

    Axes are such as x and y, nose.x and nose.y, or Xpos and Ypos.
    """
    if all(re.fullmatch(r"(column_?)?\d+", name) for name in names):
        return None
    if len(names) not in (2, 3):
        return "none"
    pair = list(names[:2])
    if with_roles(pair, "latitude", "longitude"):  # As plain numbers, they are not in metres.
        return None
    first, second = (name.lower().replace("x", "y") for name in pair)
    return "plane" if with_roles(pair, "x", "y") or first == second else "none"
