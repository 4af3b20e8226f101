"""Mistakes in readings that a fit could explain away, and what is known of a sensor."""

import warnings

import numpy as np
import polars as pl
import pytest
from scenes import SOUND, SQUARE, errors, exact, readings, rms, table_of, turning

import trackkit as tk

t, x, v = turning()


def smoothed(table, **options):
    """The table of estimates, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = tk.read(table, **options)
        found = recording.smooth().to_frame()
    return found, " ".join([*recording.notes, *(str(one.message) for one in caught)])


def plots(truth, noise, seed=0):
    rng = np.random.default_rng(seed)
    return {kind: rng.normal(exact(kind, truth, truth), std) for kind, std in noise.items()}


def test_sound_readings_get_no_warning():
    table = readings(t, x, v, SQUARE, {"range": 0.5, "bearing": 0.3})
    assert not smoothed(table, sensors=table_of(SQUARE))[1]


def test_swapped_sensors_are_named():
    places = np.r_[SQUARE, [[0, 700]]]
    table = readings(t, x, v, places, {"range": 0.1})
    assert "s0 and s1" in smoothed(table, sensors=table_of(places[[1, 0, 2, 3, 4]]))[1]


def test_bearings_from_the_x_axis_are_suspected_and_have_a_flag():
    table = readings(t, x, v, SQUARE, {"range": 0.5, "bearing": 0.3})
    table = table.with_columns(bearing=90 - pl.col("bearing"))
    assert "--bearing-from x" in smoothed(table, sensors=table_of(SQUARE))[1]
    found, said = smoothed(table, sensors=table_of(SQUARE), bearing_from="x")
    assert not said
    assert rms(errors(found, x)[:, None]) < 0.5


def test_bearings_in_radians_are_suspected():
    table = pl.DataFrame({"time": t} | plots(x, {"range": 1.0, "bearing": 0.2}))
    assert "radians" in smoothed(table.with_columns(pl.col("bearing").radians()))[1]


def test_clocks_that_are_not_set_are_suspected():
    places = np.r_[SQUARE, [[0, 700]]]
    table = readings(t, x, v, places, {"arrival_time": 1e-4})
    late = np.tile([0, 0.3, -0.2, 0.1, 0.4], len(t))
    table = table.with_columns(pl.col("arrival_time") + late)
    assert "clocks" in smoothed(table, sensors=table_of(places), wave_speed=SOUND)[1]


def test_two_aircraft_with_no_id_are_said_to_be_several():
    both = np.stack([30 * x + [0, 20_000], 30 * x[::-1] + [25_000, 0]], axis=1).reshape(-1, 2)
    table = pl.DataFrame(
        {"time": np.arange(300) * 2.0} | plots(both, {"range": 30, "bearing": 0.1})
    )
    assert "several" in smoothed(table)[1]


def test_known_biases_are_taken_off():
    table = readings(t, x, v, SQUARE[:1], {"range": 1.0, "bearing": 0.1})
    table = table.with_columns(pl.col("range") + 40, pl.col("bearing") - 3)
    sensors = table_of(SQUARE[:1]).with_columns(range_bias=40, bearing_bias=-3)
    assert rms(errors(smoothed(table, sensors=sensors)[0], x)[:, None]) < 1


def test_one_radar_gets_one_answer_however_its_file_is_laid_out():
    table = pl.DataFrame({"time": t} | plots(20 * x, {"range": 20, "bearing": 0.2}))
    named = table.with_columns(sensor=pl.lit("r"), sensor_x=0.0, sensor_y=0.0)
    plain, full = (smoothed(one)[0].to_numpy()[:, [1, 2]].astype(float) for one in (table, named))
    assert plain == pytest.approx(full, abs=0.5)


@pytest.mark.parametrize("given", ["flag", "column"])
def test_with_a_height_the_range_is_a_slant_range(given):
    truth = np.c_[20 * x, np.full(len(t), 3000.0)]
    table = pl.DataFrame({"time": t} | plots(truth, {"range": 10, "bearing": 0.05}))
    if given == "flag":
        found = smoothed(table, height=3000)[0]
    else:
        found = smoothed(table.with_columns(altitude=3000.0))[0]
    assert rms(found["east", "north"].to_numpy() - truth[:, :2]) < 15


def test_a_radars_noise_on_a_short_record_is_not_fitted_at_half_the_truth():
    k = np.arange(40.0)
    truth = np.c_[-20_000 + 900 * k, 40_000 + 15 * k**2, np.full(40, 6000)]
    inside = []
    for seed in range(6):
        noise = {"range": 50, "bearing": 0.15, "elevation": 0.3}
        found = tk.read(pl.DataFrame({"time": 4 * k} | plots(truth, noise, seed)))
        table = found.smooth().to_frame()
        error = table["east", "north", "up"].to_numpy() - truth
        inside.append(np.abs(error) < 2 * table["east_std", "north_std", "up_std"].to_numpy())
    assert np.mean(inside) > 0.85
