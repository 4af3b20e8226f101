"""One function chooses the model, says why, and is obeyed."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import chi2, ttest_rel
from test_steadiness import random_track

import trackkit as tk
from trackkit._fitting import withheld
from trackkit._fitting.drifting.levels import LevelFit
from trackkit._sensors.robust import robust_loss, robust_threshold, robust_weight


@pytest.mark.parametrize(("drift", "estimator"), [(False, "histories"), (True, "reweighted")])
def test_json_gives_the_reason_and_the_estimator(cli, drift, estimator):
    t, _, z = random_track(0, drift=drift, count=600)
    pl.DataFrame({"time": t, "x": z[:, 0], "y": z[:, 1]}).write_csv("f.csv")
    (model,) = cli("smooth", "f.csv", "--json").json["models"]
    assert (model["estimator"], model["drift"] > 0) == (estimator, drift)
    verdict = "is clearly" if drift else "is not clearly"
    assert f"withheld fixes, a drifting sensor {verdict} better than white noise" in model["reason"]


def test_a_channel_says_which_candidate_won():
    model = tk.fit(np.random.default_rng(0).normal(5, 1, 300))
    assert model.reason.startswith("a local level with white noise: of 2 candidates")


@pytest.mark.parametrize("drift", [False, True])
def test_a_saved_model_smooths_as_its_fit_did_and_nothing_is_fitted_again(
    drift, tmp_path, monkeypatch
):
    t, _, z = random_track(0, drift=drift, count=600)
    expected = tk.smooth(z, t)
    tk.fit(z, t).save(tmp_path / "model.toml")
    model = tk.FittedModel.load(tmp_path / "model.toml")
    monkeypatch.setattr(LevelFit, "run", lambda *_: pytest.fail("it fitted again"))
    assert model.reason == expected.model.reason
    assert_allclose(tk.smooth(z, t, model=model).x, expected.x, atol=1e-6)


class Fixed(withheld.Candidate):
    def __init__(self, errors):
        super().__init__("fixed", withheld.folds_of(np.ones(len(errors), dtype=bool)))
        self.errors = errors

    def predict(self, rows):
        return withheld.Prediction(self.errors[rows], np.ones((len(rows), 1, 1)))


def test_the_advantage_is_students_paired_statistic():
    errors = np.random.default_rng(0).normal(size=(2, 24, 1))
    by, count = withheld.advantage(Fixed(errors[0]), Fixed(errors[1]), withheld.distance)
    assert count == 20
    assert by == pytest.approx(ttest_rel(*abs(errors[::-1, 3:-1, 0])).statistic)


@pytest.mark.parametrize("components", [1, 2, 3, 4])
def test_the_robust_weight_is_the_slope_of_the_loss_and_seldom_below_one(components):
    threshold = robust_threshold(components)
    assert 0.003 < chi2.sf(threshold, components) < 0.02
    for nis in (0.5, 2 * threshold, 100.0):
        slope = approx_fprime([nis], lambda x: robust_loss(x[0], threshold), 1e-6)
        assert robust_weight(nis, threshold) == pytest.approx(slope[0], rel=1e-4)
