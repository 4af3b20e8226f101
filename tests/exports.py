"""One drive, east from 47° N 8° E at 10 m/s, as each device and program would write it."""

import io
import json
import struct
import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pymap3d
from samples import sentence

START = datetime(2024, 5, 18, 9)
UNIX, GPS = 1716022800, 1400058018  # The same moment, on two clocks.


def drive(count=40):
    """Each second's number, time, latitude and longitude."""
    east, north = np.random.default_rng(0).normal(0, 0.3, (2, count))
    longitude = 8 + (10 * np.arange(count) + east) / 76_056
    for k, place in enumerate(
        zip(47 + north / 111_171, (longitude + 180) % 360 - 180, strict=True)
    ):
        yield k, START + timedelta(seconds=k), *map(float, place)


def lines(form, count=40, head="", tail=""):
    """`form` may use k, t, iso, lat and lon, or be a function of the first four."""
    rows = (
        form(*row)
        if callable(form)
        else form.format(
            k=row[0], t=row[1], iso=f"{row[1]:%FT%TZ}", lat=f"{row[2]:.7f}", lon=f"{row[3]:.7f}"
        )
        for row in drive(count)
    )
    return head + "".join(f"{row}\n" for row in rows) + tail


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def table(count=40):
    return pl.DataFrame(list(drive(count)), ["k", "time", "lat", "lon"], orient="row").drop("k")


def gpx(count=40):
    point = '<trkpt lat="{lat}" lon="{lon}"><ele>4{k}</ele><time>{iso}</time><extensions>'
    point += "<g:TrackPointExtension><g:hr>140</g:hr></g:TrackPointExtension></extensions></trkpt>"
    root = (
        '<gpx version="1.1" creator="x" xmlns="http://www.topografix.com/GPX/1/1" xmlns:g="urn:g">'
    )
    return lines(
        point, count, f"{root}<trk><name>A &amp; B</name><trkseg>\n", "</trkseg></trk></gpx>"
    )


def tcx(count=40):
    point = "<Trackpoint><Time>{iso}</Time><Position><LatitudeDegrees>{lat}</LatitudeDegrees>"
    point += "<LongitudeDegrees>{lon}</LongitudeDegrees></Position><AltitudeMeters>400"
    point += "</AltitudeMeters><HeartRateBpm><Value>140</Value></HeartRateBpm></Trackpoint>"
    head = "<TrainingCenterDatabase><Activities><Activity><Id>Ride</Id><Lap><Track>"
    return lines(
        point, count, head, "</Track></Lap></Activity></Activities></TrainingCenterDatabase>"
    )


def kml(count=40):
    head = '<kml xmlns:gx="urn:gx"><Placemark><gx:Track>' + lines("<when>{iso}</when>", count)
    return lines(
        "<gx:coord>{lon} {lat} 400</gx:coord>", count, head, "</gx:Track></Placemark></kml>"
    )


def kml_points(count=40):
    mark = "<Placemark><TimeStamp><when>{iso}</when></TimeStamp><Point>"
    return lines(
        mark + "<coordinates>{lon},{lat}</coordinates></Point></Placemark>",
        count,
        "<kml>",
        "</kml>",
    )


def fit(count=40):
    """A definition of the record message, and then the records, with the protocol's checksum."""
    fields = bytes([253, 4, 0x86, 0, 4, 0x85, 1, 4, 0x85, 2, 2, 0x84, 3, 1, 2])
    body = struct.pack("<BBBHB", 0x40, 0, 0, 20, 5) + fields
    body += b"".join(
        struct.pack(
            "<BIiiHB", 0, UNIX - 631065600 + k, *(round(d * 2**31 / 180) for d in place), 4500, 140
        )
        for k, _, *place in drive(count)
    )
    data, crc = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body, 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return data + struct.pack("<H", crc)


def minutes(degrees, width, digits):
    return f"{int(abs(degrees)):0{width}}{abs(degrees) % 1 * 60 // 10**-digits:0{digits + 2}.0f}"


def igc(count=40):
    def fix(k, t, lat, lon):
        return f"B{t:%H%M%S}{minutes(lat, 2, 3)}N{minutes(lon, 3, 3)}{'EW'[lon < 0]}A0040000400"

    return lines(fix, count, "AXXX001\nHFDTEDATE:180524,01\n")


def nmea(count=40):
    def fix(k, t, lat, lon):
        north, east = minutes(lat, 2, 5), minutes(lon, 3, 5)
        place = f"{north[:4]}.{north[4:]},N,{east[:5]}.{east[5:]},{'EW'[lon < 0]}"
        date = sentence(f"GPZDA,{t:%H%M%S.00,%d,%m,%Y},00,00").strip()
        return sentence(f"GNGNS,{t:%H%M%S}.00,{place},AAN,12,0.9,400.0,46.9,,,V") + date

    return lines(fix, count)


def geojson(count=40):
    features = [
        {
            "type": "Feature",
            "properties": {"time": f"{t:%FT%TZ}", "speed": 10},
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
        }
        for _, t, lat, lon in drive(count)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def takeout(count=40):
    fixes = [
        {
            "timestampMs": str(1000 * (UNIX + k)),
            "latitudeE7": round(lat * 1e7),
            "longitudeE7": round(lon * 1e7),
            "activity": [{"type": "STILL"}] * 2,
        }
        for k, _, lat, lon in drive(count)
    ]
    return json.dumps({"locations": fixes}, indent=1)


def timeline(count=40):
    path = [
        {"point": f"{lat}°, {lon}°", "time": f"{t + timedelta(hours=2):%FT%T}.000+02:00"}
        for _, t, lat, lon in drive(count)
    ]
    return json.dumps(
        {"semanticSegments": [{"timelinePath": path[:9]}, {"timelinePath": path[9:]}]}
    )


def workbook(count=40):
    table(count).write_excel(out := io.BytesIO(), position="A3")
    return out.getvalue()


def geoparquet(count=40):
    points = [struct.pack("<BIdd", 1, 1, lon, lat) for _, _, lat, lon in drive(count)]
    geo = json.dumps({"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"}}})
    frame = table(count).select("time", speed=10.0, shape=pl.Series(points))
    frame.write_parquet(out := io.BytesIO(), metadata={"geo": geo})
    return out.getvalue()


def rtklib(count=40):
    def fix(k, t, lat, lon):
        return (
            f"{t + timedelta(seconds=18):%Y/%m/%d %T}.000 {lat:14.9f} {lon:14.9f} 400.0 1 0.3 0.3"
        )

    return lines(
        fix, count, "% program\n%  GPST  latitude(deg) longitude(deg) height(m) Q sdn(m) sde(m)\n"
    )


def rtklib_ecef(count=40):
    def fix(k, t, lat, lon):
        return ",".join(
            map(str, [*divmod(GPS + k, 604800), *pymap3d.geodetic2ecef(lat, lon, 400), 1])
        )

    return lines(fix, count, "%  GPST , x-ecef(m), y-ecef(m), z-ecef(m), Q\n")


def gnsslogger(count=40):
    def fix(k, t, lat, lon):
        return (
            f"Raw,{k},3\nFix,GPS,{lat},{lon},{UNIX + k}000,{k}"
            + f"\nFix,NLP,46,7,{UNIX + k}000,{k}" * (k == 3)
        )

    head = "# Raw,TimeNanos,Svid\n# Fix,Provider,LatitudeDegrees,LongitudeDegrees,"
    head += "UnixTimeMillis,elapsedRealtimeNanos\n"
    return lines(fix, count, head)


def geolife(count=40):
    head = (
        "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8\n0\n"
    )
    return lines(
        lambda k, t, lat, lon: f"{lat},{lon},0,1312,{45430.375 + k / 86400:.10f},{t:%F,%T}",
        count,
        head,
    )


def dlc(count=120):
    """The nose goes right at 2 a frame. For ten frames the detector is lost, and says so."""
    rng, head = (
        np.random.default_rng(0),
        "scorer" + ",net" * 6 + "\nbodyparts" + ",nose" * 3 + ",tail" * 3,
    )

    def frame(k, *_):
        x, y = rng.normal([100 + 2 * k, 200], 1)
        nose = (
            f"{rng.uniform(0, 600)},{rng.uniform(0, 400)},0.01" if 50 <= k < 60 else f"{x},{y},0.99"
        )
        return f"{k},{nose},{x - 40},{y + 10},0.98"

    return lines(frame, count, head + "\ncoords" + ",x,y,likelihood" * 2 + "\n")


def sleap(count=40):
    def frame(k, t, lat, lon):
        return (
            f"track_0,{2 * k},0.9,{lon * 1e4},{lat * 1e4},1.02\ntrack_1,{2 * k},0.9,{k % 2},{k},0.9"
        )

    return lines(frame, count, "track,frame_idx,instance.score,nose.x,nose.y,nose.score\n")


DRIVES = {
    "gpx": gpx,
    "tcx": tcx,
    "kml": kml,
    "kml points": kml_points,
    "kmz": lambda count=40: zipped(**{"doc.kml": kml(count), "icon.png": "x"}),
    "fit": fit,
    "zipped fit": lambda count=40: zipped(ride=fit(count)),
    "igc": igc,
    "nmea": nmea,
    "geojson": geojson,
    "takeout": takeout,
    "timeline": timeline,
    "json": lambda count=40: json.dumps(
        {"device": "a", "data": json.loads(table(count).write_json())}
    ),
    "json lines": lambda count=40: table(count).write_ndjson(),
    "json columns": lambda count=40: json.dumps(table(count).to_dict(as_series=False), default=str),
    "xlsx": workbook,
    "geoparquet": geoparquet,
    "rtklib": rtklib,
    "rtklib ecef": rtklib_ecef,
    "gnsslogger": gnsslogger,
    "geolife": geolife,
}
