"""Records of fewer than twelve samples, which are fitted in closed form."""

import numpy as np
import polars as pl
import pytest

import trackkit as tk
from trackkit._fitting import brief


@pytest.mark.parametrize("order", [1, 2])
def test_the_likelihood_is_the_kalman_filters(order, monkeypatch):
    rng = np.random.default_rng(order)
    t, z = np.r_[0, np.cumsum(rng.uniform(0.5, 2, 7))], rng.normal(size=(8, 1)).cumsum(axis=0)
    monkeypatch.setattr(brief, "_RATIOS", np.full((1, 1, 1), 0.3))
    _, variance, _ = brief._weighed(t, z, order)
    model = (tk.local_level, tk.constant_velocity)[order - 1](q=0.3, sigma=1.0)
    nis = tk.track(z, t, model=model, monitor=None).nis[2:]
    assert variance[0] == pytest.approx(nis.sum() * 7 / 36)


@pytest.mark.parametrize("way", ["track", "smooth"])
def test_a_fleet_of_brief_tracks_beats_its_fixes_with_honest_errors(way):
    rng, k = np.random.default_rng(0), np.tile(np.arange(8.0), 150)
    truth = k[:, None] * rng.normal(0, 10, (150, 2)).repeat(8, axis=0)
    z = rng.normal(truth, 3)
    table = pl.DataFrame({"id": np.arange(150).repeat(8), "time": k, "x": z[:, 0], "y": z[:, 1]})
    with pytest.warns(UserWarning, match="too few samples"):
        found = getattr(tk.read(table), way)().to_frame()
    errors = found["x"].to_numpy() - truth[:, 0]
    assert errors.std() < 3 * (0.65 if way == "smooth" else 0.92)
    assert np.mean(abs(errors) < 2 * found["x_std"].to_numpy()) > 0.9


def test_a_wild_sample_in_a_brief_record_still_gets_the_robust_fit():
    z = np.random.default_rng(1).normal(np.arange(11.0), 0.1)
    assert "closed form" in tk.fit(z).reason
    z[5] += 50
    assert "closed form" not in tk.fit(z).reason
