"""Ranges that read long while something is in the line of sight."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import SQUARE, readings, rms, table_of, turning
from scipy.optimize import least_squares
from scipy.signal import lfilter

import trackkit as tk
from trackkit._fitting.constants import LEAST_SKEW
from trackkit._fitting.readings import skew

T, X, V = turning(300, speed=3.0)
PLACES = np.r_[SQUARE, [[0, -700], [50, 750], [-800, 0]]]


def recording(excess, seed=0):
    table = readings(T, X, V, PLACES, {"range": 1.0}, seed)
    table = table.with_columns(pl.col("range") + np.ravel(excess))
    return table["range"].to_numpy().reshape(len(T), -1), tk.read(table, sensors=table_of(PLACES))


def blocked():
    """Each sensor is hidden about half the time, in spells."""
    white = np.random.default_rng(1).normal(size=(len(T), len(PLACES)))
    return 8 * np.maximum(lfilter([0.45], [1, -0.9], white, axis=0), 0)


def skew_of(estimates):
    return estimates.summary()["models"][0]["sensors"][0]["skew"]


@pytest.mark.parametrize(("way", "share"), [("smooth", 0.45), ("track", 0.6)])
def test_the_path_keeps_to_the_direct_ranges(way, share):
    ranges, read = recording(blocked())
    plain = [
        least_squares(lambda p, own=own: np.linalg.norm(PLACES - p, axis=1) - own, x).x
        for own, x in zip(ranges, X, strict=True)
    ]
    found = getattr(read, way)()
    assert rms(found.results[0].position - X) < share * rms(plain - X)
    assert "as far long as short" in str(found)


def test_the_skew_is_that_of_a_split_normal():
    rng = np.random.default_rng(2)
    z = np.where(rng.random(5000) < 3 / 4, 3.0, -1.0) * abs(rng.normal(size=5000))
    assert skew._likeliest(z) == pytest.approx(3, rel=0.1)


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_offsets_and_outliers_on_both_sides_are_no_skew(seed):
    rng, shape = np.random.default_rng([seed, 1]), (len(T), len(PLACES))
    wild = rng.normal(0, 30, shape) * (rng.random(shape) < 0.03)
    found = recording(wild + rng.exponential(2, len(PLACES)), seed)[1].smooth(method="rts")
    assert skew_of(found) == 1


def test_a_saved_model_keeps_the_skew(tmp_path):
    read = recording(blocked())[1]
    read.fit().save(path := tmp_path / "m.toml")
    assert skew_of(read.track(model=path)) == pytest.approx(skew_of(read.track()))


def test_a_feed_that_has_found_the_skew_need_not_prove_it_again(monkeypatch):
    table = readings(T, X, V, PLACES, {"range": 1.0}, 0)
    table = table.with_columns(pl.col("range") + blocked().ravel())
    feed, half = tk.Feed(sensors=table_of(PLACES)), len(table) // 2
    feed.push(table[:half])
    found, likeliest = [], skew._likeliest
    monkeypatch.setattr(skew, "_is_skewed", lambda z, channel: False)
    monkeypatch.setattr(skew, "_likeliest", lambda z: found.append(likeliest(z)) or found[-1])
    feed.push(table[half:])
    assert found[-1] > LEAST_SKEW
