"""Association as the detections arrive."""

import pickle

import numpy as np
import polars as pl
import pytest
from crowds import crowd, seen

import trackkit as tk

TABLE = crowd(6, scans=50)
SCANS = seen(TABLE).partition_by("time")


def followed(feed, batches):
    tables = [*map(feed.push, batches), feed.flush()]
    return pl.concat([table for table in tables if len(table)]).sort("time", "id")


def targets_of(estimates):
    """The true target that is nearest to each estimate."""
    pairs = estimates.cast({"time": float}).join(TABLE, on="time", suffix="_seen")
    pairs = pairs.with_columns(
        off=np.hypot(pairs["x"] - pairs["x_seen"], pairs["y"] - pairs["y_seen"])
    )
    return pairs.sort("off").unique(["time", "id"], keep="first")


def test_ids_stay_and_batches_change_nothing(cli):
    whole, by_scan = (followed(tk.Feed(associate=True), b) for b in ([seen(TABLE)], SCANS))
    assert whole["time", "id"].equals(by_scan["time", "id"])
    assert np.allclose(whole["x"], by_scan["x"])
    real = targets_of(whole).filter(pl.col("target") >= 0)
    assert real["id", "target"].n_unique() == real["id"].n_unique() == 6
    assert len(real) > 0.97 * max(len(whole), (TABLE["target"] >= 0).sum())
    seen(TABLE).write_csv("d.csv")
    cli("track", "d.csv", "--follow", "--associate", "--out", "o.csv")
    assert np.allclose(pl.read_csv("o.csv").sort("time", "id")["x"], whole["x"])


@pytest.mark.parametrize("delay", [0, 3])
def test_the_delay_is_as_asked(delay):
    feed = tk.Feed(associate=True, delay=delay)
    tables = [feed.push(scan) for scan in SCANS]
    # A scan is known to be whole when the next begins.
    assert {k - t for k in range(25, 50) for t in tables[k]["time"]} == {delay + 1}


def test_a_pickled_feed_goes_on_as_the_original():
    feed = tk.Feed(associate=True)
    feed.push(pl.concat(SCANS[:30]))
    twin, rest = pickle.loads(pickle.dumps(feed)), [pl.concat(SCANS[30:])]
    assert followed(twin, rest).equals(followed(feed, rest))


def test_a_late_row_counts_and_one_from_the_future_costs_itself():
    usual, own = followed(tk.Feed(associate=True), [seen(TABLE)]), TABLE.filter(time=30, target=2)
    rest = [scan.join(own, on="x", how="anti") for scan in SCANS]
    wild = pl.DataFrame({"time": [1e6], "x": [0.0], "y": [0.0]})
    batches = pl.concat([*rest[:20], wild, *rest[20:32]]), seen(own), pl.concat(rest[32:])
    with pytest.warns(UserWarning, match="future"):
        assert followed(tk.Feed(associate=True), batches)["time", "id"].equals(usual["time", "id"])


def test_memory_is_bounded_as_targets_come_and_go(monkeypatch):
    monkeypatch.setattr("trackkit._association.live._FITTED", 500)
    feed, sizes = tk.Feed(associate=True), []
    for k in range(12):
        table = seen(crowd(3, scans=40, clutter=2, seed=k)).with_columns(pl.col("time") + 40 * k)
        feed.push(table)
        sizes.append(len(pickle.dumps(feed)))
    assert max(sizes[8:]) < 1.5 * max(sizes[3:6])


def test_a_radar_in_space_is_followed():
    table = crowd(2, scans=30, clutter=1, axes=3, sigma=0.5).with_columns(
        pl.col("x", "y", "z") + 900
    )
    x, y, z = table["x", "y", "z"].to_numpy().T
    angles = np.degrees([np.arctan2(x, y), np.arctan2(z, np.hypot(x, y))])
    plots = table.select(
        "time", range=np.sqrt(x**2 + y**2 + z**2), bearing=angles[0], elevation=angles[1]
    )
    found = followed(tk.Feed(associate=True), [plots])
    assert found["id"].n_unique() == 2
    assert len(found) > 0.9 * (table["target"] >= 0).sum()
