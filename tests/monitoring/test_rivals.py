"""Following a maneuvering target live, on simulated tracks whose truth is known."""

import pickle

import numpy as np
import polars as pl
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scenes import errors, flight

import trackkit as tk


@settings(max_examples=8)
@given(st.floats(3, 7), st.sampled_from([1.0, 4.0]), st.integers(0, 1000))
def test_a_first_hard_turn_is_never_lost(g, step, seed):
    rows, truth = flight(9.8 * g / 250, step=step, sigma=100.0, seed=seed)
    off = errors(tk.Feed().push(rows), truth)
    assert off.max() < 500 + 250 * step  # A fix may be doubted, but no more.
    assert np.median(off[100:125]) < 300
    assert off[130:].max() < max(400, errors(rows, truth).max())


def test_a_prediction_goes_on_turning():
    rows, truth = flight(0.1, sigma=5.0)
    found = tk.read(rows).track(ahead=5).to_frame()[110:120]
    straight = found["x", "y"].to_numpy() + 5 * found["x_rate", "y_rate"].to_numpy()
    missed = np.linalg.norm(straight - truth[115:125], axis=1)
    assert errors(found, truth[115:125], "ahead_").mean() < 0.4 * missed.mean()
    assert (found["ahead_x_std"] > found["x_std"]).all()


@pytest.mark.parametrize("way", ["track", "smooth"])
def test_a_turn_to_the_left_has_a_negative_rate(way):
    rates = getattr(tk.read(flight(0.1, sigma=5.0)[0]), way)().to_frame()["turn_rate"]
    assert rates[108:122].mean() == pytest.approx(-np.degrees(0.1), rel=0.1)
    assert rates[20:95].abs().median() < 0.2


def test_the_covariance_columns_are_the_results_own():
    found = tk.read(flight(0.1)[0]).track(covariance=True)
    table, P = found.to_frame(), found.results[0].P
    assert_allclose(table["y_rate_std"], np.sqrt(P[:, 3, 3]))
    assert_allclose(table["x_x_rate_corr"], P[:, 0, 1] / np.sqrt(P[:, 0, 0] * P[:, 1, 1]))


@pytest.mark.parametrize("blend", [False, True])
def test_a_pickled_tracker_goes_on_as_the_original(blend):
    rows = flight(0.1)[0]
    z, t = rows["x", "y"].to_numpy(), rows["time"].to_numpy()
    for model in (tk.fit(z, t), tk.constant_velocity(2, q=0.01, sigma=30.0)):
        tracker = tk.Tracker(model, blend=blend)
        for k in range(90):
            tracker.step(z[k], t[k])
        twin = pickle.loads(pickle.dumps(tracker))
        for k in range(90, 140):
            assert np.array_equal(twin.step(z[k], t[k]).x, tracker.step(z[k], t[k]).x)


def test_a_racing_cars_braking_is_no_error_of_its_receiver():
    t = np.arange(0, 60, 0.01)
    speed = 60 - 13.7 * np.clip(t - 40, 0, 3)
    path = np.cumsum(speed * np.exp(1j * 14.7 / 19 * np.clip(t - 43, 0, 4)) / 100)[::100]
    seen = path + np.random.default_rng(0).normal(0, 0.3, (60, 2)) @ [1, 1j]
    latitude, longitude, _ = pymap3d.enu2geodetic(seen.real, seen.imag, 0, 50, 6, 0)
    found = tk.Feed().push({"time": t[::100], "latitude": latitude, "longitude": longitude})
    east, north, _ = pymap3d.geodetic2enu(*found["latitude", "longitude"].to_numpy().T, 0, 50, 6, 0)
    assert abs(east + 1j * north - path).max() < 3


def test_a_receiver_that_has_shown_outliers_is_not_believed_so_readily():
    t, rng = 5.0 * np.arange(300), np.random.default_rng(0)
    seen = 30 * t + rng.normal(0, 3, (300, 2)) @ [1, 1j]
    seen[15::20] += 90j
    latitude, longitude, _ = pymap3d.enu2geodetic(seen.real, seen.imag, 0, 0, 6, 0)
    found = tk.Feed().push({"time": t, "latitude": latitude, "longitude": longitude})
    assert np.abs(found["latitude"][40:] * 111_000).max() < 20


def test_a_dive_is_no_turn_and_a_turn_in_space_is_about_the_vertical():
    t = np.arange(0, 60, 0.1)
    pitch = -0.12 * np.clip(t - 25, 0, 3) + 0.12 * np.clip(t - 33, 0, 3)
    heading = -0.2 * np.clip(t - 40, 0, 6)
    way = np.c_[np.cos(pitch) * np.cos(heading), np.cos(pitch) * np.sin(heading), np.sin(pitch)]
    z = np.random.default_rng(0).normal(25 * way.cumsum(axis=0), 3)
    events = (
        tk.read(pl.DataFrame({"time": t} | dict(zip("xyz", z.T, strict=True)))).track().events()
    )

    def said(first, last):
        return " ".join(events.filter(pl.col("alarm").is_between(first, last))["description"])

    assert "descending" in said(25, 29)
    assert "turn" not in said(0, 40)
    assert "right turn" in said(40, 43)
    assert "straight" not in said(40, 46)


def test_a_feeds_first_estimates_claim_no_more_than_they_know():
    for seed in range(20):
        rows, truth = flight(0.0, seed=seed)
        found = tk.Feed().push(rows[:12])[2:]
        assert (
            errors(found, truth[2:12]) < 12 * np.hypot(*found["x_std", "y_std"].to_numpy().T)
        ).all()


def test_live_a_spell_of_scatter_is_soon_learnt():
    counts = []
    for seed in range(5):
        rows, truth = flight(0.0, speed=10.0, sigma=2.0, seed=seed)
        z = rows["x", "y"].to_numpy().copy()
        z[140:] = truth[140:] + 10 * (z - truth)[140:]
        found = tk.Feed().push(rows.with_columns(x=z[:, 0], y=z[:, 1]))[155:]
        assert found["x_std"].min() > 4
        counts.append(found["alarm"].sum())
    assert np.mean(counts) <= 2


def test_a_steady_turn_is_not_broken_up_where_the_fixes_come_seldom():
    rows = flight(0.0, sigma=5.0)[0][:150]
    t = 150 + 10.0 * np.arange(30)
    arc = 250 * 150 + 250 * np.expm1(0.02j * (t - 150)) / 0.02j
    arc += np.random.default_rng(0).normal(0, 5, (30, 2)) @ [1, 1j]
    rows = pl.concat([rows, pl.DataFrame({"time": t, "x": arc.real, "y": arc.imag})])
    said = tk.read(rows).track().events()["description"]
    assert "left turn" in said[0]
    assert not said.str.contains("straight").any()


def test_a_few_wild_fixes_in_a_row_are_no_noisier_sensor():
    rows, truth = flight(0.0, speed=10.0, sigma=2.0)
    z = rows["x", "y"].to_numpy().copy()
    z[[140, 142, 144]] += [[70, -60], [-80, 50], [60, 70]]
    found = tk.Feed().push(rows.with_columns(x=z[:, 0], y=z[:, 1]))
    assert found["x_std"][155:].max() < 2
    assert errors(found, truth)[155:].max() < 5


def test_an_airliner_whose_feed_freezes_flies_on():
    t = np.arange(200.0)
    east = 230 * t + np.random.default_rng(0).normal(0, 5, 200)
    east[120:160] = east[119]
    latitude, longitude, _ = pymap3d.enu2geodetic(east, 0 * t, 0, 50, 6, 0)
    rows = pl.DataFrame({"time": t, "latitude": latitude, "longitude": longitude})
    found = tk.read(rows).track().to_frame()
    assert found["stale"][120:160].all()
    assert_allclose(found["speed"][100:], 230, atol=15)
