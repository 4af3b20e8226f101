"""Data frames given straight to `track`, `smooth` and their kin."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from oracles import turning_path

import trackkit as tk

SECONDS = 10.0 * np.arange(60)
DATES = pd.Timestamp("2024-05-01") + pd.to_timedelta(SECONDS, "s")
RAMP = SECONDS + np.random.default_rng(0).normal(0, 0.1, 60)

FRAMES = {
    "a column of seconds": pd.DataFrame({"v": RAMP, "time": SECONDS}),
    "a short name": pl.DataFrame({"t": SECONDS, "v": RAMP}),
    "a unit in the name": pl.DataFrame({"time_ms": 1000 * SECONDS, "v": RAMP}),
    "Unix milliseconds": pd.DataFrame({"timestamp": 1.7e12 + 1000 * SECONDS, "v": RAMP}),
    "dates": pd.DataFrame({"when": DATES.tz_localize("Europe/Paris"), "v": RAMP}),
    "dates as text": pd.DataFrame({"Date": DATES.astype(str), "v": RAMP}),
    "polars' dates": pl.DataFrame({"when": DATES.to_numpy(), "v": RAMP}),
    "a DatetimeIndex": pd.DataFrame({"v": RAMP}, index=DATES),
    "a series": pd.Series(RAMP, index=DATES),
    "a TimedeltaIndex": pd.Series(RAMP, index=DATES - DATES[0]),
    "a PeriodIndex": pd.Series(RAMP, index=DATES.to_period("s")),
    "a named index": pd.DataFrame({"v": RAMP, "time": SECONDS}).set_index("time"),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_frames_times_are_the_times_and_no_axis(name):
    frame = FRAMES[name]
    for result in (tk.track(frame), tk.smooth(frame, method="rts")):
        assert result.position.shape == (60, 1)
        assert result.velocity[-1, 0] == pytest.approx(1, abs=0.01)
    assert tk.fit(frame, kind="cv").dt == pytest.approx(10)
    assert tk.segment(frame).y.size == 2


def test_times_that_are_given_win_and_the_column_is_still_no_axis():
    result = tk.track(FRAMES["a column of seconds"], SECONDS / 2)
    assert result.velocity[-1].tolist() == pytest.approx([2], abs=0.02)


def test_a_measurement_with_a_name_like_a_time_stays_one():
    frame = pd.DataFrame({"T": RAMP, "t": RAMP[::-1], "response_time": RAMP})
    assert tk.track(frame, model="cv", monitor=None).position.shape == (60, 3)
    both = FRAMES["a short name"]
    assert tk.track(both, model=tk.local_level(2), monitor=None).position.shape == (60, 2)


def first_turn(result):
    words = result.detections[0].description.split()
    return words[1], float(words[-1].removesuffix("°/s"))


@pytest.mark.parametrize("order", [["latitude", "longitude"], ["longitude", "latitude"]])
@pytest.mark.parametrize(("rate", "side"), [(3, "left"), (-3, "right")])
def test_degrees_keep_their_shape_and_units_and_turn_to_the_true_side(order, rate, side):
    t, metres = turning_path(rate=rate)
    degrees = metres / [111_320 * np.cos(np.radians(50)), 111_230] + [8, 50]
    degrees += np.random.default_rng(0).normal(0, 5e-5, degrees.shape)
    frame = pd.DataFrame(degrees, columns=["longitude", "latitude"])[order]
    with pytest.warns(UserWarning, match=r"trackkit\.read") as warned:
        result = tk.smooth(frame, t)
    assert warned[0].filename == __file__
    assert_allclose(result.position, tk.smooth(frame.to_numpy(), t).position)
    assert first_turn(result) == (side, pytest.approx(3, abs=0.5))


def test_north_before_east_turns_to_the_true_side():
    t, truth = turning_path()
    z = truth + np.random.default_rng(0).normal(0, 10, truth.shape)
    frame = pl.DataFrame({"t": t, "north": z[:, 1], "east": z[:, 0]})
    read = tk.read(frame, columns=["north", "east"]).smooth().results[0]
    assert first_turn(tk.smooth(frame))[0] == first_turn(read)[0] == "left"
