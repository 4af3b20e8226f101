"""The files are made with sqlite3 and struct, from the two specifications."""

import io
import sqlite3
import struct
import zipfile
from contextlib import closing
from pathlib import Path

import polars as pl
import pyproj
import pytest
from packed import NOON, table_of

import trackkit as tk

PLACES = [(8 + k / 1e4, 47.0) for k in range(20)]
SCHEMA = """
    pragma application_id = 1196444487; pragma user_version = 10300;
    create table gpkg_spatial_ref_sys (srs_name text, srs_id integer primary key,
        organization text, organization_coordsys_id integer, definition text, description text);
    create table gpkg_contents (table_name text primary key, data_type text, identifier text,
        description text, last_change datetime, min_x double, min_y double, max_x double,
        max_y double, srs_id integer);
    create table gpkg_geometry_columns (table_name text, column_name text, geometry_type_name text,
        srs_id integer, z tinyint, m tinyint);
"""


def wkb(kind, points):
    flat = [value for point in points for value in point]
    counts = {1: [], 2: [len(points)], 3: [1, len(points)]}[kind % 1000]
    return struct.pack(f"<BI{len(counts)}I{len(flat)}d", 1, kind, *counts, *flat)


def geopackage(layers, epsg=4326, then=""):
    """Each layer has the SQL of its fields, and rows that begin with their WKB."""
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(SCHEMA)
        crs = epsg, epsg, pyproj.CRS(epsg).to_wkt("WKT1_GDAL")
        database.execute("insert into gpkg_spatial_ref_sys values ('', ?, 'EPSG', ?, ?, '')", crs)
        for name, (fields, rows) in layers.items():
            database.executescript(f"""
                create table {name} (fid integer primary key, geom geometry {fields});
                insert into gpkg_contents (table_name, data_type, srs_id)
                    values ('{name}', 'features', {epsg});
                insert into gpkg_geometry_columns
                    values ('{name}', 'geom', 'GEOMETRY', {epsg}, 2, 2);
            """)
            for shape, *cells in rows:
                blob = shape and b"GP\0\1" + struct.pack("<i", epsg) + shape
                marks = ", ?" * len(cells)
                database.execute(f"insert into {name} values (null, ? {marks})", [blob, *cells])
        database.executescript(then)
        return database.serialize()


def fixes(places=PLACES):
    stamps = (f"2024-05-18T12:00:{k:02}.000Z" for k in range(len(places)))
    return ", seen datetime", [
        (wkb(1, [p]), stamp) for p, stamp in zip(places, stamps, strict=True)
    ]


def shapefile(kind, shapes, fields, epsg=4326):
    """The bytes of each ending. `fields` has each one's texts."""

    def head(size):
        return struct.pack(">i20xi", 9994, size // 2) + struct.pack("<ii64x", 1000, kind)

    body = index = b""
    for number, shape in enumerate(shapes, 1):
        index += struct.pack(">ii", 50 + len(body) // 2, 2 + len(shape) // 2)
        body += struct.pack(">ii", number, 2 + len(shape) // 2) + struct.pack("<i", kind) + shape
    dbf = struct.pack(
        "<4BIHH20x", 3, 124, 5, 18, len(shapes), 33 + 32 * len(fields), 1 + 24 * len(fields)
    )
    dbf += b"".join(struct.pack("<11sc4xB15x", name.encode(), b"C", 24) for name in fields) + b"\r"
    for row in zip(*fields.values(), strict=True):
        dbf += b" " + b"".join(cell.encode().ljust(24) for cell in row)
    parts = {".shp": head(100 + len(body)) + body, ".shx": head(100 + len(index)) + index}
    return parts | {
        ".dbf": dbf,
        ".prj": pyproj.CRS(epsg).to_wkt("WKT1_ESRI").encode(),
        ".cpg": b"UTF-8",
    }


def points(places=PLACES, epsg=4326):
    fields = {
        "time": [f"2024-05-18 12:00:{k:02}" for k in range(20)],
        "vessel": ["Möwe", "Tern"] * 10,
    }
    return shapefile(1, [struct.pack("<2d", *place) for place in places], fields, epsg)


def measured_line(measures):
    flat = [value for place in PLACES for value in place]
    return struct.pack("<32x3i40d16x20d", 1, 20, 0, *flat, *measures)


def zipped(parts, stem="data/trip"):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for ending, data in parts.items():
            archive.writestr(stem + ending, data)
    return out.getvalue()


def seconds(track):
    return (track.t.astype("datetime64[s]").astype(int) - NOON).tolist()


def test_points_with_times_are_smoothed(cli):
    Path("trip.gpkg").write_bytes(geopackage({"trip": fixes()}))
    outcome = cli("smooth", "trip.gpkg", "--out", "out.csv")
    assert (outcome.status, outcome.err.count("arning")) == (0, 0)
    out = pl.read_csv("out.csv")
    assert out["time"][-1].startswith("2024-05-18T12:00:19")
    assert out["longitude"].to_list() == pytest.approx([x for x, _ in PLACES], abs=1e-6)
    step = pyproj.Geod(ellps="WGS84").inv(*PLACES[0], *PLACES[1])[2]
    assert out["speed"].median() == pytest.approx(step, rel=1e-3)


def test_the_zone_of_a_time_is_obeyed(read):
    rows = [(wkb(1, [PLACES[k]]), f"2024-05-18T1{4 + k}:00:0{k}+0{2 + k}:00") for k in range(3)]
    assert seconds(read(geopackage({"trip": (", seen datetime", rows)})).tracks[0]) == [0, 1, 2]


def test_a_time_with_no_zone_takes_the_users(read, capfd):
    rows = [(wkb(1, [PLACES[k]]), f"2024-05-18 14:00:0{k}") for k in range(3)]
    recording = read(geopackage({"trip": (", seen datetime", rows)}), time_zone="Europe/Berlin")
    assert seconds(recording.tracks[0]) == [0, 1, 2]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("epsg", "degrees"), [(4258, 1), (4269, 1), (32632, 0), (4807, 0)])
def test_only_places_in_degrees_are_on_the_globe(epsg, degrees):
    for data in (geopackage({"trip": fixes()}, epsg), zipped(points(epsg=epsg))):
        table = table_of(data)
        names = ["longitude", "latitude"] if degrees else ["x", "y"]
        assert table.frame[names].rows() == PLACES
        assert ["stay so as x and y" in note for note in table.notes] == [True] * (not degrees)


@pytest.mark.parametrize("unit", [1, 1000])
def test_m_is_the_time_of_a_line(read, unit):
    measures = [(NOON + 2 * k) * unit for k in range(20)]
    line = wkb(3002, [(*place, 500, m) for place, m in zip(PLACES, measures, strict=True)])
    packaged = geopackage({"trips": (", name text", [(line, "out"), (line, "back")])})
    shaped = shapefile(23, [measured_line(measures)] * 2, {"name": ["out", "back"]})
    for data in (packaged, zipped(shaped)):
        found = [(track.id, seconds(track)) for track in read(data).tracks]
        assert found == [(name, list(range(0, 40, 2))) for name in ("out", "back")]
    assert table_of(packaged).frame["altitude"].to_list() == [500] * 40


def test_other_m_is_a_time_only_if_the_user_says_so(read):
    data = zipped(shapefile(23, [measured_line(range(0, 60, 3))], {"time": ["2024-05-18 12:00"]}))
    assert read(data).tracks[0].t.tolist() == list(range(20))
    assert "--time measure" in read(data).notes[0]
    assert read(data, time="measure").tracks[0].t.tolist() == list(range(0, 60, 3))


def test_the_layer_with_times_is_read_and_all_else_is_counted():
    fields, rows = fixes()
    square = wkb(3, [(0, 0), (1, 0), (1, 1), (0, 0)])
    layers = {"roads": ("", [(wkb(2, PLACES * 3),)]), "zones": ("", [(square,)])}
    table = table_of(geopackage(layers | {"trip": (fields, [*rows, (None, None), (square, None)])}))
    assert table.frame["longitude", "latitude"].rows() == PLACES
    assert "read 'trip' (22 features), and not 'roads' (1 feature), 'zones'" in table.notes[0]
    assert "left out 2 features" in table.notes[1]
    assert len(table_of(geopackage(layers)).frame) == 60
    with pytest.raises(tk.TrackkitError, match="no points or lines; it has only 'zones'"):
        table_of(geopackage({"zones": layers["zones"]}))


def test_layers_of_one_kind_are_a_track_each(read):
    tracks = read(geopackage({"bus": fixes(), "tram": fixes(PLACES[:9])})).tracks
    assert [(track.id, len(track.t)) for track in tracks] == [("bus", 20), ("tram", 9)]


def test_a_view_is_never_run():
    view = """
        create view endless as with recursive n(fid) as (select 1 union all select fid + 1 from n)
            select fid from n;
        insert into gpkg_contents (table_name, data_type) values ('endless', 'attributes');
    """
    table = table_of(geopackage({"trip": fixes()}, then=view))
    assert len(table.frame) == 20
    assert "left out 1 view, such as 'endless'" in table.notes[0]


@pytest.mark.parametrize("lost", ["", ".shx"])
def test_a_zipped_shapefile_has_its_fields(read, lost):
    parts = {ending.upper(): data for ending, data in points().items() if ending != lost}
    found = [(track.id, seconds(track)) for track in read(zipped(parts)).tracks]
    assert found == [("Möwe", list(range(0, 20, 2))), ("Tern", list(range(1, 20, 2)))]


def test_a_shp_alone_says_what_is_missing():
    table = table_of(points()[".shp"])
    assert table.frame["longitude", "latitude"].rows() == PLACES
    assert "no .dbf" in table.notes[0]
    assert "no coordinate system" in table.notes[1]


def test_gdal_is_given_nothing_but_a_shapefile():
    other = b"<OGRVRTDataSource></OGRVRTDataSource>".ljust(200)
    with pytest.raises(tk.TrackkitError, match="no shapefile's header"):
        table_of(zipped(points() | {".shp": other}))


def test_files_that_are_cut_off_are_refused():
    with pytest.raises(tk.TrackkitError, match="is cut off"):
        table_of(points()[".shp"][:-9])
    with pytest.raises(tk.TrackkitError, match="a GeoPackage that cannot be read"):
        table_of(geopackage({"trip": fixes()})[:9000])
    with pytest.raises(tk.TrackkitError, match=r"has 20 shapes, and its .dbf 2 records"):
        table_of(zipped(points() | {".dbf": shapefile(1, [b""] * 2, {"a": "12"})[".dbf"]}))


def test_a_shapefile_is_held_to_the_limit_on_cells(monkeypatch):
    monkeypatch.setattr("trackkit._formats.building.MOST_COLUMNS", 2)
    with pytest.raises(tk.TrackkitError, match="more than the limit"):
        table_of(zipped(points()))


def test_a_shp_is_read_with_the_files_beside_it(tmp_path):
    for ending, data in points().items():
        (tmp_path / f"my trip!.v2{ending}").write_bytes(data)
    recording = tk.read(tmp_path / "my trip!.v2.shp")
    assert [track.id for track in recording.tracks] == ["Möwe", "Tern"]
    assert seconds(recording.tracks[0]) == list(range(0, 20, 2))
    assert not recording.notes


def test_sheet_names_a_layer():
    data = geopackage({"bus": fixes(), "tram": fixes(PLACES[:9])})
    assert len(table_of(data, sheet="tram").frame) == 9
    with pytest.raises(tk.TrackkitError, match=r"^unknown layer 'car'"):
        table_of(data, sheet="car")
