"""Sparse fixes, pauses, and what a receiver says of itself."""

import numpy as np
import polars as pl
import pymap3d
import pytest
from oracles import turning_path

import trackkit as tk

WAYS = {
    "smooth": lambda recording: recording.smooth(),
    "track": lambda recording: recording.track(),
    "blend": lambda recording: recording.track(blend=True),
}


def log(t, metres, **columns):
    latitude, longitude, _ = pymap3d.enu2geodetic(*metres.T, 0, 47.0, 8.0, 0)
    return pl.DataFrame({"time": t, "latitude": latitude, "longitude": longitude} | columns)


def metres(estimates):
    table = estimates.to_frame()
    place = table["latitude"].to_numpy(), table["longitude"].to_numpy()
    return np.c_[pymap3d.geodetic2enu(*place, 0, 47.0, 8.0, 0)[:2]]


def distances(estimates, points):
    return np.linalg.norm(metres(estimates) - points, axis=1)


def noise(count, sigma, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, (count, 2))


@pytest.mark.parametrize("way", WAYS)
def test_a_birds_trips_from_its_nest_are_no_outliers(way):
    z = noise(200, 8.0)
    for first, goal in zip(range(20, 190, 23), noise(8, 3000.0, 1), strict=True):
        z[first : first + 3] += goal * [[0.6], [1.0], [0.5]]
    estimates = WAYS[way](tk.read(log(np.arange(200) * 1200.0, z)))
    assert distances(estimates, z).max() < 100


@pytest.mark.parametrize("way", WAYS)
def test_a_ship_that_arrives_and_moors_keeps_its_approach(way):
    t = np.arange(120) * 1800.0
    z = noise(120, 5.0) + np.maximum(4 - np.arange(120), 0)[:, None] * [9000.0, 3000.0]
    assert distances(WAYS[way](tk.read(log(t, z))), z).max() < 200


@pytest.mark.parametrize("way", WAYS)
def test_a_burst_of_four_fixes_is_four_outliers(way):
    t = np.arange(150.0)
    truth = t[:, None] * [10.0, 0.0]
    z = truth + noise(150, 3.0)
    z[70:74, 1] += 400
    estimates = WAYS[way](tk.read(log(t, z)))
    assert np.flatnonzero(estimates.to_frame()["outlier"]).tolist() == [70, 71, 72, 73]
    assert distances(estimates, truth).max() < 15


def test_a_pause_is_not_filled_with_motion():
    t = np.r_[np.arange(200.0), 2000 + np.arange(200.0)]
    walked = np.r_[np.arange(200), 199 + np.arange(200)] * 1.4
    recording = tk.read(log(t, np.c_[walked, 0 * t] + noise(400, 1.0)))
    even = recording.smooth(every=10)
    assert np.linalg.norm(np.diff(metres(even), axis=0), axis=1).sum() < 1.1 * walked[-1]
    assert len(even.events()) == len(recording.smooth().events()) <= 2


def drive():
    """Its receiver is poor in spells and says so, and reports a good speed in knots."""
    t, truth = turning_path(400, speed=15.0, turn=(150, 180))
    std = np.where(t % 100 > 70, 12.0, 2.0)
    errors = noise(400, 1.0) * std[:, None] + noise(400, 0.7, 1).cumsum(axis=0) * 0.5
    v = np.gradient(truth, axis=0) + noise(400, 0.05, 2)
    said = {
        "accuracy": 1.5 * std,
        "speed": np.hypot(*v.T) * 3600 / 1852,
        "course": np.degrees(np.arctan2(*v.T)) % 360,
    }
    return log(t, truth + errors, **said), truth


def test_the_receivers_reports_help_and_can_be_turned_off(cli):
    table, truth = drive()
    table.write_csv("drive.csv")
    bare = tk.read(table["time", "latitude", "longitude"]).smooth()
    told, deaf = (tk.read(table, reports=reports).smooth() for reports in (True, False))
    np.testing.assert_array_equal(metres(deaf), metres(bare))

    def speed_error(estimates):
        return (estimates.to_frame()["speed"] - 15).abs().mean()

    assert speed_error(told) < 0.8 * speed_error(bare)
    assert distances(told, truth).mean() < 1.02 * distances(bare, truth).mean()
    summary = cli("smooth", "drive.csv").out
    assert all(word in summary for word in ("Sensor", "Reports", "accuracy", "speed"))
    assert "Reports" not in cli("smooth", "drive.csv", "--no-reports").out


def test_a_reported_velocity_does_not_hide_a_turn_from_the_monitor():
    t = np.arange(600.0)
    v = 15 * np.exp(1j * np.cumsum(0.08 * (t % 150 > 100) * (t % 150 < 120)))
    path, course = np.cumsum(v), (90 - np.degrees(np.angle(v))) % 360
    fixes = np.c_[path.real, path.imag] + noise(600, 1.0)
    table = log(t, fixes, speed=15 + noise(600, 0.05, 1)[:, 0], course=course)
    estimates = tk.read(table).track()
    assert "course" in str(estimates)
    onsets = np.array([found.onset for found in estimates.results[0].detections])
    assert all(abs(onsets - turn).min() < 8 for turn in (100, 250, 400, 550))


def test_a_reported_course_that_the_track_belies_is_not_used():
    table, _ = drive()
    wrong = table.drop("accuracy").with_columns((pl.col("course") + 40) % 360)
    bare = tk.read(table["time", "latitude", "longitude"]).smooth()
    np.testing.assert_array_equal(metres(tk.read(wrong).smooth()), metres(bare))


def test_a_smooth_receiver_is_not_believed_to_the_centimetre(cli):
    t = np.arange(200.0)
    log(t, t[:, None] * [10.0, 0.0] + noise(200, 0.02)).write_csv("log.csv")
    stds = []
    for flags in ([], ["--accuracy", 0], ["--accuracy", 30]):
        assert cli("smooth", "log.csv", "--out", "out.csv", *flags).status == 0
        stds.append(pl.read_csv("out.csv")["position_std"].median())
    assert stds == pytest.approx([2.5, 0, 30], abs=0.2)


def test_every_vessel_of_a_real_fleet_is_smoothed(data):
    recording = tk.read(path := data / "ais" / "SolentAIS_20160112_130211.csv")
    estimates = recording.smooth()
    assert len(estimates.ids) == 91
    (track,) = (track for track in recording.tracks if track.id == "235109032")
    result = estimates.results[list(estimates.ids).index("235109032")]
    assert np.linalg.norm(result.position - track.z, axis=1).max() < 50
    vessel = tk.read(path, ids=["235109032"])
    (tracked,) = vessel.track().results
    assert np.linalg.norm(tracked.position - vessel.tracks[0].z, axis=1).max() < 150


def test_a_real_receiver_at_rest_makes_no_maneuvers(data):
    assert len(tk.read(data / "gps" / "signalk_gps.nmea").smooth().events()) <= 5


@pytest.mark.parametrize("step", [60.0, 1800.0])
def test_a_corner_between_sparse_fixes_does_not_bend_the_straight_legs(step):
    k = np.arange(60)
    z = step * np.c_[np.minimum(k, 30), np.maximum(k - 30, 0)] + noise(60, 5.0)
    assert distances(tk.read(log(k * step, z)).smooth(), z).max() < 50
