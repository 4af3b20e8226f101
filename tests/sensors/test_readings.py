"""Tracking and smoothing what is not a position."""

import functools
import io
import warnings

import numpy as np
import polars as pl
import pymap3d
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import MASTS, SQUARE, exact, readings, rms, table_of, turning

import trackkit as tk
from trackkit._plugins.registry import Registry

T, X, V = turning()
SENSORS = table_of(SQUARE)
RANGES = readings(T, X, V, SQUARE, {"range": 1.0})
NOISES = {"range": 2, "bearing": 0.5, "range_rate": 0.05, "frequency": 0.1, "arrival_time": 0.003}
LINE = np.array([[-600, -300.0], [0, -300], [700, -300]])


def sensors_of(estimates):
    return {each["sensor"]: each for each in estimates.summary()["models"][0]["sensors"]}


def test_a_stated_model_and_start_give_filterpys_extended_filter():
    noise, model = {"range": 2.0, "bearing": 0.5, "range_rate": 0.1}, tk.constant_velocity(2, 0.3)
    table = readings(T, X, V, SQUARE, noise)
    x0, P0 = np.array([-290, 3, -160, 1.0]), np.diag([100, 4, 100, 4.0])
    found = tk.read(table, sensors=SENSORS).track(
        monitor=None, q=0.3, sigma=list(noise.values()), x0=x0, P0=P0
    )

    def h(x):
        return np.ravel([exact(kind, x[::2] - SQUARE, x[1::2]) for kind in noise], "F")

    def jacobian(x):
        d = x[::2] - SQUARE
        r = np.linalg.norm(d, axis=1, keepdims=True)
        H, u = np.zeros((4, 3, 4)), d / r
        H[:, 0, ::2] = H[:, 2, 1::2] = u
        H[:, 1, ::2] = np.degrees(u[:, ::-1] * [1, -1] / r)
        H[:, 2, ::2] = (x[1::2] - (u @ x[1::2])[:, None] * u) / r
        return H.reshape(12, 4)

    kf, ours = ExtendedKalmanFilter(4, 12), found.results[0]
    kf.x, kf.P, kf.F, kf.Q = x0, P0, model.F(1.0), model.Q(1.0)
    kf.R = np.diag(np.tile(list(noise.values()), 4) ** 2)
    for k, z in enumerate(table[list(noise)].to_numpy().reshape(-1, 12)):
        kf.update(z, jacobian, h)
        np.testing.assert_allclose(ours.x[k], kf.x, atol=1e-8, rtol=0)
        np.testing.assert_allclose(ours.P[k], kf.P, atol=1e-8, rtol=0)
        kf.predict()


@pytest.mark.parametrize("kind", NOISES)
def test_each_kind_needs_no_start_and_no_noise(kind):
    table = readings(T, X, V, SQUARE, {kind: NOISES[kind]})
    recording = tk.read(table, sensors=SENSORS, wave_speed="air")
    tracked, smoothed = recording.track(), recording.smooth()
    assert rms(smoothed.results[0].position - X) < min(2, rms(tracked.results[0].position - X))
    assert rms((tracked.results[0].position - X)[10:]) < 4
    assert abs(tracked.results[0].detections[0].onset - 75) <= 4
    noises = [each["noise"] for each in sensors_of(smoothed).values()]
    assert np.median(noises) == pytest.approx(NOISES[kind], rel=0.2)
    assert smoothed.legs()["kind"].to_list() == ["straight", "turn", "straight"]


@functools.cache
def stiffly_tracked(**options):
    return tk.read(RANGES, sensors=SENSORS).track(q=1e-4, sigma=1.0, **options).results[0]


@pytest.mark.parametrize("name", [e.name for e in Registry(autoload=False).entries("monitor")])
def test_every_monitor_finds_the_turn_and_mends_the_filter(name):
    plain, watched = stiffly_tracked(monitor=None), stiffly_tracked(monitor=name, mtfa=500)
    assert any(75 <= found.index <= 92 for found in watched.detections)
    assert rms(watched.position - X) < rms(plain.position - X) / 2


def test_blending_is_more_accurate():
    recording = tk.read(RANGES, sensors=SENSORS)
    plain, blended = (recording.track(monitor=None, blend=b).results[0] for b in (False, True))
    assert rms(blended.position - X) < rms(plain.position - X)


def test_a_radars_file_alone_gives_east_north_and_up():
    t, x, v = turning(axes=3)
    table = readings(t, x, v, np.zeros((1, 3)), {"range": 3, "bearing": 0.3, "elevation": 0.3})
    found = tk.read(table.drop("sensor").rename({"bearing": "azimuth"})).smooth().to_frame()
    assert rms(found["east", "north", "up"].to_numpy() - x) < 1.5


def test_a_camera_gives_a_range_only_if_the_height_is_held():
    x, v, mast = np.c_[X, 0 * T], np.c_[V, 0 * T], MASTS[3:4]
    table = readings(T, x, v, mast, {"bearing": 0.1, "elevation": 0.1})
    held = tk.read(table, sensors=table_of(mast), height=0).smooth().to_frame()
    assert rms(held["x", "y", "z"].to_numpy() - x) < 1.5
    with pytest.warns(UserWarning, match="range cannot be told"):
        free = tk.read(table, sensors=table_of(mast)).smooth().results[0]
    assert (np.abs(free.position - x) < 3 * free.position_std).all()


def test_bearings_alone_do_not_draw_the_track_onto_the_observer():
    run = tk.evaluation.simulate(tk.evaluation.load_scenario("bearings-only"))
    recording = tk.read(run.to_frame())
    for found in (recording.track(), recording.smooth()):
        assert rms((found.results[0].position - run.truth)[80:]) < 150


def test_sensors_that_report_in_turn_find_the_target_again_after_a_gap():
    t, x, v = turning(400)
    in_turn = pl.int_range(pl.len()) % 4 == pl.col("time") % 4
    table = readings(t, x / 2, v / 2, SQUARE, {"range": 0.5}).filter(in_turn)
    found = tk.read(table.filter(~pl.col("time").is_between(190, 329)), sensors=SENSORS).track()
    assert rms(found.results[0].position[-50:] - x[-50:] / 2) < 2
    assert found.summary()["journeys"][0]["top_speed"] < 5


def test_a_target_that_turned_in_a_gap_is_not_thrown_far_out_by_its_first_ranges():
    t, places = np.arange(3200) / 4, SQUARE / 12
    x, seen = 20 * np.c_[np.cos(t / 10), np.sin(t / 10)] - [10, 0], t % 50 < 33
    in_pairs = pl.int_range(pl.len()) % 4 == pl.col("time") * 2 // 1 % 4
    table = readings(t, x, 0 * x, places, {"range": 0.3}).filter(in_pairs).filter(seen)
    found = tk.read(table, sensors=table_of(places)).track().results[0]
    off = np.linalg.norm(found.position - x[seen], axis=1)
    later = found.t % 50 >= 1  # From then on, a third sensor has been heard.
    assert off[later].max() < 15
    assert (off < 4 * np.linalg.norm(found.position_std, axis=1))[later].all()


def test_a_common_scale_is_found_and_printed():
    found = tk.read(RANGES.with_columns(pl.col("range") * 1.05), sensors=SENSORS).smooth()
    assert sensors_of(found)["s0"]["scale"] == pytest.approx(1.05, abs=0.001)
    assert "% long; corrected" in str(found)
    assert rms(found.results[0].position - X) < 0.5


def test_a_sensor_whose_bias_jumps_is_named():
    jump = 12 * ((pl.col("sensor") == "s2") & (pl.col("time") >= 50))
    with pytest.warns(UserWarning, match=r"sensor s2's range jumps by \+12 m at 50"):
        found = tk.read(RANGES.with_columns(pl.col("range") + jump), sensors=SENSORS).smooth()
    assert rms(found.results[0].position - X) < 0.5


@pytest.mark.parametrize("seed", [31, 44])
def test_outliers_in_a_row_are_no_jump_of_the_bias(seed):
    t, rng = np.arange(200.0), np.random.default_rng(seed)
    heading = 1.5 * np.sin(t / 8)
    v = 4 * np.c_[np.cos(heading), np.sin(heading)]
    x = v.cumsum(axis=0) - [200, 0]
    wild = rng.normal(0, 0.3, 400) * (rng.random(400) < 0.1)
    table = readings(t, x, v, SQUARE[:2], {"bearing": 0.01}, seed)
    table = table.with_columns(pl.col("bearing") + wild)
    found = tk.read(table, sensors=table_of(SQUARE[:2])).smooth()
    assert not any(each["bias_jumps"] for each in sensors_of(found).values())
    assert rms(found.results[0].position - x) < 1


def test_outliers_are_flagged_by_reading():
    wild = 100 * pl.int_range(pl.len()).is_in([41, 202])
    recording = tk.read(RANGES.with_columns(pl.col("range") + wild), sensors=SENSORS)
    for found in (recording.track(), recording.smooth()):
        flagged = found.to_frame().filter("outlier")["time", "outlier_readings"]
        assert flagged.rows() == [(10.0, "s1 range"), (50.0, "s2 range")]


def test_sensors_in_a_line_give_both_mirror_images():
    with pytest.warns(UserWarning, match="mirror"):
        found = tk.read(readings(T, X, V, LINE, {"range": 1}), sensors=table_of(LINE)).smooth()
    table = found.to_frame()
    assert rms(table["x", "y"].to_numpy() - X) < 1
    assert rms(table["mirror_x", "mirror_y"].to_numpy() - (X * [1, -1] - [0, 600])) < 1


def test_positions_join_other_readings():
    x, y = np.random.default_rng(1).normal(X, 10).T
    fixes = pl.DataFrame({"time": T, "sensor": "gps", "x": x, "y": y})
    table = pl.concat([RANGES.filter(sensor="s0"), fixes], how="diagonal")
    both = tk.read(table, sensors=SENSORS).smooth().results[0]
    assert rms(both.position - X) < 0.8 * rms(tk.smooth(np.c_[x, y]).position - X)


def test_on_the_globe_each_sensor_has_its_own_north():
    origin, places = (70.0, 179.9, 0.0), [(70.3, 179.2, 0.0), (69.7, -179.3, 0.0)]
    latitude, longitude, _ = pymap3d.enu2geodetic(*(20 * X.T), 0, *origin)
    rng, tables = np.random.default_rng(0), []
    for j, place in enumerate(places):
        bearing, _, distance = pymap3d.geodetic2aer(latitude, longitude, 0 * T, *place)
        own = {"range": rng.normal(distance, 5), "bearing": rng.normal(bearing, 0.01)}
        tables.append(pl.DataFrame({"time": T, "sensor": f"s{j}"} | own))
    sensors = table_of(np.array(places)[:, :2]).rename({"x": "latitude", "y": "longitude"})
    found = tk.read(pl.concat(tables), sensors=sensors).smooth().to_frame()
    off = pymap3d.geodetic2enu(
        *found["latitude", "longitude"].to_numpy().T, 0, latitude, longitude, 0
    )
    assert rms(np.c_[off]) < 4
    assert found["speed"].median() == pytest.approx(80, abs=0.5)


@settings(max_examples=4)
@given(st.floats(0.01, 100), st.floats(-5e6, 5e6), st.permutations(range(4)))
def test_neither_the_unit_the_origin_nor_the_order_of_rows_matters(scale, shift, order):
    table = pl.concat([RANGES.filter(sensor=f"s{j}") for j in order])
    moved = tk.read(
        table.with_columns(pl.col("range") * scale), sensors=table_of(SQUARE * scale + shift)
    )
    assert rms((moved.smooth(method="rts").results[0].position - shift) / scale - X) < 0.5


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (RANGES.with_columns(pl.col("sensor").replace("s1", "s9")), {}, "unknown sensor 's9'"),
        (RANGES.filter(sensor="s0"), {}, "too few sensors: range from 1 sensor"),
        (readings(T, X, V, SQUARE, {"arrival_time": 0.01}), {}, "needs --wave-speed"),
        (RANGES.drop("sensor"), {}, "column named sensor"),
        (RANGES.rename({"range": "signal"}), {}, "no readings"),
        (RANGES, {"sensors": SENSORS.drop("y")}, "needs the columns sensor, x and y"),
    ],
)
def test_what_is_missing_is_named(table, options, words):
    with pytest.raises(tk.TrackkitError, match=words):
        tk.read(table, **{"sensors": SENSORS} | options).smooth()


def test_the_commands_write_all_their_outputs(cli):
    RANGES.write_csv("in.csv")
    SENSORS.write_csv("sensors.csv")
    given = "in.csv", "--sensors", "sensors.csv"
    outputs = "--legs", "legs.csv", "--report", "r.html", "--plot", "p.png", "-o", "out.csv"
    assert "noise" in cli("smooth", *given, *outputs, "--every", 10, "--forecast", 20).out
    assert rms(pl.read_csv("out.csv")["x", "y"].to_numpy()[:15] - X[::10]) < 0.5
    assert pl.read_csv("legs.csv")["course_change"].sum() == pytest.approx(-90, abs=5)
    assert cli("smooth", *given, "-o", "sensors.csv").refused("overwrite")

    live = pl.read_csv(io.StringIO(cli("track", *given, "--follow", "--blend").out))
    assert live["time"].to_list() == T.tolist()
    assert rms(live["x", "y"].to_numpy() - X) < 1.5
    assert 75 <= live.filter("alarm")["time"][0] <= 85


def test_a_plugin_adds_a_kind_in_numpy(fresh_registry):
    class Power(tk.SensorKind):
        unit, relative = "dB", True

        def measure(self, offset, velocity):
            return -20 * np.log10(np.linalg.norm(offset, axis=1))

    class Plugin:
        @tk.hookimpl
        def trackkit_sensors(self):
            return {"power": Power}

    tk.add_plugin(Plugin())
    table = RANGES.with_columns(power=30 - 20 * pl.col("range").log10()).drop("range")
    recording = tk.read(table, sensors=SENSORS)
    with warnings.catch_warnings(action="error"):
        assert rms(recording.smooth().results[0].position - X) < 1.5
        assert abs(recording.track().results[0].detections[0].onset - 75) <= 4


def test_the_plaza_ranges_read_long(data):
    folder = data / "sensors" / "plaza1"
    found = tk.read(folder / "measurements.csv", sensors=folder / "sensors.csv").smooth()
    table, truth = found.to_frame(), pl.read_csv(folder / "truth.csv")
    true = np.transpose([np.interp(table["time"], truth["time"], truth[axis]) for axis in "xy"])
    assert rms(table["x", "y"].to_numpy() - true) < 0.5
