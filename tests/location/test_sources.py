"""Sources that stand still, or pass, among several sensors."""

import numpy as np
import polars as pl
import pytest
from scenes import MASTS, SQUARE, TONE, bound, readings, rms, table_of

import trackkit as tk

SOURCE = np.array([120.0, -60.0, 40.0])
RING = 700 * np.c_[np.cos(np.arange(8) * 0.8), np.sin(np.arange(8) * 0.8)]


def repeated(places, noise, count, paces=None):
    """So many independent looks at one source, each with an id."""
    t, x = np.arange(float(count)), np.tile(SOURCE[: places.shape[-1]], (count, 1))
    moving = (places,) if paces is None else (np.tile(places, (count, 1, 1)),)
    paces = paces if paces is None else np.tile(paces, (count, 1, 1))
    return readings(t, x, 0 * x, *moving, noise, paces=paces).with_columns(id=pl.col("time"))


@pytest.mark.parametrize(
    ("kind", "std"), [("range", 2), ("bearing", 0.3), ("arrival_time", 0.004), ("range_rate", 0.1)]
)
def test_each_kind_reaches_the_bound_with_an_honest_ellipse(kind, std):
    paces = 0.05 * RING[:, ::-1] * [1, -1] if kind == "range_rate" else None
    table = repeated(RING, {kind: std}, 600, paces)
    found = tk.read(table, sensors=table_of(RING), wave_speed="air").locate().to_frame()
    error = found["x", "y"].to_numpy() - SOURCE[:2]
    least = bound(kind, RING, SOURCE[:2], std, 0.0 if paces is None else paces)
    assert rms(error) == pytest.approx(least.trace() ** 0.5, rel=0.1)
    turned = (error @ [1j, 1]) * np.exp(-1j * np.radians(found["orientation"].to_numpy()))
    radii = np.hypot(turned.real / found["major"], turned.imag / found["minor"])
    assert 0.92 <= np.mean(radii.to_numpy() < 1) <= 0.98


def test_a_flat_array_gives_the_source_and_its_mirror_image():
    flat = np.c_[RING / 4, np.zeros(8)]
    with pytest.warns(UserWarning, match="mirror"):
        found = tk.read(repeated(flat, {"range": 0.1}, 1), sensors=table_of(flat)).locate()
    (row,) = found.to_frame().to_dicts()
    assert (row["z"], row["mirror_z"]) == pytest.approx((40, -40), abs=1)


def test_bearings_leave_the_height_open_unless_it_is_held():
    table = repeated(MASTS, {"bearing": 0.1}, 1)
    with pytest.warns(UserWarning, match="height cannot be told"):
        assert tk.read(table, sensors=table_of(MASTS)).locate().to_frame()["z_std"][0] > 1000
    held = tk.read(table, sensors=table_of(MASTS), height=40).locate().to_frame()
    assert held["x", "y", "z"].row(0) == pytest.approx(SOURCE, abs=3)


def test_an_event_with_too_few_arrivals_keeps_its_row_and_says_why():
    table = repeated(RING, {"arrival_time": 1e-3}, 3).drop("id")[:-6]
    with pytest.warns(UserWarning, match="too few sensors"):
        found = tk.read(table, sensors=table_of(RING), wave_speed="air").locate().to_frame()
    assert found["x"].is_null().to_list() == [False, False, True]


def test_doppler_curves_give_a_passing_sources_track_and_its_sides():
    t = np.arange(0, 60, 0.5)
    v = np.tile([20.0, 5.0], (len(t), 1))
    table = readings(t, v * (t[:, None] - 30), v, SQUARE, {"frequency": 0.2})
    found = tk.read(table, sensors=table_of(SQUARE), wave_speed="air").locate()
    (row,) = found.to_frame().to_dicts()
    assert (row["speed"], row["course"]) == pytest.approx((20.6, 76.0), abs=0.3)
    assert row["carrier"] == pytest.approx(TONE, abs=0.2)
    assert [row["x"], row["y"]] == pytest.approx(v[0] * (row["time"] - 30), abs=5)
    sides = {each["sensor"]: each["side"] for each in found.summary()["passes"]}
    assert sides == {"s0": "right", "s1": "right", "s2": "left", "s3": "left"}


def test_the_command_prints_the_ellipse_and_draws_the_geometry(cli, tmp_path):
    repeated(RING, {"range": 1}, 1).drop("id", "time").write_csv("in.csv")
    table_of(RING).write_csv("sensors.csv")
    given = "locate", "in.csv", "--sensors", "sensors.csv"
    assert "95 % within" in cli(*given, "--plot", "p.png").out
    assert (tmp_path / "p.png").stat().st_size > 10_000
    (source,) = cli(*given, "--json").json["sources"]
    assert [source["x"], source["y"]] == pytest.approx(SOURCE[:2], abs=2)
