"""Differences, power, wide tables, platforms, small arrays and the bound."""

import numpy as np
import polars as pl
import pymap3d
import pytest
from scenes import SOUND, SQUARE, bound, errors, readings, table_of, turning

import trackkit as tk

RING = 500 * np.c_[np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4)]
RING *= np.resize([1, 0.6, 1.2], 8)[:, None]  # On a circle, powers would have a mirror image.
PACES = 30 * np.c_[np.cos(np.arange(8) * 2.3), np.sin(np.arange(8) * 2.3)]
SOURCE, COUNT, LIGHT = np.array([130.0, -70.0]), 600, 299_792_458.0
OPTIONS = {
    "tdoa": {"wave_speed": "air"},
    "fdoa": {"wave_speed": "light", "carrier": 1e9},
    "rssi": {},
}


def model(kind, at):
    """What each sensor reads, but for a constant."""
    distance = np.linalg.norm(at - RING, axis=1)
    closing = ((at - RING) * PACES).sum(axis=1) / distance
    return {
        "tdoa": distance / SOUND,
        "fdoa": 1e9 * closing / LIGHT,
        "rssi": -32 * np.log10(distance),
    }[kind]


def events(kind, std, count=COUNT):
    values = np.random.default_rng(0).normal(model(kind, SOURCE), std, (count, 8))
    values += np.arange(count)[:, None] % 7 if kind == "rssi" else -values[:, :1]
    table = pl.concat([table_of(RING).drop("x", "y")] * count)
    paces = {"sensor_vx": np.tile(PACES[:, 0], count), "sensor_vy": np.tile(PACES[:, 1], count)}
    return table.with_columns(event=np.arange(count).repeat(8), **{kind: values.ravel()}, **paces)


def located(table, kind, **more):
    return tk.read(table, sensors=table_of(RING), **OPTIONS[kind], **more).locate()


@pytest.mark.parametrize(("kind", "std"), [("tdoa", 0.005), ("fdoa", 0.5), ("rssi", 0.3)])
def test_a_still_source_is_near_the_bound_and_its_ellipse_is_honest(kind, std):
    H = np.transpose([model(kind, SOURCE + h) - model(kind, SOURCE - h) for h in np.eye(2) / 2])
    H -= H.mean(axis=0)
    found = located(events(kind, std), kind).to_frame()
    least = std * np.sqrt(np.trace(np.linalg.inv(H.T @ H)))
    assert np.sqrt(np.mean(errors(found, SOURCE) ** 2)) < 1.1 * least
    off = (
        (found["x", "y"].to_numpy() - SOURCE)
        @ [1j, 1]
        * np.exp(-1j * np.radians(found["orientation"].to_numpy()))
    )
    assert (
        0.92
        <= np.mean(np.hypot(off.real / found["major"], off.imag / found["minor"]).to_numpy() < 1)
        <= 0.98
    )


def test_the_exponent_of_the_path_loss_is_fitted_and_printed():
    found = located(events("rssi", 0.3, 100), "rssi")
    assert found.summary()["sensors"][0]["exponent"] == pytest.approx(3.2, abs=0.15)
    assert "Path loss" in str(found)


def test_power_is_tracked_and_is_left_alone_beside_better_readings():
    t, x, v = turning(80)
    table = readings(t, x, v, RING, {"range": 0.0})
    power = (
        -40 - 28 * np.log10(table["range"]) + np.random.default_rng(0).normal(0, 0.5, len(table))
    )
    table = table.with_columns(rssi=power)
    assert (
        errors(tk.read(table.drop("range"), sensors=table_of(RING)).smooth().to_frame(), x).mean()
        < 8
    )
    assert tk.read(table, sensors=table_of(RING)).columns == ("range",)


def test_a_plugin_keeps_a_name_that_has_become_a_built_in(fresh_registry):
    class Mine(tk.SensorKind):
        def measure(self, offset, velocity):
            return np.linalg.norm(offset, axis=1)

    class Plugin:
        @tk.hookimpl
        def trackkit_sensors(self):
            return {"rssi": Mine}

    tk.add_plugin(Plugin())
    table = table_of(RING).select("sensor", rssi=np.linalg.norm(SOURCE - RING, axis=1))
    assert errors(located(table, "rssi").to_frame(), SOURCE) < 0.01


@pytest.mark.parametrize("form", ["absent", "empty", "named", "wide", "milliseconds"])
def test_the_reference_may_be_told_in_any_usual_way(form):
    table, own = (
        events("tdoa", 0.005, 20).select("event", "sensor", "tdoa"),
        pl.col("sensor") == "s0",
    )
    other = {
        "absent": table.filter(~own),
        "empty": table.with_columns(tdoa=pl.when(~own).then("tdoa")),
        "named": table.filter(~own).with_columns(reference=pl.lit("s0")),
        "wide": table.with_columns("tdoa " + pl.col("sensor")).pivot(
            "literal", index="event", values="tdoa"
        ),
        "milliseconds": table.select("event", "sensor", tdoa_ms=1e3 * pl.col("tdoa")),
    }[form]
    expected, found = (located(each, "tdoa").to_frame() for each in (table, other))
    assert found["readings"].to_list() == [8] * 20
    assert errors(found, expected["x", "y"].to_numpy()).max() < 1e-3


def test_each_pair_may_have_its_own_reference():
    delays = model("tdoa", SOURCE)
    pairs = {"sensor": ["s1", "s3", "s6"], "reference": ["s0", "s2", "s4"]}
    table = pl.DataFrame(pairs | {"tdoa": delays[[1, 3, 6]] - delays[[0, 2, 4]]})
    assert errors(located(table, "tdoa").to_frame(), SOURCE) < 0.01


@pytest.mark.parametrize("flags", [["smooth"], ["track", "--follow"]])
@pytest.mark.parametrize("kind", ["arrival_time", "range"])
def test_a_column_for_each_sensor(cli, flags, kind):
    t, x, v = turning(60)
    table = readings(t, x, v, SQUARE, {kind: 1e-3 if kind == "arrival_time" else 0.3})
    wide = table.pivot("sensor", index="time", values=kind)
    wide = wide.rename({f"s{k}": f"range_s{k}" for k in range(4) if kind == "range"})
    wide.write_csv("wide.csv")
    table_of(SQUARE).write_csv("s.csv")
    given = *flags, "wide.csv", "--sensors", "s.csv", "--out", "o.csv"
    assert cli(*given, "--wave-speed", "air").status == 0
    assert np.median(errors(pl.read_csv("o.csv"), x)) < 1
    assert kind == "range" or cli(*given).refused("--wave-speed", "range_s0")


@pytest.mark.parametrize("relative", [False, True])
def test_bearings_from_a_car(cli, relative):
    t, x, v = turning(100, speed=10.0)
    latitude, longitude, _ = pymap3d.enu2geodetic(*x.T, 0, 52, 5, 0)
    bearing = np.degrees(np.arctan2(*-x.T)) + np.random.default_rng(0).normal(0, 1, 100)
    table = pl.DataFrame(
        {"time": t, "latitude": latitude, "longitude": longitude, "bearing": bearing}
    )
    if relative:
        heading = np.degrees(np.arctan2(*v.T))
        table = table.with_columns(bearing=(bearing - heading) % 360, heading=heading)
        table = table.rename(
            {name: f"sensor_{name}" for name in ("latitude", "longitude", "heading")}
        )
    table.write_csv("car.csv")
    outcome = cli("locate", "car.csv", "--json")
    (found,) = outcome.json["sources"]
    assert [found["latitude"], found["longitude"]] == pytest.approx([52, 5], abs=1e-4)
    assert ("sensor_latitude" in outcome.err) != relative
    assert tk.read("car.csv").locate().to_frame()["latitude"][0] == pytest.approx(found["latitude"])


def test_positions_alone_are_no_doppler_curve(cli):
    pl.DataFrame({"time": range(30), "lat": np.linspace(52, 52.1, 30), "lon": 5.0}).write_csv(
        "f.csv"
    )
    assert cli("locate", "f.csv", "--wave-speed", "light").refused("sensor_latitude")


def test_a_small_array_gives_a_direction_and_an_open_range():
    rng, places = np.random.default_rng(0), RING / 1e4
    ways = rng.uniform(0, 360, 200)
    sources = 3 * np.c_[np.sin(np.radians(ways)), np.cos(np.radians(ways))]
    table = readings(np.arange(200.0), sources, 0 * sources, places, {"arrival_time": 5e-6})
    with pytest.warns(UserWarning, match="range cannot be told"):
        found = tk.read(table, sensors=table_of(places), wave_speed="air").locate()
    assert "the range is open" in str(found)
    found = found.to_frame()
    assert (errors(found, sources) < found["major"].to_numpy()).mean() > 0.98
    assert (
        np.mean(
            (abs((found["bearing"] - ways + 180) % 360 - 180) < 2 * found["bearing_std"]).to_numpy()
        )
        > 0.92
    )


@pytest.mark.parametrize(
    ("kind", "std"), [("range", 2.0), ("bearing", 1.0), ("arrival_time", 0.01), ("range_rate", 0.1)]
)
def test_the_map_is_the_bound_by_differences(kind, std):
    pace = np.array([3.0, 4.0])
    found = tk.bound(table_of(SQUARE), {kind: std}, wave_speed=SOUND, velocity=pace).to_frame()
    for x, y, error in found["x", "y", "error"][500::1111].iter_rows():
        expected = bound(kind, SQUARE, np.array([x, y]), std, -pace)
        assert error == pytest.approx(np.sqrt(expected.trace()), rel=1e-3)


def test_the_bound_on_the_globe_with_each_sensors_own_noise(cli):
    latitude, longitude, _ = pymap3d.enu2geodetic(*SQUARE.T, 0, 52, 5, 0)
    sensors = table_of(SQUARE).with_columns(range_std=np.arange(1.0, 5))
    sensors.drop("x", "y").with_columns(lat=latitude, lon=longitude).write_csv("s.csv")
    found = cli("bound", "--sensors", "s.csv", "--out", "o.csv", "--plot", "p.png", "--json").json
    assert found["median"] == pytest.approx(tk.bound(sensors).summary()["median"], rel=0.01)
    assert pl.read_csv("o.csv")["latitude"].mean() == pytest.approx(52, abs=0.001)


def test_a_layout_that_cannot_locate_says_so(cli):
    table_of(SQUARE[:2]).write_csv("s.csv")
    outcome = cli("bound", "--sensors", "s.csv", "--plot", "p.png")
    assert "unbounded at best" in outcome.out
    assert "within a metre" in outcome.err
    assert cli("bound", "--sensors", "s.csv", "--noise", "fdoa=1").refused("--velocity")
    assert cli("bound", "--sensors", "s.csv", "--noise", "2").refused("KIND=STD")
