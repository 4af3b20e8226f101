"""What is written: whole, and fit to be read again."""

import json
from pathlib import Path

import exports
import gpxpy
import numpy as np
import polars as pl
import pytest
import shapely
from exports import lines, table

import trackkit as tk

PAUSE = "</trkseg><trkseg>"


def paused_gpx():
    """Half of the drive comes 30 minutes later."""
    head, *points = exports.gpx().split("\n")
    later = [point.replace("T09:00", "T09:30") for point in points[20:]]
    mark = '<wpt lat="47" lon="8"><name>Home</name></wpt><trk>'
    return "\n".join([head.replace("<trk>", mark), *points[:20], PAUSE, *later])


def written(path):
    return gpxpy.parse(Path(path).read_text("utf-8"))


def heart_rates(document):
    points = (point for point, *_ in document.walk())
    return [e.text for p in points for group in p.extensions for e in group if e.tag.endswith("hr")]


def test_a_gpx_changes_only_in_its_places(cli):
    Path("in.gpx").write_text(paused_gpx())
    assert cli("smooth", "in.gpx", "-o", "out.gpx").status == 0
    before, after = written("in.gpx"), written("out.gpx")
    assert 0 < after.length_2d() < before.length_2d()
    del after.waypoints[1:]
    for document in (before, after):
        for point, *_ in document.walk():
            point.latitude = point.longitude = 0
    assert after.to_xml() == before.to_xml()


@pytest.mark.parametrize(
    ("command", "counts"), [(["smooth", "--every", 5], [4, 4]), (["segment", "--shape"], [2, 2])]
)
def test_a_pause_is_not_bridged(cli, command, counts):
    Path("in.gpx").write_text(paused_gpx())
    assert cli(*command, "in.gpx", "-o", "out.gpx").status == 0
    (track,) = (document := written("out.gpx")).tracks
    assert (track.name, [len(part.points) for part in track.segments]) == ("A & B", counts)
    assert heart_rates(document) == ["140"] * sum(counts)
    assert cli(*command, "in.gpx", "-o", "out.geojson").status == 0
    line = json.loads(Path("out.geojson").read_text())["features"][0]["geometry"]
    assert list(map(len, line["coordinates"])) == counts


@pytest.mark.parametrize("make", [exports.fit, lambda: exports.tcx().encode()])
def test_other_formats_bring_their_elevation_and_heart_rate(cli, make):
    Path("in").write_bytes(make())
    cli("smooth", "in", "-o", "out.gpx")
    assert heart_rates(written("out.gpx")) == ["140"] * 40
    assert tuple(written("out.gpx").get_elevation_extremes()) == (400, 400)


@pytest.mark.parametrize(
    ("name", "flags"),
    [("altitude_ft", ["--altitude"]), ("altitude_ft", []), ("alt", ["--unit", "alt=feet"])],
)
def test_feet_become_metres_in_gpx(cli, name, flags):
    Path("in.csv").write_text(lines("{iso},{lat},{lon},35003", head=f"time,lat,lon,{name}\n"))
    cli("smooth", "in.csv", *flags, "-o", "out.gpx")
    assert written("out.gpx").get_elevation_extremes().maximum == pytest.approx(10_669, abs=0.5)


def test_shape_alone_needs_no_knot_for_a_stop_but_keeps_the_far_end():
    along = np.r_[0:50, [50] * 60, 50:100, 100:20:-1] * 10.0
    xy = np.random.default_rng(0).normal(np.c_[along, 0 * along], 1)
    recording = tk.read(pl.DataFrame({"time": range(len(xy)), "x": xy[:, 0], "y": xy[:, 1]}))
    (line,) = recording.segment(shape=True, tolerance=10).results
    assert line.y[:, 0] == pytest.approx([0, 1000, 210], abs=4)
    assert len(recording.segment(tolerance=10)) > 4
    (line,) = recording.segment(shape=True, tolerance=2.5).results
    assert shapely.distance(shapely.points(xy), shapely.LineString(line.y)).max() <= 2.5


def test_keep_carries_the_other_columns_row_by_row(cli):
    given = table().with_columns(speed=pl.int_range(40), code=pl.lit("007"), note=pl.lit("=1+1"))
    given.reverse().write_csv("in.csv")
    cli("smooth", "in.csv", "--keep", "-o", "out.csv")
    found = pl.read_csv("out.csv", schema_overrides={"code": pl.String})
    assert found["input_speed", "code", "note"].rows() == [(k, "007", "'=1+1") for k in range(40)]


def test_geojson_is_cut_where_it_crosses_the_antimeridian(tmp_path):
    given = table().with_columns(lon=(pl.col("lon") + 351.998) % 360 - 180)
    tk.read(given).smooth().write(path := tmp_path / "out.geojson")
    east, west = json.loads(path.read_text())["features"][0]["geometry"]["coordinates"]
    assert (east[-1], west[0]) == ([180, west[0][1]], [-180, pytest.approx(47, abs=1e-4)])
    assert len(tk.read(path).t) == 40


@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet", "gpx", "geojson"])
def test_whatever_is_written_is_read_again(tmp_path, ending):
    bent = table().with_columns(pl.col("lat") + (pl.int_range(40) - 20).clip(0) / 1e4)
    recording = tk.read(pl.concat([bent.with_columns(id=pl.lit(name)) for name in ("=a", "b")]))
    estimates, path = recording.smooth(), tmp_path / f"out.{ending}"
    for result in (estimates, recording.segment(knots=4)):
        result.write(path)
        again, frame = tk.read(path), result.to_frame()
        assert [track.id for track in again.tracks] == ["=a", "b"]
        assert (np.concatenate([k.t for k in again.tracks]) == frame["time"].to_numpy()).all()
        values = np.vstack([track.values for track in again.tracks])
        assert values == pytest.approx(frame["latitude", "longitude"].to_numpy(), abs=1e-7)
    for name in ("events", "legs"):
        estimates.write(path, name)
        assert tk.read(path).geographic


def test_a_plain_channel_is_read_again_without_its_rate_and_error(cli):
    pl.DataFrame({"time": range(20), "depth": np.sin(range(20))}).write_csv("in.csv")
    Path("out.jsonl").write_text(cli("track", "in.csv", "--follow", "--json", "-o", "out.csv").out)
    assert tk.read("out.csv").columns == tk.read("out.jsonl").columns == ("depth",)


def test_several_files_are_a_track_each_unless_they_name_their_targets(cli):
    Path("ride.fit").write_bytes(exports.fit())
    Path("walk.gpx").write_text(exports.gpx())
    for day, rows in enumerate(table().with_columns(mmsi=7).iter_slices(20)):
        rows.write_csv(f"day{day}.csv")
    found = cli(
        "smooth", "ride.fit", "walk.gpx", "day0.csv", "day1.csv", "--json", "-o", "all.gpx"
    ).json
    assert [(each["id"], each["duration"]) for each in found["journeys"]] == [
        ("ride", 39),
        ("walk", 39),
        ("7", 39),
    ]
    assert len(heart_rates(written("all.gpx"))) == 80
    assert cli("smooth", "ride.fit", "walk.gpx", "-o", "walk.gpx").refused("overwrite")
    Path("other.csv").write_text("time,v\n0,1\n1,2\n")
    assert cli("smooth", "ride.fit", "other.csv").refused("other.csv", "does not go with ride.fit")


def test_a_long_table_is_written_in_parts_that_join_up(tmp_path, monkeypatch):
    from trackkit._formats.writers import tables as tables_out

    times = np.datetime64("2024-01-01") + np.array([0, 1000, 2000, 3000, 4500], "timedelta64[ms]")
    monkeypatch.setattr(tables_out, "_PART", 2)
    tables_out.write_table(tmp_path / "t.csv", pl.DataFrame({"time": times, "k": range(5)}))
    rows = [f"{time}Z,{k}" for k, time in enumerate(times)]
    assert (tmp_path / "t.csv").read_text().splitlines() == ["time,k", *rows]
