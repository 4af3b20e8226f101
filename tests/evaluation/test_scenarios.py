from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from samples import SMALL

import trackkit as tk
from trackkit import evaluation
from trackkit._sensors.polar import from_polar
from trackkit.evaluation import _scores


@pytest.fixture
def write(tmp_path):
    def run(*changes, extra=""):
        text = SMALL
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            text = text.replace(old, new)
        (tmp_path / "small.toml").write_text(text + extra)
        return tmp_path / "small.toml"

    return run


def test_legs_follow_their_geometry(write):
    run, radius = evaluation.simulate(evaluation.load_scenario(write())), 10 / np.radians(9)
    assert_allclose(
        run.truth[[60, 70, 100]], [[600, 0], [600 + radius, radius], [1500 + radius, radius + 300]]
    )
    assert run.changes.tolist() == [60, 70]


def test_the_sensor_has_its_stated_faults(write):
    path = write(
        "sigma = 2", "sigma = 2\ndropouts = 0.2\noutliers = 0.05\nuneven = 0.5", "= 60", "= 20000"
    )
    run = evaluation.simulate(evaluation.load_scenario(path))
    error = np.linalg.norm(run.z - run.truth, axis=1)
    assert np.isnan(error).mean() == pytest.approx(0.2, abs=0.01)
    assert (error > 10).mean() == pytest.approx(0.04, abs=0.005)
    assert np.diff(run.t).std() == pytest.approx(0.5 / 6**0.5, rel=0.05)


def test_range_and_bearing_are_converted_without_bias():
    polar = np.random.default_rng(0).normal([1000, 30], [5, 12], (200_000, 2))
    z, R = from_polar(polar, 5, 12)
    error = z - 1000 * np.array([0.5, 0.75**0.5])
    assert_allclose(error.mean(axis=0), 0, atol=1.5)
    nees = (error * np.linalg.solve(R, error[:, :, None])[:, :, 0]).sum(axis=1)
    assert nees.mean() == pytest.approx(2, rel=0.1)


def test_a_recorded_track_can_be_the_truth(write, tmp_path):
    pl.DataFrame({"t": np.arange(50) * 2.0, "x": np.arange(50) * 3.0, "y": 0.0}).write_csv(
        tmp_path / "path.csv"
    )
    legs = SMALL[SMALL.index("velocity") : SMALL.index("[sensor]")]
    path = write(
        legs,
        'file = "path.csv"\n',
        "sigma = 2",
        "range_sigma = 1\nbearing_sigma = 1\nposition = [0, -100]",
    )
    comparison = evaluation.compare(path)
    assert_allclose(comparison.example.truth[:, 0], np.arange(50) * 3)
    assert comparison.scores[0].measures["nees"].value < 2.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma = 2", "sigm = 2", "sensor.sigm: there is no such key"),
        ("duration = 10", "duration = -1", r"truth.legs\[2\].duration"),
        ("[2, 0]", "[2]", r"legs\[3\].acceleration must hold 2"),
        ("version = 1", "version = 9", "version: 9 is newer"),
        ("version = 1", "", "version"),
        ("runs = 24", "runs = ", "not valid TOML.*line 4"),
        ('"glr"', '"plain"', "two have the name"),
        ('"none"', '"nonsuch"', "contender 'plain': unknown monitor"),
        ('kind = "cv"', 'kind = "jet"', "model.kind"),
        ('name = "glr"', 'name = "glr"\noptions = { widow = 3 }', "contender 'glr'.*window"),
    ],
)
def test_an_error_names_its_key(write, old, new, message):
    with pytest.raises(tk.TrackkitError, match=message):
        evaluation.compare(write(old, new))


def test_reference_rmse_takes_the_time_average_inside_the_root():
    tally = _scores.combined(
        _scores.tally_errors(np.array(e)[:, None]) for e in ([1, 2, -2], [-1, 0, 4])
    )
    assert_allclose(_scores.error_curves(tally)["mse"], [1, 2, 10])
    assert _scores.accuracy(tally, 0)["rmse"] == pytest.approx(2.081666)


def test_alarms_are_scored_by_their_windows():
    alarms, steady = np.array([[5, 4], [23, 21], [26, 25], [45, 44], [70, 69]]), np.arange(100) < 60
    tally = _scores.tally_alarms(alarms, np.array([20, 50]), steady, 10)
    assert np.flatnonzero(tally.pop("alarms")).tolist() == [5, 23, 26, 45, 70]
    each = {"changes": [1, 1], "detected": [1, 0], "delay": [3, 0], "onset_error": [1, 0]}
    np.testing.assert_equal(tally, each | {"quiet": 40, "false": 2})


def test_the_scores_are_those_of_the_runs_done_by_hand(write):
    scenario, model = (
        evaluation.load_scenario(write("runs = 24", "runs = 20")),
        tk.constant_velocity(2, 0.01, 2),
    )
    runs = [evaluation.simulate(scenario, run) for run in range(20)]
    errors = np.array(
        [(tk.track(r.z, r.t, model=model, monitor=None).position - r.truth)[5:] for r in runs]
    )
    found, mse = (
        evaluation.compare(scenario).scores[0].measures,
        (errors**2).sum(axis=2).mean(axis=1),
    )
    assert found["rmse"].value == pytest.approx(mse.mean() ** 0.5)
    assert found["rmse"].std == pytest.approx(
        mse.std(ddof=1) / 20**0.5 / 2 / mse.mean() ** 0.5, rel=0.01
    )
    assert found["spread"].value ** 2 == pytest.approx(
        errors.var(axis=0, ddof=1).sum(axis=1).mean()
    )
    assert found["peak"].value == pytest.approx(np.linalg.norm(errors, axis=2).max())


def test_monitors_are_compared_at_one_false_alarm_rate(write):
    extra = '[[contenders]]\nname = "line"\nmonitor = "rls1"'
    scores = evaluation.compare(write("= 60", "= 2000", "q = 0.01", "q = 1", extra=extra)).scores[
        1:
    ]
    assert_allclose([score.measures["mtfa"].value for score in scores], 100, rtol=0.2)


@pytest.mark.parametrize("name", evaluation.bundled_scenarios())
def test_every_bundled_scenario_runs(cli, rough_equalising, name):
    assert name in cli("run").out
    rows = cli("run", name, "--runs", 1, "--plot", "p.png", "--json").json["contenders"]
    assert all((row.get("rmse") or row.get("gospa") or row["rmse_x1"]) > 0 for row in rows)


def test_a_scenario_is_copied_out_simulated_and_reported(cli, write):
    assert cli("run", "turns", "--copy", "mine.toml", "--simulate", "run.csv").status == 0
    assert cli("run", "turns", "--copy", "mine.toml").refused("exists")
    assert_allclose(
        pl.read_csv("run.csv").select("x", "y"),
        evaluation.simulate(evaluation.load_scenario("mine.toml")).z,
    )
    assert (
        cli("run", write(), "--monitor", "cusum", "--out", "t.csv", "--report", "r.html").status
        == 0
    )
    assert pl.read_csv("t.csv")["name"].to_list() == ["plain", "glr", "cusum"]
    assert "&lt;b&gt;small" in Path("r.html").read_text("utf-8")
    assert "<b>" not in Path("r.html").read_text("utf-8")


def test_a_leg_brakes_to_a_stop_and_sets_off_on_the_same_course(write):
    stop = "{ duration = 4, speed = 0 }, { duration = 6 }, { duration = 10, speed = 2 }"
    path = write("{ duration = 30, acceleration = [2, 0] }", stop)
    run = evaluation.simulate(evaluation.load_scenario(path))
    assert_allclose(run.truth[[74, 80, 90]] - run.truth[70], [[0, 20], [0, 20], [0, 30]], atol=1e-9)
    assert run.steady[[72, 77, 85]].tolist() == [False, True, False]


def test_drift_and_bursts_are_as_stated_and_leave_the_other_noise(write):
    def z(keys):
        path = write("duration = 60", "duration = 40000", "sigma = 2", f"sigma = 2\n{keys}")
        return evaluation.simulate(evaluation.load_scenario(path)).z

    drift = (z("drift = 5\ndrift_time = 10") - z(""))[:, 0]
    assert drift.std() == pytest.approx(5, rel=0.06)
    assert np.corrcoef(drift[10:], drift[:-10])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)
    bursts = np.linalg.norm(z("bursts = 0.002\nburst_length = 5") - z(""), axis=1)
    assert np.mean(bursts > 1) == pytest.approx(0.01, rel=0.3)
    assert np.median(bursts[bursts > 1]) == pytest.approx(60)


def test_each_change_has_its_own_delay_and_misses(write):
    scenario = evaluation.load_scenario(write("acceleration = [2, 0]", "turn_rate = 9"))
    plain, glr = evaluation.compare(scenario).scores
    monitor = tk.make_monitor(threshold=glr.threshold)
    model, alarms = tk.constant_velocity(2, 0.01, 2.0), np.zeros((24, 101))
    for run in range(24):
        result = tk.track(evaluation.simulate(scenario, run).z, model=model, monitor=monitor)
        alarms[run, [d.index for d in result.detections]] = 1
    assert_allclose(glr.curves["alarms"], alarms.mean(axis=0))
    for change, window in zip(glr.changes, (alarms[:, 60:70], alarms[:, 70:90]), strict=True):
        seen = window.any(axis=1)
        assert change["missed"].value == pytest.approx(1 - seen.mean())
        assert change["delay"].value == pytest.approx(window[seen].argmax(axis=1).mean())
    assert plain.changes == ()
