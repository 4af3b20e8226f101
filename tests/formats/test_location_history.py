"""Location histories and maps' formats: all that they hold is read, or else counted."""

import io
import json
import struct

import exports
import numpy as np
import polars as pl
import pytest
from exports import START, UNIX
from fitdecode.utils import compute_crc
from numpy.testing import assert_allclose

import trackkit as tk


def at(minute):
    return f"2024-05-18T09:{minute:02}:00Z"


def minutes(recording):
    return ((recording.t - np.datetime64(START)) / np.timedelta64(60, "s")).tolist()


def e7(minute, **more):
    return {"latE7": 470_000_000 + 9000 * minute, "lngE7": 80_000_000} | more


def test_a_phones_paths_and_raw_signals_are_both_read(read):
    path = [{"point": f"47.0{k}°, 8.0°", "time": at(k)} for k in (5, 6, 7)]
    stay = {"topCandidate": {"placeLocation": {"latLng": "47.1°, 8.0°"}}}
    raw = [{"position": {"LatLng": f"47.0{k}°, 8.0°", "timestamp": at(k)}} for k in (1, 2, 5)]
    segments = [{"timelinePath": path}, {"startTime": at(8), "endTime": at(9), "visit": stay}]
    scan = {"wifiScan": {"deliveryTime": at(3)}}
    recording = read(json.dumps({"semanticSegments": segments, "rawSignals": [*raw, scan]}))
    assert minutes(recording) == [1, 2, 5, 6, 7]
    assert recording.notes == ("left out 1 visit and 1 repeated fix, beside the fixes",)


def test_the_points_of_takeouts_visits_and_trips_are_read_alike(read):
    def path(*own):
        return {"simplifiedRawPath": {"points": [e7(k, timestamp=at(k)) for k in own]}}

    trip = path(0, 1) | {"waypointPath": {"waypoints": [e7(0), e7(1)]}}
    month = [{"activitySegment": trip}, {"placeVisit": path(2, 3, 4)}]
    recording = read(json.dumps({"timelineObjects": month}))
    assert minutes(recording) == [0, 1, 2, 3, 4]
    assert "2 untimed points" in recording.notes[0]


def test_visits_and_trips_serve_where_there_are_no_fixes(read):
    stay = {"topCandidate": {"placeLocation": "geo:47.0,8.0"}}
    trip = {"start": "geo:47.001,8.0", "end": "geo:47.05,8.0"}
    phone = [
        {"startTime": at(0), "endTime": at(10), "visit": stay},
        {"startTime": at(11), "endTime": at(20), "activity": trip},
    ]
    assert minutes(read(json.dumps(phone))) == [0, 10, 11, 20]
    span = {"startTimestampMs": f"{UNIX}000", "endTimestampMs": f"{UNIX + 600}000"}
    month = read(
        json.dumps({"timelineObjects": [{"placeVisit": {"location": e7(0), "duration": span}}]})
    )
    assert minutes(month) == [0, 10]
    assert "the ends of 1 visit" in month.notes[0]


def test_a_phones_path_may_count_minutes_and_edits_hold_fixes(read):
    path = [{"point": "geo:47,8", "durationMinutesOffsetFromStartTime": k} for k in ("0", 4)]
    assert minutes(read(json.dumps([{"startTime": at(2), "timelinePath": path}]))) == [2, 6]
    fixes = [{"point": e7(k), "timestamp": at(k), "accuracyMm": 9000} for k in (1, 2)]
    edits = [{"rawSignal": {"signal": {"position": fix}}} for fix in fixes]
    assert minutes(read(json.dumps({"timelineEdits": edits}))) == [1, 2]


def test_takeouts_numbers_may_have_lost_their_sign(read):
    fix = {"latitudeE7": 2**32 - 335_000_000, "longitudeE7": 2**32 - 706_000_000}
    records = [fix | {"timestamp": at(0)}, {"timestamp": at(1)}, fix | {"timestamp": at(2)}]
    recording = read(json.dumps({"locations": records}))
    assert_allclose(recording.tracks[0].values, [[-33.5, -70.6]] * 2)
    assert "1 placeless record" in recording.notes[0]


def test_a_commute_is_not_taken_for_several_targets(read):
    records = [
        {"latitudeE7": 470_000_000 + k % 2 * 400_000 + k, "longitudeE7": 80_000_000 + k * k}
        | {"timestampMs": 1000 * (UNIX + 40_000 * k)}
        for k in range(40)
    ]
    assert read(json.dumps({"locations": records})).notes == ()


def kml(points, length):
    mark = "<Placemark><TimeStamp><when>{}</when></TimeStamp><Point><coordinates>8,47"
    marks = (mark.format(at(k)) + "</coordinates></Point></Placemark>" for k in range(points))
    line = " ".join(f"8,47.{k:03}" for k in range(length))
    line = f"<Placemark><LineString><coordinates>{line}</coordinates></LineString></Placemark>"
    return f"<kml>{''.join(marks)}{line}</kml>"


def test_kml_gives_its_lines_or_its_points_and_counts_the_others(read):
    assert len((lines := read(kml(4, 50))).t) == 50
    assert lines.notes[0] == "left out 4 points, beside the lines"
    assert minutes(points := read(kml(4, 4))) == [0, 1, 2, 3]
    assert points.notes[0] == "left out 1 line, beside the points with times"


PATH = [[8, 47 + k / 100] for k in range(5)]
TIMES = list(map(at, range(5)))


def test_moving_features_have_their_times(read):
    line = {"type": "LineString", "coordinates": PATH}
    feature = {"type": "Feature", "geometry": line, "properties": {"datetimes": TIMES}}
    moving = {"type": "MovingPoint", "coordinates": PATH, "datetimes": TIMES}
    for document in (feature, {"type": "Feature", "temporalGeometry": moving}):
        assert minutes(read(json.dumps(document))) == [0, 1, 2, 3, 4]
    short = feature | {"properties": {"datetimes": TIMES[1:]}}
    others = [{"type": "Point", "coordinates": PATH[0]}, {"type": "Polygon", "coordinates": [PATH]}]
    notes = read(json.dumps({"type": "FeatureCollection", "features": [short, *others]})).notes
    assert notes[0] == "left out 1 point and 1 other shape, beside the lines"
    assert "the times of 1 line" in notes[1]


def fit_on_its_own_clock(correlated):
    body = struct.pack("<BBBHB", 0x40, 0, 0, 20, 3) + bytes([253, 4, 0x86, 0, 4, 0x85, 1, 4, 0x85])
    body += b"".join(struct.pack("<BIii", 0, 100 + 60 * k, 2**29 + k, 2**27) for k in range(3))
    if correlated:
        body += struct.pack("<BBBHB", 0x41, 0, 0, 162, 2) + bytes([253, 4, 0x86, 1, 4, 0x86])
        body += struct.pack("<BII", 1, UNIX - 631065600, 40)
    data = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def test_fit_relates_its_own_clock_to_dates(read):
    assert minutes(read(fit_on_its_own_clock(True))) == [1, 2, 3]
    assert read(fit_on_its_own_clock(False)).t.tolist() == [100, 160, 220]


def test_only_a_broken_fit_is_called_damaged(read):
    assert "damaged" in read(exports.fit()[:-30]).notes[0]
    assert "what follows the end" in read(exports.fit() + b"\xff" * 99).notes[0]


POINTS = [struct.pack("<BIdd", 1, 1, *place) for place in PATH]


def geoparquet(shapes, **column):
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"} | column}}
    pl.DataFrame({"shape": shapes}).write_parquet(
        out := io.BytesIO(), metadata={"geo": json.dumps(geo)}
    )
    return out.getvalue()


@pytest.mark.parametrize("kind", ["GeographicCRS", "ProjectedCRS"])
def test_a_reference_system_with_heights_is_judged_by_its_horizontal_part(read, kind):
    compound = {"type": "CompoundCRS", "components": [{"type": kind}, {"type": "VerticalCRS"}]}
    for crs in (compound, {"type": "BoundCRS", "source_crs": compound}):
        assert read(geoparquet(POINTS, crs=crs)).geographic == (kind == "GeographicCRS")


def test_geoparquet_may_hold_several_lines_in_a_row_or_other_shapes(read):
    line = struct.pack("<BII10d", 1, 2, 5, *np.ravel(PATH))
    both, ring = struct.pack("<BII", 1, 5, 2) + 2 * line, struct.pack("<BII", 1, 3, 0)
    recording = read(geoparquet([both, ring]))
    assert recording.tracks[0].values[:, ::-1].tolist() == 2 * PATH
    assert "1 other shape" in recording.notes[0]
    native = [[{"x": float(x), "y": y} for x, y in PATH]]
    assert (
        read(geoparquet(native, encoding="linestring")).tracks[0].values[:, ::-1].tolist() == PATH
    )
    with pytest.raises(tk.TrackkitError, match="polygons"):
        read(geoparquet([native], encoding="polygon"))


@pytest.mark.parametrize(("crs", "degrees"), [(b"", True), (b"srid:32632", False)])
def test_parquets_own_geometry_type_is_read(read, crs, degrees):
    pl.DataFrame({"shape": POINTS}).write_parquet(out := io.BytesIO())
    data = out.getvalue()
    # In Thrift: the field logicalType after the column's name, as GEOMETRY with its crs.
    kind = b"\x6c\x0c\x22\x18" + bytes([len(crs)]) + crs + b"\0\0"
    typed = data[:-8].replace(b"\x18\x05shape\0", b"\x18\x05shape" + kind + b"\0", 1)
    assert len(typed) == len(data) - 8 + len(kind)
    length = int.from_bytes(data[-8:-4], "little") + len(kind)
    recording = read(typed + struct.pack("<I4s", length, b"PAR1"))
    assert (recording.geographic, len(recording.t)) == (degrees, 5)


def test_what_geopandas_writes_is_read(read):
    geopandas = pytest.importorskip("geopandas")
    pytest.importorskip("pyarrow")
    shapes = geopandas.points_from_xy(*np.transpose(PATH), crs=4326)
    geopandas.GeoDataFrame({"time": TIMES}, geometry=shapes).to_parquet(out := io.BytesIO())
    recording = read(out.getvalue())
    assert minutes(recording) == [0, 1, 2, 3, 4]
    assert recording.tracks[0].values[:, ::-1].tolist() == PATH
