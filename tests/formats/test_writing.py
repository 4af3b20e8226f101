"""What other programs make of the files that trackkit writes."""

import os
import xml.etree.ElementTree as ET

import geopandas
import numpy as np
import polars as pl
import pytest

import trackkit as tk
from trackkit._formats.writers.files import write_whole

GPX = "{http://www.topografix.com/GPX/1/1}"
# The order of the children that GPX 1.1 allows, of those that trackkit writes.
ORDER = {
    "gpx": ["wpt", "trk"],
    "trk": ["name", "desc", "type", "trkseg"],
    "trkseg": ["trkpt"],
    "trkpt": ["ele", "time", "extensions"],
    "wpt": ["ele", "time", "name", "desc"],
}


def ride(longitude):
    """East for a minute, and then north."""
    k = np.arange(120)
    noise = np.random.default_rng(0).normal(0, 1e-5, (2, 120))
    columns = {
        "time": np.datetime64("2024-05-18T09:00", "ms") + 1000 * k,
        "latitude": 10 + 1e-4 * (k - 60).clip(0) + noise[0],
        "longitude": longitude + 1e-4 * k.clip(max=60) + noise[1],
        "altitude": np.where(k == 7, np.nan, 50.0),
        "power": 200.4 + 0 * k,
        "heart_rate": np.where(k == 9, 0, 120.6),
    }
    return pl.DataFrame(columns)


@pytest.mark.parametrize("table", ["estimates", "events", "legs"])
@pytest.mark.parametrize("longitude", [20, 179.997, 300])
def test_gpx_keeps_to_its_schema(table, longitude, tmp_path):
    tk.read(ride(longitude)).smooth().write(tmp_path / "out.gpx", table)
    root = ET.parse(tmp_path / "out.gpx").getroot()
    assert len(root)
    for element in root.iter():
        tag = element.tag.removeprefix(GPX)
        if tag in ORDER:
            ranks = [ORDER[tag].index(child.tag.removeprefix(GPX)) for child in element]
            assert ranks == sorted(ranks)
        elif tag == "extensions":
            assert all(child.tag[0] == "{" and GPX not in child.tag for child in element)
        if tag in ("trkpt", "wpt"):
            assert -180 <= float(element.get("lon")) < 180
        if tag == "ele":
            assert element.text == "50"
    if table == "estimates":
        assert {e.text for e in root.findall(".//{*}PowerInWatts")} == {"200"}
        assert [e.text for e in root.findall(".//{*}hr")] == ["121"] * 119


@pytest.mark.parametrize("table", ["estimates", "events", "legs"])
def test_parquet_on_the_globe_opens_in_geopandas(table, tmp_path):
    tk.read(ride(0.0)).smooth().write(tmp_path / "out.parquet", table)
    found = geopandas.read_parquet(tmp_path / "out.parquet")
    assert found.crs.equals("EPSG:4326", ignore_axis_order=True)
    assert found.geometry.x.tolist() == found["longitude"].tolist() != []
    assert found.geometry.y.tolist() == found["latitude"].tolist()


def test_its_own_geoparquet_is_read_again(tmp_path):
    found = tk.read(ride(20.0)).smooth()
    found.write(tmp_path / "out.parquet")
    again = tk.read(tmp_path / "out.parquet", keep=True)
    assert (again.columns, again.notes) == (("latitude", "longitude"), ())
    again.smooth().write(tmp_path / "twice.parquet")
    twice = geopandas.read_parquet(tmp_path / "twice.parquet")
    assert twice.geometry.y.to_numpy() == pytest.approx(found.to_frame()["latitude"], abs=1e-4)


def test_a_draft_lies_in_a_folder_with_the_usual_permissions(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    write_whole(
        tmp_path / "out.txt", lambda draft: draft.write_text(oct(draft.parent.stat().st_mode))
    )
    assert (tmp_path / "out.txt").read_text() == oct(usual.stat().st_mode)
    assert sorted(os.listdir(tmp_path)) == ["out.txt", "usual"]


def test_power_comes_back_from_gpx(tmp_path):
    tk.read(ride(20.0)).smooth().write(tmp_path / "out.gpx")
    assert set(tk.read(tmp_path / "out.gpx", keep=True).smooth().to_frame()["power"].cast(int)) == {
        200
    }
