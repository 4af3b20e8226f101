"""Known formats that are not read, so that none of them is taken for a table."""

import re

from trackkit._formats.archives import members
from trackkit._formats.content import Content
from trackkit._formats.text.markup import root_of

_UNPACK, _EXPORT = "unpack it first", "export it as CSV"
_SIGNATURES = [
    (rb"\x89HDF", "HDF5", "export it as CSV, as DeepLabCut and SLEAP can"),
    (rb"CDF[\x01\x02\x05]", "NetCDF", _EXPORT),
    (rb"MATLAB \d\.\d", "a MATLAB file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy array", "load it, and give it to trackkit.smooth"),
    (rb"\x80[\x02-\x05]", "a Python pickle", _EXPORT),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "save it as Parquet"),
    (rb"SQLite format 3", "an SQLite database or a GeoPackage", "export it as CSV or GeoJSON"),
    (rb"\x00\x00\x27\x0a", "a shapefile", "export it as GeoJSON"),
    (rb"fgb\x03", "FlatGeobuf", "export it as GeoJSON"),
    (rb"\xd0\xcf\x11\xe0", "an xls workbook, or one with a password", "save it as xlsx or CSV"),
    (rb"ULog\x01\x12\x35", "a PX4 ULog", "convert it with ulog2csv"),
    (rb"\xa3\x95\x80|FMT, ?128,", "an ArduPilot log", "export its GPS messages as CSV"),
    (rb"#ROSBAG|\x89MCAP", "a ROS bag or MCAP", "export a topic as CSV"),
    (rb"\xb5\x62", "u-blox UBX with no NMEA in it", "convert it to NMEA"),
    (rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a.{4}\x4d\x3c", "a packet capture", "decode it first"),
    (rb"LASF[\x00-\x1f]", "a LAS point cloud", "a track is needed"),
    (rb"%PDF-|\{\\rtf", "a PDF or RTF document", "a table is needed"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*", "an image", "a table is needed"),
    (rb".{4}ftyp|\x1a\x45\xdf\xa3", "an MP4 or Matroska video", "extract its track or its sound"),
    (rb"ID3[\x02-\x04]|\xff[\xfb\xf3]|fLaC|OggS\x00", "MP3, FLAC or Ogg sound", "save it as WAV"),
    (rb"RIFF", "a RIFF container, but no WAV", "save its sound as WAV"),
    (rb"BZh[1-9]1AY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with zstd", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
]
_TEXTS = [
    (
        r".{60}(C?RINEX VERS|COMPACT RINEX)",
        "RINEX, which holds no positions",
        "solve it, as with RTKLIB",
    ),
    (r"#[a-d][PV]\d{4} .*\n##", "an SP3 orbit file", _EXPORT),
    (r"(.*\n)?1 \d{5}[UCS] .{60}\n2 \d{5} ", "two-line elements", "propagate them to positions"),
    (r"(?s:.*?)\$FLYS\b", "FlySight's, with its cells out of place", "use the device's own file"),
    (r"FileType=text/acmi", "a Tacview recording", _EXPORT),
    (r"\s*(WEBVTT|1\n\d\d:\d\d:\d\d,\d+ -->)", "subtitles", "extract the track as CSV"),
    (r"(MSG,\d,.*\n){2}", "a BaseStation feed", "keep its positions, under a header"),
    (r"\s*0\n\s*SECTION\n", "a DXF drawing", _EXPORT),
    (r"\s*(MULTI)?(LINESTRING|POLYGON) ?[ZM(]", "WKT", "export it as GeoJSON"),
    (r"(%YAML|---\n\s*(- )?\w+:)", "YAML", "save it as JSON or CSV"),
    (r"""(?s:.*?)(\n\s*["']\w+["']\s*:.*){3}""", "like JSON, but not valid", "mend its start"),
    (r"ply\nformat ", "a PLY mesh", "a track is needed"),
]


def foreign(content: Content) -> str | None:
    """The name of the format and what to do about it, if it is a known one that is not read."""
    found = [row for row in _SIGNATURES if re.match(row[0], content.data[:300], re.DOTALL)]
    others = [row for row in _TEXTS if re.match(row[0], content.head[:2000])]
    for _, name, advice in (*found, *others):
        return f"it is {name}; {advice}"
    if root := root_of(content):
        name = "HTML" if root.lower() in ("html", "table") else f"XML whose root is <{root[:40]}>"
        return f"it is {name}, not GPX, TCX or KML"
    names = members(content.data)
    if "content.xml" in names or "[Content_Types].xml" in names:
        return "it is an OpenDocument or Office file, but no xlsx; save it as xlsx or CSV"
    if names:
        return f"it is a zip archive of {', '.join(names[:3])[:120]}; {_UNPACK}"
    return None
