"""`--follow` reads what a file can hold."""

import gzip
import io
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import gpx

from trackkit._formats.options import ReadOptions
from trackkit._ingest.stream import batches


class Trickle(io.BytesIO):
    def __init__(self, content, size):
        super().__init__(content)
        self.size = size

    def read1(self, size):
        return super().read1(min(size, self.size))


def followed(content, size=7, **options):
    notes = []
    found = list(batches(Trickle(content, size), ReadOptions(**options), notes.extend))
    t, values = np.concatenate([b.times.t for b in found]), np.vstack([b.values for b in found])
    return t, values, [batch.labels[k] for batch in found for k in batch.target], notes


def table(times):
    return ("time,v\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times))).encode()


@given(st.integers(1, 200), st.integers(0, 300))
def test_a_gzip_in_two_parts_is_followed_however_it_arrives(size, cut):
    text = table(range(1000, 1030))
    t, values, _, notes = followed(gzip.compress(text[:cut]) + gzip.compress(text[cut:]), size)
    assert (t.tolist(), values[:, 0].tolist()) == (list(range(1000, 1030)), list(range(30)))
    assert notes == []


def test_a_gzip_that_is_cut_off_gives_no_half_line():
    t, values, _, notes = followed(gzip.compress(table(range(100_000, 100_900)))[:-200], 500)
    assert values[:, 0].tolist() == list(range(len(t)))
    assert 500 < len(t) < 900
    assert "cut off" in notes[0]


@pytest.mark.parametrize(("start", "step"), [(43_170, 1), (86_380, 1), (35_999, 1), (40_000, 10)])
def test_times_like_hhmmss_are_counted_through_the_minutes(start, step):
    seconds = (start + step * np.arange(100)) % 86_400
    stamps = [f"{s // 3600:02}{s // 60 % 60:02}{s % 60:02}.5" for s in seconds]
    t, _, _, notes = followed(table(stamps), 300)
    assert_allclose(np.diff(t), step)
    assert ["HHMMSS" in note for note in notes] == [True]


@pytest.mark.parametrize("step", [1, 10, 50, 100, 0.3])
def test_plain_seconds_stay_seconds(step):
    t, _, _, notes = followed(table(step * np.arange(300)), 900)
    assert (t.tolist(), notes) == ((step * np.arange(300)).tolist(), [])


def test_a_legacy_code_page_keeps_its_ids_apart():
    _, _, ids, notes = followed("id,t,v\nä,0,1\nö,0,2\nä,1,1\nö,1,2\n".encode("cp1252"))
    assert ids == list("äöäö")
    assert ["cp1252" in note for note in notes] == [True]


def test_gpx_is_followed_once_it_has_ended():
    t, values, ids, _ = followed(gpx("a", "b").encode())
    assert (t.tolist(), ids) == (list(range(6)) * 2, ["a"] * 6 + ["b"] * 6)
    assert_allclose(values[:6, 0], 50 + np.arange(6) / 1e4)


def test_range_and_bearing_are_followed_about_as_well_as_the_whole_file_is_tracked(cli):
    t, rng = np.arange(200.0), np.random.default_rng(0)
    truth = np.c_[100 * t - 10_000, np.full(200, 40_000)]
    distance, bearing = np.hypot(*truth.T), np.degrees(np.arctan2(*truth.T)) % 360
    radar = {"t": t, "range": rng.normal(distance, 10), "bearing": rng.normal(bearing, 0.2)}
    Path("f.gz").write_bytes(gzip.compress(pl.DataFrame(radar).write_csv().encode()))
    errors = []
    for flags in ([], ["--follow"]):
        assert cli("track", "f.gz", *flags, "-o", "o.csv").status == 0
        found = pl.read_csv("o.csv")[40:]
        errors.append(np.std(found.select("east", "north").to_numpy() - truth[40:]))
    assert errors[1] < 1.3 * errors[0] < 60
    assert cli("track", "f.gz", "--follow", "--sensor", "60,10", "-o", "o.csv").status == 0
    assert pl.read_csv("o.csv")["speed"][-1] == pytest.approx(100, abs=3)


@pytest.mark.parametrize("flags", [[], ["--blend"], ["--altitude"]])
def test_with_a_saved_model_a_feed_equals_the_file_with_its_receivers_reports(cli, flags):
    rng, k = np.random.default_rng(0), np.arange(300)
    course = np.radians(np.clip(k - 120, 0, 30) * 3.0)
    path = np.cumsum(15 * np.c_[np.cos(course), np.sin(course)], axis=0)
    accuracy = np.where(k < 100, 2.0, 12.0)
    z = (
        path
        + rng.normal(size=(300, 2)).cumsum(axis=0) / 3
        + rng.normal(0, accuracy[:, None] / 3, (300, 2))
    )
    columns = {"time": k, "latitude": z[:, 0] / 111_000, "longitude": 5 + z[:, 1] / 111_000}
    columns |= {"altitude": rng.normal(50, 2, 300), "accuracy": accuracy}
    pl.DataFrame(columns | {"speed": 15.0, "course": np.degrees(course)}).write_csv("f.csv")
    assert "speed, course" in cli("track", "f.csv", "--save-model", "m.toml").out
    for name, more in (("whole.csv", []), ("live.csv", ["--follow"])):
        assert cli("track", "f.csv", "--model", "m.toml", "--out", name, *flags, *more).status == 0
    whole, live = pl.read_csv("whole.csv"), pl.read_csv("live.csv")
    for name in whole.drop("onset").columns:
        np.testing.assert_allclose(
            live[name].cast(float), whole[name].cast(float), 1e-9, 1e-9, err_msg=name
        )
