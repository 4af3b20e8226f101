"""Many plain channels at once."""

import pickle

import numpy as np
import polars as pl
import pytest

import trackkit as tk
from trackkit._base.blocks import BlockDiagonal
from trackkit._filter import channels

T = np.arange(500.0)


def mixed(seed=0):
    """A level, a trend, counts, a spread that changes, and gaps. Three of them change at 250."""
    rng, after = np.random.default_rng(seed), T >= 250
    columns = {
        "level": rng.normal(5.0 * after),
        "trend": rng.normal(0.5 * T, 2),
        "calls": rng.poisson(2 + 9 * after) * 1.0,
        "hum": rng.normal(0, 1 + 4 * (T >= 380)),
        "gappy": np.where(T % 7 == 3, np.nan, rng.normal(-400.0 * after, 100)),
    }
    return pl.DataFrame({"time": T} | columns, nan_to_null=True)


def test_each_channel_is_smoothed_as_it_would_be_alone():
    z = mixed().drop("time").to_numpy()
    found = tk.smooth(z)
    for j, alone in enumerate(map(tk.smooth, z.T)):
        assert found.position[:, j] == pytest.approx(alone.position[:, 0])
        assert found.position_std[:, j] == pytest.approx(alone.position_std[:, 0])
        assert found.forecast([510.0]).position_std[0, j] == pytest.approx(
            alone.forecast([510.0]).position_std[0, 0]
        )


@pytest.mark.parametrize("way", ["track", "smooth"])
def test_a_shared_change_is_reported_once_and_names_its_channels(way):
    events = getattr(tk.read(mixed()), way)().events()
    assert events["onset"].to_list() == pytest.approx([250, 380], abs=3)
    assert events["description"][1].endswith("times in hum")
    if way == "smooth":
        assert events["description"][0] == "a change of level in level, calls, gappy"
        assert events["level_jump", "trend_jump"].row(0) == pytest.approx((5, 0), abs=0.6)


@pytest.mark.parametrize("estimate", [tk.track, tk.smooth])
def test_a_slight_change_that_thirty_channels_share_and_one_of_a_single_channel(estimate):
    z = np.random.default_rng(1).normal(size=(500, 30)) + 1.5 * (T >= 200)[:, None]
    z[400:, 7] -= 6
    found = estimate(z).detections
    assert [d.onset for d in found] == pytest.approx([200, 400], abs=2)
    assert np.flatnonzero(found[1].jump).tolist() == [7]


def test_no_count_of_channels_has_kernels_of_its_own():
    from trackkit._filter.kalman import _run

    z = np.random.default_rng(2).normal(size=(200, 7))
    tk.track(z[:, :4]), tk.smooth(z[:, :4])
    compiled = len(_run.signatures)
    tk.track(z[:, :5]), tk.smooth(z[:, :6]), tk.track(z)
    assert len(_run.signatures) == compiled


@pytest.mark.parametrize("columns", [["calls"], ["hum"], ["level", "trend", "calls", "hum"]])
@pytest.mark.parametrize("blend", [False, True])
def test_a_saved_model_and_a_stream_give_what_the_record_does(columns, blend, tmp_path):
    table = mixed().select(columns)
    tk.fit(table).save(tmp_path / "model.toml")
    whole = tk.track(table, model=tk.fit(table), blend=blend)
    tracker, steps = tk.Tracker(tk.FittedModel.load(tmp_path / "model.toml"), blend=blend), []
    for k, row in enumerate(table.to_numpy()):
        tracker = pickle.loads(pickle.dumps(tracker)) if k == 420 else tracker
        steps.append(tracker.step(row))
    assert np.array([step.x for step in steps]) == pytest.approx(whole.x)
    alarms = [(step.detection.index, step.detection.onset) for step in steps if step.detection]
    assert alarms == [(d.index, d.onset) for d in whole.detections] != []


def test_a_feed_of_channels_is_the_same_in_any_batches():
    table, outs = mixed(), []
    for size in (500, 7):
        feed = tk.Feed()
        outs.append(pl.concat([*map(feed.push, table.iter_slices(size))]))
    assert outs[0]["hum_std"].to_numpy() == pytest.approx(outs[1]["hum_std"].to_numpy())
    assert outs[0]["calls"][-1] == pytest.approx(11, abs=1.5)


def test_a_start_and_a_noise_are_given_for_each_channel():
    z = mixed()["level", "hum"]
    model = tk.fit(z, kind="level", sigma=[1, 3], q=0)
    found = tk.track(z, model=model, x0=[7, -7], P0=[1, 9], monitor=None)
    assert found.position[0] == pytest.approx((z.to_numpy()[0] + [7, -7]) / 2)
    assert tk.smooth(z, model=model, method="rts", x0=[7, -7], P0=[0, 0]).position[9].tolist() == [
        7,
        -7,
    ]


@pytest.mark.parametrize(
    ("way", "options"), [("track", {"ahead": 3}), ("smooth", {"every": 7, "forecast": 20})]
)
def test_a_covariance_without_its_zeros_gives_the_same(way, options, monkeypatch):
    z = np.random.default_rng(3).normal(np.outer(T[:80], np.arange(14) % 2))
    recording = tk.read(pl.DataFrame(z, [f"c{j}" for j in range(14)]))
    dense = getattr(recording, way)(**options)
    monkeypatch.setattr(channels, "_MOST_CELLS", 0)
    lean = getattr(recording, way)(**options)
    P, expected = lean.results[0].P, dense.results[0].P
    assert isinstance(P, BlockDiagonal)
    for index in (5, slice(3, 9), (slice(None), 2, 3), (slice(None), 1, 2), (4, slice(2, 6))):
        assert np.array_equal(P[index], expected[index])
    assert np.array_equal(2 * P, 2 * expected)
    assert lean.to_frame().to_numpy().astype(float) == pytest.approx(
        dense.to_frame().to_numpy().astype(float), nan_ok=True
    )
