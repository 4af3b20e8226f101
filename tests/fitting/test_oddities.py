"""Ordinary oddities of real logs, and what a fix says of itself."""

import numpy as np
import polars as pl
import pymap3d
import pytest
from scenes import errors, rms, turning

import trackkit as tk


def on_plane(t, z, **more):
    return pl.DataFrame({"time": t, "x": z[:, 0], "y": z[:, 1], **more})


def on_globe(t, z, **more):
    latitude, longitude, _ = pymap3d.enu2geodetic(*z.T, 0, 50, 8, 0)
    return pl.DataFrame({"time": t, "latitude": latitude, "longitude": longitude, **more})


def distances(table, truth):
    east, north, _ = pymap3d.geodetic2enu(*table["latitude", "longitude"].to_numpy().T, 0, 50, 8, 0)
    return np.linalg.norm(np.c_[east, north] - truth, axis=1)


def speeds(table):
    return np.hypot(table["x_rate"], table["y_rate"]).to_numpy()


def test_a_phones_poor_accuracy_counts_though_the_fixes_are_minutes_apart():
    rng, t = np.random.default_rng(0), 150.0 * np.arange(200)
    truth = np.c_[np.clip(t - 12_000, 0, 2400) * 1.25, 0 * t]
    at_mast = np.convolve(rng.random(200) < 0.08, np.ones(3), "same") > 0
    z = np.where(at_mast[:, None], [1500, 2000], rng.normal(truth, 10))
    table = tk.read(on_globe(t, z, accuracy=np.where(at_mast, 2000, 15))).smooth().to_frame()
    assert at_mast.sum() > 25
    assert (distances(table, truth) > 500).sum() <= 5


@pytest.mark.parametrize("told_by", ["class", "ellipse"])
def test_argos_fixes_do_not_spoil_the_satellite_fixes_among_them(told_by):
    rng = np.random.default_rng(1)
    t = np.cumsum(rng.uniform(600, 3000, 200))
    truth = np.cumsum(rng.normal(0.2, 0.4, (200, 2)) * np.diff(t, prepend=0)[:, None], axis=0)
    good = rng.random(200) < 0.3
    z = rng.normal(truth, np.where(good[:, None], 30, [5000, 1000]))
    more = {"lc": np.where(good, "G", "B")}
    if told_by == "ellipse":
        more |= {"smaj": np.where(good, 45, 7000), "smin": np.where(good, 45, 1400), "eor": 90}
    found = distances(tk.read(on_globe(t, z, **more)).smooth().to_frame(), truth)
    assert np.median(found[good]) < 100
    assert np.median(found[~good]) < 0.5 * np.median(np.linalg.norm(z - truth, axis=1)[~good])


def test_a_sensor_column_parts_a_fine_receiver_from_a_rough_one():
    t, truth, _ = turning(600)
    fine = np.arange(600) % 5 == 0
    z = np.random.default_rng(2).normal(truth, np.where(fine, 0.05, 5.0)[:, None])
    table = tk.read(on_plane(t, z, sensor=np.where(fine, "fine", "rough"))).smooth().to_frame()
    assert rms(errors(table, truth)[:, None]) < 0.15


def test_speed_and_course_carry_the_track_through_a_tunnel():
    rng, t = np.random.default_rng(3), np.arange(500.0)
    course = 40 * np.sin(t / 25)
    v = 15 * np.c_[np.sin(np.radians(course)), np.cos(np.radians(course))]
    truth = np.cumsum(v, axis=0) - v / 2
    z = np.where(((t > 200) & (t < 330))[:, None], np.nan, rng.normal(truth, 2))
    more = {"speed": rng.normal(15, 0.1, 500), "course": rng.normal(course, 0.3) % 360}
    assert distances(tk.read(on_globe(t, z, **more)).smooth().to_frame(), truth).max() < 25


def test_a_receiver_whose_clock_lags_does_not_change_the_speed():
    rng, t = np.random.default_rng(4), 5.0 * np.arange(300)
    lag = np.where(rng.random(300) < 0.25, rng.uniform(15, 20, 300), 0)
    z = rng.normal(np.c_[230 * (t - lag), 0 * t], 15)
    assert np.abs(tk.read(on_globe(t, z)).smooth().to_frame()["speed"].to_numpy() - 230).max() < 15


def test_a_fix_that_is_held_for_many_rows_is_one_fix():
    t = np.arange(2000) / 20
    z = np.random.default_rng(5).normal(np.c_[10.0 * np.arange(100), np.zeros(100)], 0.3)
    table = tk.read(on_plane(t, z.repeat(20, axis=0))).track().to_frame()
    assert np.abs(speeds(table)[t > 5] - 10).max() < 2.5


def test_fixes_that_share_a_whole_second_are_spread_over_it():
    t = np.arange(600) / 10
    truth = np.c_[20 * t, 30 * np.sin(t / 10)]
    recording = tk.read(on_plane(np.floor(t), np.random.default_rng(6).normal(truth, 1.0)))
    assert "spread" in recording.notes[0]
    assert rms(errors(recording.smooth().to_frame(), truth)[:, None]) < 1


def test_exact_positions_are_not_moved():
    t = np.arange(120.0)
    truth = np.c_[np.cumsum(np.where((t > 40) & (t < 70), 0, 8.0)), 0 * t]
    table = tk.read(on_plane(t, truth)).smooth().to_frame()
    assert errors(table, truth).max() < 0.1
    assert not table["outlier"].any()


def test_a_bus_that_reports_twice_a_minute_stays_at_its_fixes():
    rng = np.random.default_rng(7)
    heading = np.cumsum(rng.choice([-1, 0, 0, 0, 1], 200)) * np.pi / 2
    steps = rng.uniform(0, 350, 200) * (rng.random(200) < 0.7)
    truth = np.cumsum(steps[:, None] * np.c_[np.cos(heading), np.sin(heading)], axis=0)
    table = tk.read(on_globe(30.0 * np.arange(200), rng.normal(truth, 5))).smooth().to_frame()
    assert np.percentile(distances(table, truth), 95) < 30


def test_the_first_fix_after_a_pause_has_its_speed():
    t = np.r_[np.arange(200.0), 3800 + np.arange(200.0)]
    truth = np.c_[5 * np.minimum(t, 199), 5 * np.maximum(t - 3800, 0)]
    table = tk.read(on_plane(t, np.random.default_rng(8).normal(truth, 1.0))).smooth().to_frame()
    assert speeds(table)[[199, 200]] == pytest.approx(5, abs=0.7)


def test_a_column_that_bears_on_the_estimate_and_is_not_used_is_named(cli):
    t, truth, v = turning()
    z = np.random.default_rng(9).normal(truth, 1.0)
    on_plane(t, z, vx=v[:, 0], vy=v[:, 1], battery=t).write_csv("log.csv")
    assert cli("smooth", "log.csv", "--json").json["unused_columns"] == ["vx", "vy"]
    assert "Not used" in cli("smooth", "log.csv").out
