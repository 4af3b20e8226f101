"""Python does what the commands do."""

import gzip
import io
from pathlib import Path

import geopandas
import gpxpy
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from oracles import car_pass, turning_path
from polars.testing import assert_frame_equal
from scipy.io import wavfile

import trackkit as tk
from trackkit._monitoring.loop import Loop


@pytest.fixture
def flights(cli):
    """Two targets on the equator that fly east at 100 m/s, and then turn left."""
    t, truth = turning_path(160)
    z = np.vstack([truth, truth + 500]) + np.random.default_rng(0).normal(0, 10, (320, 2))
    columns = {"timestamp": 1.7e9 + np.tile(t, 2), "id": np.repeat(["a", "é"], 160)}
    frame = pd.DataFrame(columns | {"lat": z[:, 1] / 110_574, "lon": z[:, 0] / 111_320}).round(7)
    frame.to_csv("f.csv", index=False)
    return frame


def dated(frame):
    return frame.assign(timestamp=pd.to_datetime(frame.timestamp, unit="s", utc=True))


def with_geometry(frame):
    points = geopandas.points_from_xy(frame.lon, frame.lat, crs=4326).to_crs(3857)
    return geopandas.GeoDataFrame(frame[["timestamp", "id"]], geometry=points)


COMPONENTS = {
    "a Path": lambda frame: Path("f.csv"),
    "bytes": lambda frame: io.BytesIO(gzip.compress(Path("f.csv").read_bytes())),
    "text": lambda frame: io.StringIO(frame.to_csv(index=False)),
    "pandas": lambda frame: frame,
    "pandas' nullable types": lambda frame: frame.convert_dtypes(),
    "an index": lambda frame: (
        dated(frame).astype({"id": "category"}).set_index(["id", "timestamp"])
    ),
    "an unnamed index": lambda frame: dated(frame).set_index("timestamp").rename_axis(None),
    "polars": lambda frame: pl.read_csv("f.csv"),
    "lazy polars": lambda frame: pl.scan_csv("f.csv"),
    "GeoPandas, projected": with_geometry,
}


@pytest.mark.parametrize("source", COMPONENTS)
def test_every_source_gives_the_commands_table(cli, flights, source):
    assert cli("track", "f.csv", "--mtfa", 500, "--out", "o.parquet").status == 0
    table = tk.read(COMPONENTS[source](flights)).track(mtfa=500).to_frame()
    assert_frame_equal(table, pl.read_parquet("o.parquet").drop("geometry"), check_dtypes=False)
    assert_allclose(table[40:90].select("speed", "course").mean().row(0), [100, 90], atol=0.5)


def test_estimates_write_what_the_command_writes(cli, flights):
    flags = "--every", 2, "--forecast", 4, "--sigma", 10, "--set", "draws=5"
    outputs = "--out", "a.gpx", "--events", "a.csv", "--report", "a.html"
    printed = cli("smooth", "f.csv", *flags, *outputs).out
    with open("f.csv", encoding="utf-8") as file:
        estimates = tk.read(file).smooth(every=2, forecast=4, sigma=10, draws=5)
    estimates.write("b.gpx")
    estimates.write("b.csv", "events")
    estimates.report("b.html")
    for ending in ("gpx", "csv"):
        assert Path(f"a.{ending}").read_bytes() == Path(f"b.{ending}").read_bytes()
    a, b = (Path(name).read_text("utf-8") for name in ("a.html", "b.html"))
    assert a[a.index("<h2>Journeys") : a.index("<footer>")] in b
    assert printed.startswith(str(estimates))
    assert estimates.ids == ("a", "é")
    assert [len(result) for result in estimates.results] == [160, 160]
    assert gpxpy.parse(Path("b.gpx").read_text("utf-8")).get_track_points_no() == 2 * 82
    assert estimates.events()["description"][0].startswith("a left turn")
    assert estimates.summary()["tracks"] == 2
    assert estimates.plot().axes[0].get_xlabel() == "longitude"


def test_a_recording_is_segmented_and_fitted(cli, flights):
    assert cli("segment", "f.csv", "--knots", 6, "--out", "a.csv").status == 0
    lines = tk.read("f.csv").segment(knots=6)
    lines.write("b.csv")
    assert Path("a.csv").read_text("utf-8") == Path("b.csv").read_text("utf-8")
    assert (len(lines), lines.to_frame().columns[2:]) == (12, ["latitude", "longitude"])
    model = tk.read(flights[:160]).fit()
    model.save("m.toml")
    assert_allclose(model.sigma, 10, rtol=0.2)
    assert tk.read("f.csv").track(model="m.toml", q=2).results[1].model.q[0] == 2


def test_a_recording_is_located_from_its_curve_or_its_sound(tmp_path):
    t = np.linspace(0, 10, 101)
    megahertz = 1e3 * (1 - 200 / 299_792_458 * (t - 4) / np.hypot(t - 4, 300 / 200))
    others = {name: np.cos(t) for name in "abcde"}
    found = tk.read(pd.DataFrame({"time": t, **others, "freq (MHz)": megahertz})).locate(
        wave_speed="light"
    )
    assert_allclose([found.time, found.range, found.speed], [4, 300, 200], rtol=1e-3)
    wavfile.write(tmp_path / "car.wav", 8000, car_pass().astype(np.float32))
    sound = tk.read(tmp_path / "car.wav")
    assert sound.locate(wave_speed="air").speed == pytest.approx(20, rel=0.05)
    with pytest.raises(tk.TrackkitError, match="it is sound"):
        sound.smooth()


def test_mistakes_are_named_and_harm_nothing(flights):
    before, estimates = Path("f.csv").read_bytes(), tk.read("f.csv").track()
    line = geopandas.GeoSeries.from_wkt(["LINESTRING (0 0, 1 1)"]).to_frame("geometry")
    for mistake, words in [
        (lambda: estimates.write("f.csv"), "overwrite the input"),
        (lambda: estimates.write("o.doc"), "must end in"),
        (lambda: tk.read(np.zeros((3, 2))), "not ndarray"),
        (lambda: tk.read(line), "LineString"),
        (lambda: tk.read(flights[:0]), "no rows"),
        (lambda: tk.read("f.csv").smooth(drews=3), "draws"),
        (lambda: tk.read("f.csv").track(model=tk.local_level(2), q=1), "fitted model"),
        (lambda: tk.read(flights, columns="lat").track().write("o.gpx"), "need latitude"),
    ]:
        with pytest.raises(tk.TrackkitError, match=words):
            mistake()
    assert Path("f.csv").read_bytes() == before


def test_a_track_that_is_left_out_is_warned_of(flights):
    flights.loc[160:, "lat"] = np.nan
    with pytest.warns(UserWarning, match="skipped track é: it has no values"):
        assert tk.read(flights).track().ids == ("a",)


@pytest.mark.parametrize(
    "command", ["bootstrap --runs 5", "changes --sweeps 5", "tune --vary window=10"]
)
def test_every_command_fits_the_model_that_track_does(cli, monkeypatch, command):
    t, rng = np.arange(80.0), np.random.default_rng(0)
    radar = {"range": rng.normal(4e4 + 50 * t, 10), "bearing": rng.normal(30, 0.3, 80)}
    pl.DataFrame({"t": t} | radar).write_csv("f.csv")
    expected, used = tk.read("f.csv").track().results[0].model, []
    begin = Loop.__init__
    monkeypatch.setattr(Loop, "__init__", lambda *a, **k: used.append(a[1]) or begin(*a, **k))
    assert cli(*command.split(), "f.csv").status == 0
    assert expected.R.shape == (80, 2, 2)
    assert_allclose(next(model.R for model in used if model.R.ndim == 3), expected.R)
