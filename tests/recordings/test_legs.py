import json
from pathlib import Path

import gpxpy
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import trackkit as tk
from trackkit.evaluation._scenario import Leg, Sensor, Truth
from trackkit.evaluation._simulation import World

DRIVE = [
    {"duration": 60},
    {"duration": 14, "turn_rate": -6.5},
    {"duration": 60},
    {"duration": 12, "speed": 0},
    {"duration": 50},
    {"duration": 10, "speed": 12},
    {"duration": 30},
    {"duration": 90, "turn_rate": 8},
    {"duration": 40},
    {"duration": 6, "turn_rate": 2.5},
    {"duration": 60},
]


def log(legs=DRIVE, seed=0):
    truth = Truth(velocity=[12.0, 0.0], legs=[Leg(**leg) for leg in legs])
    run = World(truth, Sensor(sigma=[1.0])).realise(seed, 0)
    times = np.datetime64("2024-05-18T09:00:00", "ms") + (1000 * run.t).astype("m8[ms]")
    return pl.DataFrame({"time": times, "lat": run.z[:, 1] / 110_574, "lon": run.z[:, 0] / 111_319})


@pytest.fixture(scope="module")
def drive():
    return tk.read(log()).smooth()


def test_each_leg_is_told_once_with_its_measures(drive):
    legs = drive.legs()
    assert legs.columns[:6] == ["start", "end", "kind", "course_change", "distance", "description"]
    assert legs["kind"].to_list() == [
        "straight",
        "turn",
        "straight",
        "stop",
        "straight",
        "turn",
        "straight",
    ]
    turns = legs.filter(kind="turn")
    assert_allclose(turns["course_change"], [91, -720], atol=4)
    assert_allclose(turns["radius"], 12 / np.radians([6.5, 8]), rtol=0.1)
    assert_allclose(turns["turn_rate"], [6.5, -8], rtol=0.1)
    assert_allclose(legs["course"][[0, 2]], [90, 181], atol=1.5)
    assert legs["duration"][3] == pytest.approx(50, abs=4)
    words = legs["description"]
    assert "east at 12 m/s" in words[0]
    assert words[1].startswith("right 9")
    assert ("slowing" in words[2], "speeding up" in words[4]) == (True, True)
    assert words[5].startswith("two left orbits")


def test_the_summary_opens_with_the_journey(drive):
    (journey,) = drive.summary()["journeys"]
    expected = {"distance": 12 * (432 - 61), "duration": 432, "moving": 382, "top_speed": 12}
    assert {name: journey[name] for name in expected} == pytest.approx(expected, rel=0.05)
    assert str(drive).startswith("Journey     4.4")
    assert str(drive).splitlines()[0].endswith("1 stop, 2 turns")


def test_straight_again_follows_only_a_turn(drive):
    for estimates in (drive, tk.read(log()).track()):
        words = ["", *estimates.events()["description"]]
        ended = [words[k - 1] for k, said in enumerate(words) if said == "straight again"]
        assert ended
        assert all("turn" in said for said in ended)


def test_detail_makes_the_story_finer_or_coarser():
    turns = [len(tk.read(log()).smooth(detail=d).legs().filter(kind="turn")) for d in (0.15, 1, 3)]
    assert turns == [1, 2, 3]


def test_a_gap_is_a_leg_and_a_climb_is_told():
    table = log([{"duration": 400}]).with_columns(altitude=2.0 * np.arange(401))
    legs = tk.read(pl.concat([table[:150], table[300:]]), altitude=True).smooth().legs()
    assert legs["kind"].to_list() == ["straight", "gap", "straight"]
    assert legs["distance"][1] == pytest.approx(151 * 12, rel=0.01)
    assert legs["description"][0].endswith("climbing 300")


def test_left_and_right_follow_the_columns_names():
    table = log().select("time", north=pl.col("lat") * 110_574, east=pl.col("lon") * 111_319)
    turns = tk.read(table, columns=["north", "east"]).smooth().legs().filter(kind="turn")
    assert turns["course_change"].max() == pytest.approx(91, abs=4)


@pytest.mark.filterwarnings("ignore:there are too few samples")
@settings(max_examples=10)
@given(st.integers(0, 99), st.integers(2, 433), st.sampled_from(["smooth", "track"]))
def test_legs_cover_the_record_end_to_end(seed, count, method):
    table = log(seed=seed).head(count)
    legs = getattr(tk.read(table), method)().legs()
    assert legs["start"][1:].to_list() == legs["end"][:-1].to_list()
    assert legs["duration"].sum() == count - 1
    assert legs["top_speed"].max() < 25


@pytest.mark.parametrize("piece", [230, 300])
def test_a_long_track_in_pieces_has_the_same_legs(monkeypatch, piece):
    recording = tk.read(log([{"duration": 400}, *DRIVE]))
    whole = recording.smooth().legs()
    monkeypatch.setattr("trackkit._motion.legs._PIECE", piece)
    pieced = recording.smooth().legs()
    assert pieced["kind"].to_list() == whole["kind"].to_list()
    assert_allclose(pieced["duration"], whole["duration"], atol=3)
    assert pieced["distance"].sum() == pytest.approx(whole["distance"].sum(), rel=0.002)


def test_the_command_writes_legs_as_a_table_and_as_a_map(cli, drive):
    log().write_csv("f.csv")
    for ending in ("csv", "parquet", "geojson", "gpx"):
        assert cli("smooth", "f.csv", "--legs", f"legs.{ending}").status == 0
    words = drive.legs()["description"].to_list()
    assert pl.read_csv("legs.csv")["description"].to_list() == words
    features = json.loads(Path("legs.geojson").read_text("utf-8"))["features"]
    assert sorted(f["properties"]["description"] for f in features) == sorted(words)
    gpx = gpxpy.parse(Path("legs.gpx").read_text("utf-8"))
    assert [point.name for point in gpx.waypoints] == [words[3]]
    assert gpx.length_2d() == pytest.approx(drive.legs()["distance"].sum(), rel=0.01)
    log().select("time", level="lat").write_csv("g.csv")
    assert cli("smooth", "g.csv", "--legs", "legs.csv").refused("position")


def test_a_real_bus_has_stops_and_a_receiver_at_rest_has_nothing_else(data):
    (bus,) = tk.read(data / "gps" / "limerick_bus_304.gpx").smooth().summary()["journeys"]
    assert 15 < bus["stops"] < 60
    assert bus["top_speed"] < 25
    rest = tk.read(data / "gps" / "signalk_gps.nmea").smooth()
    assert (rest.legs()["kind"].to_list(), len(rest.events())) == (["stop"], 0)
