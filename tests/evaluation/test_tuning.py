from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from oracles import wander

import trackkit as tk
from trackkit import cusum, evaluation
from trackkit.evaluation._search import search


def test_the_search_finds_a_known_minimum():
    def scores(settings):
        return [np.log(s["a"] / 3) ** 2 + (s["n"] - 17) ** 2 + (s["kind"] != "b") for s in settings]

    best = search(scores, {"a": (1e-3, 1e3), "n": (2, 40), "kind": ["a", "b", "c"]}, "test").best
    assert best == {"a": pytest.approx(3, rel=0.15), "n": 17, "kind": "b"}


def test_tuning_by_rmse_equals_brute_force(cli):
    scenario = evaluation.load_scenario("atc")
    runs = [evaluation.simulate(scenario, run) for run in range(10)]

    def rmse(q):
        tracked = (
            tk.track(r.z, r.t, model=tk.constant_velocity(2, q, 100), monitor=None) for r in runs
        )
        return np.sqrt(
            2
            * np.mean([(t.position - r.truth)[5:] ** 2 for t, r in zip(tracked, runs, strict=True)])
        )

    found = cli(
        "tune", "atc", "--vary", "q=0.1:1e4", "--runs", 10, "--plot", "t.png", "--json"
    ).json
    assert found["score"] == pytest.approx(min(map(rmse, np.geomspace(10, 300, 30))), rel=1e-3)
    assert cli("tune", "atc", "--vary", "speed=1:2").refused("unknown parameter 'speed'")


def test_the_extended_filter_is_tuned_by_its_own_options():
    tuned = partial(evaluation.tune, "radar-pop-up", contender="FilterPy EKF", runs=2)
    assert tuned({"q": [1e-6, 100.0]}).best == {"q": 100.0}  # The lesser cannot follow a turn.
    with pytest.raises(tk.TrackkitError, match="speed_error"):
        tuned({"nonsense": [1, 2]})


def test_tuning_by_description_length_finds_the_true_noise(cli):
    np.savetxt("z.csv", wander(tk.constant_velocity(q=0.2, sigma=3), 4000, 0))
    found = cli(
        "tune",
        "z.csv",
        "--vary",
        "q=1e-3:100",
        "--vary",
        "sigma=0.5:20",
        "--monitor",
        "none",
        "--json",
    )
    assert found.json["best"] == {
        "q": pytest.approx(0.2, rel=0.3),
        "sigma": pytest.approx(3, rel=0.1),
    }


def test_simulated_run_lengths_match_the_exact_ones():
    white = tk.local_level(sigma=1).with_bias()  # With the level known, a bias is a pure shift.
    white = tk.LinearModel(np.diag([0, 1]), 0, white.H, 1, white.D)
    white.motion = replace(white.motion, added=np.zeros(1))
    found = evaluation.calibrate(tk.make_monitor("cusum", threshold=7), white, jumps=[1, 2])
    for jump, arl in zip(found.jumps, found.arl, strict=True):
        assert 0.85 < arl.value / cusum.arl(7, 0.5, jump) < 1.03  # It starts from its steady state.


def test_calibration_delivers_the_asked_rate(cli):
    found = cli(
        "calibrate",
        "--monitor",
        "cusum",
        "--mtfa",
        1000,
        "--model",
        "level",
        "--plot",
        "c.png",
        "--json",
    ).json
    assert found["mtfa"] == pytest.approx(1000, rel=0.25)
    assert found["cusum"]["one_sided"]["threshold"] == pytest.approx(5.070704, abs=1e-4)
    assert found["curve"][-1]["arl"] < 2 < found["curve"][1]["arl"]
