"""The built-in formats, in the order in which they are asked: the general ones last."""

from trackkit._formats.readers import (
    fit,
    flysight,
    geojson,
    geolife,
    gnsslogger,
    google,
    gpx,
    igc,
    json,
    kml,
    mot,
    nmea,
    owntracks,
    parquet,
    poses,
    rtklib,
    tcx,
    text,
    wav,
    xlsx,
)
from trackkit.hookspecs import hookimpl

BUILT_IN: dict[str, type] = {
    "parquet": parquet.Parquet,
    "wav": wav.Wav,
    "fit": fit.Fit,
    "xlsx": xlsx.Xlsx,
    "kml": kml.Kml,
    "gpx": gpx.Gpx,
    "tcx": tcx.Tcx,
    "geojson": geojson.GeoJson,
    "google": google.LocationHistory,
    "json": json.Json,
    "owntracks": owntracks.OwnTracks,
    "flysight": flysight.FlySight,
    "igc": igc.Igc,
    "rtklib": rtklib.Rtklib,
    "gnsslogger": gnsslogger.GnssLogger,
    "geolife": geolife.GeoLife,
    "deeplabcut": poses.DeepLabCut,
    "sleap": poses.Sleap,
    "mot": mot.MotChallenge,
    "nmea": nmea.Nmea,
    "csv": text.Delimited,
}


@hookimpl
def trackkit_readers() -> dict[str, type]:
    return BUILT_IN
