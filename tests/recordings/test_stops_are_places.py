"""Slow steps that add up to kilometres are no stop."""

import numpy as np
import polars as pl
import pytest
from scipy.signal import lfilter

import trackkit as tk

DEGREE = 111_195.0


def legs_of(t, east, north, noise):
    east, north = np.random.default_rng(0).normal([east, north], noise) / DEGREE
    return tk.read(pl.DataFrame({"time": t, "latitude": north, "longitude": east})).smooth().legs()


def test_a_commute_with_a_fix_every_few_hours():
    t = 4 * 3600.0 * np.arange(60)
    legs = legs_of(t, 4000.0 * (np.arange(60) // 3 % 2), 0 * t, 10)
    assert legs["distance"].sum() == pytest.approx(19 * 4000, rel=0.05)
    assert (legs["kind"] == "stop").sum() == 20


def test_a_buoy_that_lies_still_and_then_drifts():
    t = 60.0 * np.arange(1200)
    legs = legs_of(t, 0.05 * (t - t[600]).clip(0), 0 * t, 5)
    assert legs["distance"].sum() == pytest.approx(1800, rel=0.1)
    assert legs.row(0, named=True)["kind"] == "stop"
    assert legs["duration"][0] == pytest.approx(t[600], rel=0.05)


def test_a_ship_that_swings_at_anchor_stays_one_stop():
    t = 180.0 * np.arange(500)
    swing = 100 * np.exp(2j * np.sin(t / 7000))
    assert legs_of(t, swing.real, swing.imag, 3)["kind"].to_list() == ["stop"]


@pytest.mark.parametrize("noise", [3, 10])
def test_a_slow_walk_under_a_rough_sensor_is_no_stop(noise):
    t = np.arange(2000.0)
    legs = legs_of(t, 0.15 * abs(t - 1000), 0 * t, noise)
    assert legs["distance"].sum() == pytest.approx(300, rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_a_receiver_that_wanders_on_a_desk_is_one_stop(seed):
    white = np.random.default_rng(seed).normal(size=(2, 3000))
    east, north = lfilter([0.3], [1, -0.995], white)
    assert legs_of(np.arange(3000.0), east, north, 0.3)["kind"].to_list() == ["stop"]
