import json
import subprocess
import sys
from pathlib import Path

import gpxpy
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import turning_path
from pymap3d import vincenty
from samples import gga, gpx, rmc

import trackkit as tk

HOSTILE = ["=SUM(A1)", "<script>alert(1)</script>", "$x^{$"]


def fleet(names, count=300):
    t, truth = turning_path(count)
    z = truth + np.random.default_rng(0).normal(0, 10, truth.shape)
    one = {
        "timestamp": 1.7e9 + t,
        "lat": z[:, 1] / 110_574,
        "lon": (z[:, 0] / 111_320 + 359.95) % 360 - 180,
    }
    return pl.concat([pl.DataFrame(one | {"MMSI": name}) for name in names]).sort(
        "timestamp", maintain_order=True
    )


def test_many_tracks_equal_each_alone_and_a_broken_one_is_reported(cli):
    empty = fleet(["void"], 3).with_columns(lat=pl.lit(None, float))
    pl.concat([fleet(["007", "3946e4"]), fleet(["short"], 1), empty]).write_csv("many.csv")
    fleet(["007"]).write_csv("one.csv")
    found = cli("track", "many.csv", "--out", "many.parquet", "--jobs", 2, "--json").json
    assert (found["tracks"], found["skipped"]) == (
        4,
        [{"id": "void", "reason": "it has no values"}],
    )
    assert cli("track", "one.csv", "--out", "one.parquet").status == 0
    many = pl.read_parquet("many.parquet")
    assert many.filter(id="007").equals(pl.read_parquet("one.parquet"))
    assert many.columns[:7] == [
        "time",
        "id",
        "latitude",
        "longitude",
        "speed",
        "course",
        "position_std",
    ]
    assert (len(many), many["time"].dtype) == (601, pl.Datetime)
    assert_allclose(
        many.filter(id="007")[30:95].select("speed", "course").mean().row(0), [100, 90], atol=0.5
    )


def test_maps_hold_the_path_and_its_events(cli):
    fleet(["a & b"]).write_csv("f.csv")
    for name in ("o.gpx", "o.geojson", "o.csv"):
        assert cli("smooth", "f.csv", "--out", name).status == 0
    table, document = pl.read_csv("o.csv"), gpxpy.parse(Path("o.gpx").read_text("utf-8"))
    assert_allclose(
        [p.latitude for p in document.tracks[0].segments[0].points], table["latitude"], atol=1e-8
    )
    assert (document.tracks[0].name, document.waypoints[1].name) == ("a & b", "straight again")
    line, *points = json.loads(Path("o.geojson").read_text())["features"]
    assert len(line["geometry"]["coordinates"]) == 2  # It is cut at the antimeridian.
    assert points[0]["properties"]["onset"] == "2023-11-14T22:15:00Z"


def test_text_from_the_input_stays_text(cli):
    fleet(HOSTILE).write_csv("f.csv")
    assert (
        cli("track", "f.csv", "--out", "o.csv", "--events", "e.csv", "--report", "r.html").status
        == 0
    )
    for name in ("o.csv", "e.csv"):
        assert set(pl.read_csv(name)["id"]) == {"'=SUM(A1)", *HOSTILE[1:]}
    page = Path("r.html").read_text("utf-8")
    assert HOSTILE[1] not in page
    assert "&lt;script&gt;" in page
    Path("g.csv").write_text("t,=A1+$x^{$\n" + "".join(f"{k},{k % 3}\n" for k in range(20)))
    assert cli("smooth", "g.csv", "--out", "o.csv", "--report", "r.html").status == 0
    assert pl.read_csv("o.csv").columns[1] == "'=A1+$x^{$"


def test_altitude_has_its_own_noise_and_its_own_outliers(cli):
    height = 1000 + 5.0 * np.arange(300) + np.random.default_rng(1).normal(0, 100, 300)
    height[40] = 30_000
    fleet(["a"]).with_columns(altitude=height).write_csv("f.csv")
    assert cli("smooth", "f.csv", "--altitude", "--out", "o.csv").status == 0
    table = pl.read_csv("o.csv")
    assert (table["altitude_outlier"].arg_true().to_list(), table["outlier"].any()) == ([40], False)
    assert_allclose(table["altitude_rate"][5:], 5, atol=1)
    assert table["position_std"].max() < table["altitude_std"].max()


def test_range_and_bearing_are_placed_about_the_sensor(cli):
    t, rng = np.arange(200.0), np.random.default_rng(0)
    east, north = 100 * t - 10_000, np.full(200, 40_000)
    distance, bearing = np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360
    pl.DataFrame(
        {"t": t, "Range (km)": rng.normal(distance, 10) / 1e3, "azimuth": rng.normal(bearing, 0.2)}
    ).write_csv("f.csv")
    assert cli("smooth", "f.csv", "--out", "plane.csv").status == 0
    assert (
        cli("smooth", "f.csv", "--sensor", "60,10", "--out", "globe.csv", "--plot", "p.png").status
        == 0
    )
    assert_allclose(pl.read_csv("plane.csv").select("east", "north"), np.c_[east, north], atol=60)
    middle = pl.read_csv("globe.csv").row(150, named=True)
    assert_allclose(
        [middle["latitude"], middle["longitude"]],
        vincenty.vreckon(60, 10, distance[150], bearing[150]),
        atol=1e-3,
    )
    assert middle["speed"] == pytest.approx(100, abs=1)


def test_a_followed_file_equals_the_tracked_one_given_the_model(cli):
    fleet(["a", "b"]).write_csv("f.csv")
    tk.FittedModel("cv", 2, sigma=10, q=0.1, dt=1).save("m.toml")
    expected = cli("track", "f.csv", "--model", "m.toml", "--out", "whole.csv", "--json").json
    assert (
        cli(
            "track",
            "f.csv",
            "--model",
            "m.toml",
            "--follow",
            "--out",
            "live.csv",
            "--events",
            "e.csv",
        ).status
        == 0
    )
    whole, live = pl.read_csv("whole.csv"), pl.read_csv("live.csv").sort("id", maintain_order=True)
    assert live["time"].equals(whole["time"])
    assert_allclose(live.select("latitude", "speed"), whole.select("latitude", "speed"))
    assert sorted(pl.read_csv("e.csv")["onset"]) == sorted(
        d["onset"] for d in expected["detections"]
    )


@pytest.mark.parametrize("form", ["csv", "nmea"])
def test_a_stream_is_answered_line_by_line(form):
    if form == "csv":
        lines = [
            "time,x\n0,0\n",
            "1,2\n",
            "oops,3\n-99,9\n2,4\n",
            *(f"{k},{2 * k}\n" for k in range(3, 12)),
        ]
    else:
        lines = [
            gga(f"2359{55 + k}" if k < 5 else f"00000{k - 5}", 30 + k / 100) for k in range(12)
        ]
    command = [sys.executable, "-m", "trackkit", "track", "-", "--follow", "--json"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as running:
        for line in lines:
            running.stdin.write(line)
            running.stdin.flush()
            row = json.loads(running.stdout.readline())
        running.stdin.close()
    assert running.returncode == 0
    assert row.get("x_rate", row.get("speed")) == pytest.approx(
        2 if form == "csv" else 18.5, abs=0.1
    )


def test_standard_input_is_read_like_a_file(process):
    found = process("-m", "trackkit", "track", "-", "--json", stdin=gpx("a").encode())
    assert found.json["samples"] == 6


SEEDS = [
    "time,x,y\n" + "".join(f"{k},{k * 1.5},{k % 4}\n" for k in range(12)),
    "id;Date;lat;lon\n" + "".join(f"a;{13 + k}/01/2024 10:00;50,{k}5;4,5\n" for k in range(9)),
    "".join(f"{58000 + k / 1e4} {437e6 - k**3}\n" for k in range(9)),
    "".join(gga(f"12000{k}", 30 + k / 100) + rmc(f"12000{k}", "010124") for k in range(6)),
    gpx("a", "b"),
]
SCRAPS = [
    *',;"\n\r\t -.:#<>&\0é',
    "",
    "1e999",
    "1e300",
    "-1e-300",
    "9" * 30,
    "nan",
    "2024-13-45",
    "time",
    "\n\n",
]


@settings(max_examples=150)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(SCRAPS)), max_size=4),
    st.sampled_from(["track", "track --follow", "smooth", "segment", "locate --wave-speed air"]),
)
def test_no_damage_to_a_file_gives_a_traceback(cli, text, edits, command):
    for place, length, scrap in edits:
        at = int(place * len(text))
        text = text[:at] + scrap + text[at + length :]
    Path("f").write_bytes(text.encode())
    outcome = cli(
        *command.split(), "f", "--out", "o.csv", *["--threshold", 20] * command.startswith("track")
    )
    assert outcome.status in (0, 2)
    assert "raised" not in outcome.err


@given(
    st.binary(max_size=200),
    st.sampled_from([b"", b"PAR1", b"\x1f\x8b", b"RIFF0000WAVE", b"\xff\xfe"]),
)
def test_no_bytes_give_a_traceback(cli, content, magic):
    Path("f").write_bytes(magic + content)
    assert {cli("segment", "f").status, cli("locate", "f", "--wave-speed", "air").status} <= {0, 2}


def test_every_real_recording_runs_with_no_options(cli, data):
    commands = {"adsb": "track", "gps": "track", "changepoint": "smooth", "waveforms": "segment"}
    for folder, command in commands.items():
        for path in (p for p in (data / folder).iterdir() if p.suffix != ".json"):
            outcome = cli(command, path)
            assert (
                outcome.refused("times do not advance")
                if "Mojstrovka" in path.name
                else outcome.status == 0
            )


def test_the_solent_has_its_vessels_and_its_wild_fix(cli, data, monkeypatch):
    monkeypatch.setenv("TRACKKIT_THREADS", "2")
    found = cli("track", next((data / "ais").iterdir()), "--out", "o.csv", "--json").json
    table = pl.read_csv("o.csv")
    assert (found["tracks"], table["id"].n_unique(), len(table)) == (91, 91, found["samples"])
    assert table.filter(id=245188000, time="2016-01-12T13:41:20.973Z")["outlier"].item()
    assert table["longitude"].max() < 0
    assert table["latitude"].max() < 50.9


def test_each_followed_target_counts_its_own_rows(cli):
    Path("f.csv").write_text("id,x\nA,0\nB,100\nA,1\nB,101\nA,2\nB,102\n")
    assert cli("track", "f.csv", "--follow", "--out", "live.csv").status == 0
    assert pl.read_csv("live.csv")["time"].to_list() == [0, 0, 1, 1, 2, 2]
