import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from oracles import turning_path

import trackkit as tk


@pytest.fixture
def flight(tmp_path):
    t, truth = turning_path()
    z = truth + np.random.default_rng(0).normal(0, 10, truth.shape)
    pl.DataFrame({"time": t, "x": z[:, 0], "y": z[:, 1]}).write_csv(tmp_path / "flight.csv")
    return t, z


def test_the_outputs_hold_what_the_library_finds(cli, flight):
    found = cli(
        "track", "flight.csv", "--out", "o.csv", "--events", "e.csv", "--plot", "p.png", "--json"
    )
    expected, table = tk.track(flight[1], flight[0]), pl.read_csv("o.csv")
    assert table.columns[:7] == ["time", "x", "x_rate", "x_std", "y", "y_rate", "y_std"]
    assert_allclose(table.select("x", "y"), expected.position)
    assert (found.json["samples"], found.json["tracks"]) == (300, 1)
    assert [d["alarm"] for d in found.json["detections"]] == [d.index for d in expected.detections]
    assert pl.read_csv("e.csv")["onset"].to_list() == [d.onset for d in expected.detections]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_printed_options_give_the_track_again_within_its_error(cli, flight):
    summary = cli("track", "flight.csv", "--out", "first.csv").out
    options = next(line for line in summary.splitlines() if line.startswith("Options")).split()[1:]
    assert cli("track", "flight.csv", "--out", "second.csv", *options).status == 0
    first, second = pl.read_csv("first.csv"), pl.read_csv("second.csv")
    # Not exactly: noise that is stated is held, where noise that was fitted goes on being learnt.
    assert ((second["x"] - first["x"]).abs() / first["x_std"]).quantile(0.95) < 0.5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere.csv"], ["nowhere.csv"]),
        (["flight.csv", "--out", "flight.csv"], ["overwrite the input"]),
        (["flight.csv", "--out", "a.csv", "--events", "a.csv"], ["both name"]),
        (["flight.csv", "--out", "no/a.csv"], ["no folder"]),
        (["flight.csv", "--plot", "a.bmp"], [".png"]),
        (["flight.csv", "--columns", "w"], ["unknown column 'w'", "x, y"]),
        (["flight.csv", "--monitor", "wilsky"], ["willsky-jones"]),
        (["flight.csv", "--set", "widow=3"], ["window"]),
        (["flight.csv", "--set", "window=many"], ["window must be int"]),
        (["flight.csv", "--sigma", "-1"], ["sigma"]),
        (["flight.csv", "--mtfa", "0"], ["mtfa"]),
        (["flight.csv", "--model", "jet"], ["cv"]),
        (["flight.csv", "--update", "fast"], ["joseph"]),
    ],
)
def test_a_mistake_gets_a_message_and_leaves_no_file(cli, flight, arguments, words):
    assert cli("track", *arguments).refused(*words)
    assert [path.name for path in Path().iterdir()] == ["flight.csv"]


@pytest.mark.parametrize("flags", [[], ["--follow"]])
def test_a_real_flights_detections_lie_at_its_maneuvers(cli, data, flags):
    path = data / "adsb" / "belevingsvlucht_first7000.csv"
    assert cli("track", path, "--out", "o.csv", *flags).status == 0
    reported, found = pl.read_csv(path), pl.read_csv("o.csv")
    velocity = (
        0.5144
        * reported["groundspeed"].to_numpy()
        * np.exp(1j * np.radians(reported["track"].to_numpy()))
    )
    change = abs(np.roll(velocity, 8) - np.roll(velocity, -8))
    onset = found[:, 0].is_in(found["onset"].implode()) if flags else found["onset"]
    onset, maneuvering = onset.to_numpy(), change > 4
    assert onset.sum() > 50
    # A maneuver is told as it begins and ends, and not again and again in between.
    assert onset[maneuvering].mean() > 2 * onset[~maneuvering].mean()
    assert np.median(abs(found["speed"] - abs(velocity))) < 3


@pytest.mark.parametrize("command", ["track", "smooth", "segment", "changes", "track --follow"])
def test_a_table_on_standard_output_is_the_file_and_nothing_else(cli, flight, command):
    assert cli(*command.split(), "flight.csv", "-o", "o.csv").status == 0
    outcome = cli(*command.split(), "flight.csv", "--out", "-")
    assert outcome.out == Path("o.csv").read_text()
    assert ("300 samples" in outcome.err) == ("follow" not in command)
    assert cli(*command.split(), "flight.csv", "-o", "-", "--json").refused("standard output")


@pytest.mark.parametrize("flags", ["--follow", "--follow --json", "-o -"])
def test_data_on_standard_output_are_utf8_on_any_console(process, tmp_path, flags):
    rows = "".join(f"{name},{k},{k}\n" for k in range(3) for name in ("東京", "大阪"))
    (tmp_path / "f.csv").write_text("id,t,x\n" + rows, "utf-8")
    command = "-m", "trackkit", "track", "f.csv", "--monitor", "none", *flags.split()
    out = process(*command, PYTHONIOENCODING="cp1252").out
    assert (out.count("東京"), out.count("大阪")) == (3, 3)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a device that is always full")
@pytest.mark.parametrize("flags", ["", "--follow", "-o -"])
def test_a_full_disk_on_standard_output_gets_a_message(flight, tmp_path, flags):
    command = [sys.executable, "-m", "trackkit", "track", "flight.csv", *flags.split()]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            command, stdout=full, stderr=subprocess.PIPE, cwd=tmp_path, env=buffered
        )
    assert done.returncode == 2
    assert done.stderr.endswith(b"error: cannot write the output: No space left on device\n")
    assert b"Traceback" not in done.stderr


@pytest.mark.parametrize("command", ["", "track", "plugins", "plugins list"])
def test_help_shows_no_value_for_a_switch(cli, command):
    text = cli(*command.split(), "--help").out
    assert "--help" in text
    assert "bool" not in text.lower()
