"""Sensors nearly in a row, and a target that comes to it."""

import io
import warnings

import numpy as np
import polars as pl
import pytest
from scenes import readings, rms, table_of

import trackkit as tk

T = np.arange(300.0)
ROW = np.array([[-900, 0.0], [-300, 12], [300, -12], [900, 0]])
# Each way's times, and its northward speed at them. It is at the row at 145 s.
WAYS = {
    "slowly across": ([100, 130, 170, 200], [-2, -0.3, -0.3, -2]),
    "and back": ([100, 190], [-1.5, 1.5]),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*mirror image")


def scene(way, seed, north=0):
    v = np.c_[3 + 0 * T, np.interp(T, *WAYS[way])]
    x = v.cumsum(axis=0) - v / 2
    x += [0, north] - x[145]
    return readings(T, x, v, ROW, {"range": 2}, seed), x


def errors(table, x):
    return table["x", "y"].to_numpy() - x


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(5))
def test_each_estimator_leaves_the_row_on_the_right_side(way, seed):
    table, x = scene(way, seed)
    recording = tk.read(table, sensors=table_of(ROW))
    for found in (recording.track(), recording.smooth()):  # The mirror image is over 100 m away.
        assert rms(errors(found.to_frame(), x)[240:]) < 5


@pytest.mark.parametrize(("north", "near"), [(0, True), (400, False)])
def test_a_file_and_a_feed_both_say_when_the_side_is_in_doubt(cli, north, near):
    table, x = scene("and back", 0, north)
    with warnings.catch_warnings(record=True, action="always") as said:
        tk.read(table, sensors=table_of(ROW)).track()
    assert any("go on as its mirror" in str(each.message) for each in said) == near

    table.write_csv("ranges.csv")
    table_of(ROW).write_csv("sensors.csv")
    run = cli("track", "ranges.csv", "--sensors", "sensors.csv", "--follow")
    assert run.err.count("go on as its mirror") == near
    assert rms(errors(pl.read_csv(io.StringIO(run.out)), x)[240:]) < 5


def test_a_feed_changes_sides_alike_in_any_batches():
    table, x = scene("and back", 0)

    def fed(rows):
        feed = tk.Feed(sensors=table_of(ROW))
        return pl.concat([*map(feed.push, table.iter_slices(rows)), feed.flush()], how="diagonal")

    whole = fed(len(table))
    assert np.abs(errors(whole, x)[145:]).max() > 30  # It was on the wrong side for a while.
    for rows in (4, 27):
        np.testing.assert_allclose(fed(rows)["x", "y"], whole["x", "y"], atol=1e-6)


@pytest.mark.parametrize(("thickness", "doubted"), [(0.05, True), (1.0, False)])
def test_a_side_that_a_small_bias_could_decide_comes_with_its_mirror_image(thickness, doubted):
    row, v = ROW * [1, thickness], np.c_[3 + 0 * T, 0 * T]
    x = v.cumsum(axis=0) + [-450, -600]
    table = readings(T, x, v, row, {"range": 2})
    found = tk.read(table, sensors=table_of(row)).smooth().to_frame()
    assert rms(errors(found, x)) < 2  # The likelier side, though it is the lower.
    assert ("mirror_y" in found.columns) == doubted
