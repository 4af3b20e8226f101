"""A `Feed` and `--follow`, with rows that come as they do in practice."""

import copy
import pickle

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scenes import SQUARE, errors, flight, readings, table_of, turning

import trackkit as tk

STATED = tk.constant_velocity(2, q=1.0, sigma=30.0)


def delayed(rows, delays):
    """The rows in the order that they arrive."""
    return rows[np.argsort(rows["time"].to_numpy() + delays, kind="stable")]


def fed(rows, size, **options):
    feed = tk.Feed(**options)
    tables = [*map(feed.push, rows.iter_slices(size)), feed.flush()]
    return pl.concat([table for table in tables if len(table)], how="vertical_relaxed")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))])
@pytest.mark.parametrize("blend", [False, True])
def test_a_copied_feed_goes_on_as_the_original(duplicate, blend):
    rows, feed = flight(0.1)[0], tk.Feed(blend=blend)
    feed.push(rows[:90])
    twin = duplicate(feed)
    expected = feed.push(rows[90:])
    assert expected["alarm"].any()
    assert_frame_equal(twin.push(rows[90:]), expected, check_exact=True)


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


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([1, 7, 200]))
def test_each_estimate_is_that_of_all_the_rows_so_far_in_time_order(seed, size):
    rng = np.random.default_rng(seed)
    rows = delayed(flight(0.1)[0][80:130], rng.uniform(0, 9, 50) * (rng.random(50) < 0.3))
    found, t = fed(rows, size, model=STATED), rows["time"].to_numpy()
    in_order = np.flatnonzero(t == np.maximum.accumulate(t))
    assert found["time"].to_list() == t[in_order].tolist()
    for k, estimate in zip(in_order, found["x", "y"].to_numpy(), strict=True):
        known = rows[: k + 1].sort("time")
        whole = tk.track(known["x", "y"].to_numpy(), known["time"], model=STATED)
        assert_allclose(estimate, whole.position[-1], rtol=1e-7)


def test_an_alarm_that_a_late_row_raises_is_told_once():
    rows = flight(0.1)[0][:108]
    prompt = fed(rows, 200, model=STATED).filter("alarm")
    assert len(prompt) == 1
    found = fed(delayed(rows, 1.5 * (rows["time"] == prompt["time"][0])), 1, model=STATED)
    assert found.filter("alarm")["onset"].to_list() == pytest.approx(prompt["onset"], abs=1)


def test_a_row_that_is_later_than_allowed_is_skipped(cli):
    rows = flight(0.0)[0][:40]
    delayed(rows, 5.5 * (rows["time"] == 20)).write_csv("in.csv")
    assert not cli("track", "in.csv", "--follow", "--out", "a.csv").err
    outcome = cli("track", "in.csv", "--follow", "--late", "2", "--out", "b.csv")
    assert "skipped the sample at 20," in outcome.err
    assert cli("track", "in.csv", "--late", "2").status == 2


@pytest.mark.parametrize("kind", ["range", "arrival_time"])
def test_late_readings_count(kind):
    t, x, v = turning()
    rows = readings(t, x, v, SQUARE, {kind: 1.0 if kind == "range" else 0.003})
    options = {"sensors": table_of(SQUARE), "wave_speed": 343.0}
    late = (rows["sensor"] > "s1") if kind == "range" else (rows["event"] % 2 == 1)
    late = late.to_numpy() & (rows["time"] > 5).to_numpy()
    used = fed(delayed(rows, 2.5 * late), 50, **options)
    dropped = fed(rows.filter(~late), 50, **options)
    assert used["x_std"][20:].mean() < 0.97 * dropped["x_std"][20:].mean()
    assert np.median(errors(used, x[used["time"].cast(int)])) < 1.5


def test_a_late_fix_counts_on_the_globe():
    rows = flight(0.1, sigma=5.0)[0]
    rows = rows.select("time", latitude=50 + pl.col("y") / 1e5, longitude=pl.col("x") / 7e4)
    prompt, late = (fed(each, 200) for each in (rows, delayed(rows, 1.5 * (rows["time"] == 150))))
    names = ["latitude", "longitude"]
    assert_allclose(late[names][-45:], prompt[names][-45:], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([1, 2], "a mapping or a data frame"),
        ({"time": [0, 1], "x": [1, 2, 3], "y": 0}, "differ in length"),
        ({"time": 50, "x": 1e200, "y": 0}, "beyond the limit"),
    ],
)
def test_a_feed_refuses_a_bad_push_and_goes_on(rows, message):
    good, feed = flight(0.1)[0], tk.Feed()
    feed.push(good[:50])
    with pytest.raises(tk.TrackkitError, match=message):
        feed.push(rows)
    assert_allclose(feed.push(good[50:])["x"], tk.Feed().push(good)["x"][50:])


def test_a_radars_thin_ellipses_may_turn_and_grow():
    t, rng = np.arange(130.0), np.random.default_rng(0)
    path = 20_000 * np.exp(1j * (0.7 + 0.15 * np.sin(t / 20))) * (1 + 0.1 * np.cos(t / 13))
    ranges, bearings = rng.normal(abs(path), 0.5), rng.normal(np.angle(path), 0.005)
    plots = pl.DataFrame({"time": t, "range": ranges, "bearing": np.degrees(bearings)})
    found = tk.Feed().push(plots)
    error = abs(found["north"].to_numpy() + 1j * found["east"].to_numpy() - path)
    assert np.median(error) < np.median(abs(ranges * np.exp(1j * bearings) - path))


@pytest.mark.parametrize("seed", range(6))
def test_the_fixes_after_a_turn_in_a_gap_are_no_jump_of_the_sensor(seed):
    rng, t = np.random.default_rng(seed), 1.4 * np.arange(170)
    course = np.radians(7) * (t.clip(t[140], t[155]) - t[140])
    path = np.cumsum(57 * 1.4 * np.exp(1j * course))
    fixes = path + rng.normal(0, 4, (170, 2)) @ [1, 1j]
    fixes[10:130:9] += 150 * np.exp(2j * np.pi * rng.random(14))
    kept = np.r_[:141, 153:170]
    place = {"latitude": fixes.imag / 111_195, "longitude": fixes.real / 111_195}
    found = tk.Feed().push(pl.DataFrame({"time": t} | place)[kept])
    assert not found["outlier"][142:].any()
