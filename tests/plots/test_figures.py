"""What `--plot` draws, and that it agrees with the tables."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from plots import journeys
from plots.journeys import GAP, STOP

import trackkit as tk


def panel(estimates, label):
    return next(axes for axes in estimates.plot().axes if axes.get_ylabel() == label)


@pytest.mark.parametrize("command", ["smooth", "track"])
def test_the_speed_keeps_to_the_legs(command):
    estimates = getattr(tk.read(journeys.bus()), command)()
    t, speed = panel(estimates, "speed (m/s)").lines[0].get_data()
    assert np.interp(np.mean(STOP), t, speed) == 0
    assert np.isnan(np.interp(np.mean(GAP), t, speed))
    assert np.nanmax(speed) == pytest.approx(estimates.summary()["journeys"][0]["top_speed"])


def test_rows_written_inside_a_stop_neither_move_nor_turn():
    rows = tk.read(journeys.bus()).smooth(every=1).to_frame()
    resting = rows.filter(pl.col("time").is_between(*STOP, closed="none"))
    assert len(resting) == 59
    assert set(resting["speed"]) == set(resting["turn_rate"]) == {0}
    assert rows.filter(time=150)["speed"][0] > 5
    assert rows.filter(time=310)["turn_rate"][0] == pytest.approx(-4.5, abs=1)


def test_edging_forward_inside_a_stop_keeps_its_speed():
    t = np.arange(300.0)
    speed = np.interp(t, [90, 100, 147, 150, 153, 200, 210], [12, 0, 0, 1.5, 0, 0, 12])
    east = speed.cumsum() - speed / 2
    east, north = np.random.default_rng(0).normal([east, 0 * t], 0.02)
    table = pl.DataFrame({"time": t, "latitude": north / 110_574, "longitude": east / 111_320})
    estimates = tk.read(table).smooth()
    assert estimates.legs()["kind"].to_list() == ["straight", "stop", "straight"]
    found = estimates.to_frame()["speed"]
    assert found[150] == pytest.approx(1.5, abs=0.2)
    assert found[125] == found[175] == 0


@pytest.mark.parametrize(
    ("table", "options", "label", "top", "words"),
    [
        (journeys.lift(), {}, "z (the file’s unit)", 5, "climbing 480"),
        (journeys.helicopter("alt_ft", 0.3048), {"altitude": True}, "altitude (ft)", 5, "1,600 ft"),
        (journeys.helicopter("alt_m", 1), {"altitude": True}, "altitude (m)", 5, "climbing 480 m"),
        # It could be in feet, so it cannot be added to a speed in metres.
        (journeys.helicopter("alt", 1), {"altitude": True}, "altitude (the file’s unit)", 3, "480"),
    ],
)
def test_a_height_is_drawn_and_its_climb_counts_in_the_top_speed(table, options, label, top, words):
    estimates = tk.read(table, **options).smooth()
    assert estimates.summary()["journeys"][0]["top_speed"] == pytest.approx(top, abs=0.15)
    assert estimates.legs()["description"][0].endswith(words)
    height = table["z" if "z" in table else table.columns[1]].to_numpy()
    assert panel(estimates, label).lines[0].get_ydata() == pytest.approx(height, abs=2)


def test_a_single_fix_can_be_plotted(cli):
    journeys.bus().head(1).write_csv("f.csv")
    assert cli("smooth", "f.csv", "--plot", "p.png", "--report", "r.html").status == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_vertical_climb_has_a_top_speed():
    rising = journeys.lift().with_columns(pl.col("x") - 3 * pl.col("time"))
    journey = tk.read(rising).smooth().summary()["journeys"][0]
    assert journey["top_speed"] == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("text", ["a\x01b", "a\x1bb", "a\uffffb"])
def test_a_control_character_does_not_break_an_svg(cli, text):
    drive, name = journeys.bus().head(60), f"{text}.parquet"
    fleet = pl.concat(drive.with_columns(id=pl.lit(own)) for own in (text, "other"))
    for table in (fleet, pl.DataFrame({text: np.sin(np.arange(60) ** 2)})):
        table.write_parquet(name)
        assert cli("smooth", name, "--plot", "p.svg").status == 0
        assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")
        assert "a?b.parquet" in Path("p.svg").read_text("utf-8")
    assert cli("segment", name, "--plot", "p.svg").status == 0
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")
