"""Following a maneuvering target live, on simulated tracks whose truth is known."""

import copy
import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import trackkit as tk


def flight(rate, speed=250.0, step=1.0, sigma=30.0, seed=0):
    """Straight, and from sample 100 to 125 a turn to the left at this rate, in radians a second."""
    k = np.arange(200 * 20) / 20
    heading = rate * step * np.clip(k - 100, 0, 25)
    path = np.cumsum(speed * step / 20 * np.exp(1j * heading))[::20]
    truth = np.c_[path.real, path.imag]
    z = truth + np.random.default_rng(seed).normal(0, sigma, truth.shape)
    return pl.DataFrame({"time": step * np.arange(200), "x": z[:, 0], "y": z[:, 1]}), truth


def errors(table, truth, prefix=""):
    return np.linalg.norm(table[f"{prefix}x", f"{prefix}y"].to_numpy() - truth, axis=1)


@settings(max_examples=8)
@given(st.floats(3, 7), st.sampled_from([1.0, 4.0]), st.integers(0, 1000))
def test_a_first_hard_turn_is_never_lost(g, step, seed):
    rows, truth = flight(9.8 * g / 250, step=step, sigma=100.0, seed=seed)
    off = errors(tk.Feed().push(rows), truth)
    assert off.max() < 500 + 3 * 250 * step  # A fix or two may be doubted, but no more.
    assert np.median(off[100:125]) < 300
    assert off[130:].max() < 400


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


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))])
@pytest.mark.parametrize("blend", [False, True])
def test_a_copied_feed_goes_on_as_the_original(duplicate, blend):
    rows, feed = flight(0.1)[0], tk.Feed(blend=blend)
    feed.push(rows[:90])
    twin = duplicate(feed)
    expected = feed.push(rows[90:])
    assert expected["alarm"].any()
    assert_frame_equal(twin.push(rows[90:]), expected, check_exact=True)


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


def test_a_feed_gives_what_the_command_gives(cli):
    rows, feed = flight(0.1)[0][:120], tk.Feed()
    rows.write_csv("in.csv")
    assert cli("track", "in.csv", "--follow", "--out", "out.csv").status == 0
    pushed = pl.concat([feed.push(row) for row in rows.iter_rows(named=True)])
    assert_allclose(pushed["x", "y"], pl.read_csv("out.csv")["x", "y"], atol=1e-3)


def test_a_feed_takes_readings():
    truth = flight(0.05, speed=5.0)[1]
    places = np.array([[0, -500], [900, -400], [800, 900], [-200, 700]], dtype=float)
    sensors = pl.DataFrame({"sensor": list("abcd"), "x": places[:, 0], "y": places[:, 1]})
    ranges = np.random.default_rng(0).normal(np.linalg.norm(truth[:, None] - places, axis=2), 1)
    feed = tk.Feed(sensors=sensors)
    tables = [
        feed.push({"time": float(k), "sensor": list("abcd"), "range": row})
        for k, row in enumerate(ranges)
    ]
    found = pl.concat([table for table in [*tables, feed.flush()] if len(table)])
    assert np.sqrt(np.mean(errors(found, truth)[10:] ** 2)) < 1.5


def test_a_row_from_the_future_costs_that_row_alone_and_a_pause_costs_none():
    times, feed = [*range(20), 1e6, *range(21, 30), 5000, 5001], tk.Feed()
    with pytest.warns(UserWarning, match="future"):
        tables = [feed.push({"time": float(t), "x": t % 1e6 * 2.0, "y": 0.0}) for t in times]
    assert pl.concat(tables)["time"].to_list() == [t for t in times if t != 1e6]


def test_lines_that_have_run_together_are_skipped_and_warnings_are_counted(cli):
    lines = ["time,x,y", *(f"{t},{10 * t},{t % 3}" for t in range(300))]
    for k in range(30, 270, 10):
        lines[k] += lines[k + 1]
    with open("in.csv", "w") as file:
        file.write("\n".join(lines))
    outcome = cli("track", "in.csv", "--follow", "--out", "out.csv")
    assert len(pl.read_csv("out.csv")) == 300 - 24
    assert "24 like this" in " ".join(outcome.err.split())
    assert outcome.err.count("skipped") < 10


def test_a_known_input_is_held_in_a_forecast_and_between_samples():
    t = np.arange(20.0)
    model = tk.LinearModel.from_continuous([[0, 1], [0, 0]], [0, 1e-9], [1, 0], 1e-6, B=[[0], [1]])
    z, u, at = 200 * t - 4.9 * t**2, np.full((20, 1), -9.8), np.array([3.5, 10.25, 30.0])
    expected = 200 * at - 4.9 * at**2
    assert_allclose(tk.smooth(z, t, model=model, u=u, at=at).x[:, 0], expected, atol=0.05)
    assert_allclose(tk.track(z, t, model=model, u=u).forecast([30.0]).x[0, 0], 1590, atol=0.05)
