"""A sensor that errs as real ones do, on simulated tracks whose truth is known."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import turning_path

import trackkit as tk
from trackkit import evaluation

WAYS = {
    "smooth": tk.smooth,
    "track": tk.track,
    "blend": lambda *record, **options: tk.track(*record, blend=True, **options),
}


def rms(errors):
    return np.sqrt(np.mean(np.sum(errors**2, axis=-1)))


def city(run=0, **sensor):
    scenario = evaluation.load_scenario("city-drive")
    changed = scenario.model_copy(update={"sensor": scenario.sensor.model_copy(update=sensor)})
    return evaluation.simulate(changed, run)


def line(count=300, sigma=2.0, axes=2, seed=0):
    t = np.arange(float(count))
    truth = t[:, None] * [10.0, 4.0, 1.0][:axes]
    return t, truth, truth + np.random.default_rng(seed).normal(0, sigma, truth.shape)


def test_a_drifting_sensor_is_told_from_a_white_one():
    drifting, white = (tk.fit(run.z, run.t) for run in (city(), city(drift=0.0, bursts=0.0)))
    step = 8.0 * np.sqrt(1 - np.exp(-2 / 20))
    assert 0.4 * step < drifting.drift < 1.3 * step
    assert white.drift < 0.1 * step
    assert white.sigma[0] == pytest.approx(1.5, rel=0.25)


def test_with_drift_the_smoother_is_near_a_tuned_one_and_is_honest():
    ratios, covered = [], []
    for run in (city(run, bursts=0.0) for run in range(3)):
        velocity = np.gradient(run.truth, axis=0)
        models = [tk.constant_velocity(2, q, 1.0) for q in np.logspace(-3, 2, 16)]
        plain = [tk.smooth(run.z, run.t, model=model, method="rts") for model in models]
        found = tk.smooth(run.z, run.t)
        ours, *errors = (
            (rms(result.position - run.truth), rms(result.velocity - velocity))
            for result in [found, *plain]
        )
        ratios.append(ours / np.min(errors, axis=0))
        distance = (((found.position - run.truth) / found.position_std) ** 2).sum(axis=1)
        covered.append(np.mean(distance < 5.991))
    assert (np.mean(ratios, axis=0) < [1.02, 1.2]).all()
    assert np.mean(covered) > 0.7


@pytest.mark.parametrize("way", WAYS)
def test_no_estimator_is_worse_than_the_fixes_without_their_bursts(way):
    run, clean = city(1), city(1, bursts=0.0)
    burst = (run.z != clean.z).any(axis=1)
    result = WAYS[way](run.z, run.t)
    assert burst.sum() >= 4
    assert result.outlier[burst].all()
    assert result.outlier[~burst].mean() < 0.02
    assert rms(result.position - run.truth) < 1.1 * rms(clean.z - run.truth)


@pytest.mark.parametrize("way", ["smooth", "track"])
@pytest.mark.parametrize("drift", [0.0, 2.0])
def test_at_a_stop_the_velocity_is_zero(way, drift):
    run = city(bursts=0.0, drift=drift)
    speed = np.linalg.norm(WAYS[way](run.z, run.t).velocity, axis=1)
    assert np.median(np.r_[speed[95:130], speed[360:410]]) <= drift / 8
    assert speed[10:60].min() > 11


@pytest.mark.parametrize("way", WAYS)
def test_a_jump_of_the_sensor_is_flagged_and_is_no_maneuver(way):
    run = city(bursts=0.0)
    z = run.z + [0.0, 150.0] * (run.t >= 200)[:, None]
    result = WAYS[way](z, run.t)
    assert result.sensor_jump[200:212].any()
    assert np.abs(np.linalg.norm(result.velocity[195:225], axis=1) - 14).max() < 3
    followed = np.linalg.norm(result.position - z, axis=1) < 30
    assert (followed | result.outlier | result.sensor_jump).all()
    assert followed[212:].all()


def test_a_spell_of_scatter_is_no_maneuver_and_widens_the_error():
    t, truth, z = line(600)
    z[250:350] = truth[250:350] + 10 * (z - truth)[250:350]
    result = tk.smooth(z, t)
    assert not result.detections
    assert np.abs(result.velocity - [10, 4]).max() < 0.5
    assert result.position_std[300, 0] > result.position_std[100, 0]


def test_a_stated_accuracy_widens_the_error_and_moves_nothing():
    run = city()
    exact, loose = (tk.smooth(run.z, model=tk.fit(run.z, accuracy=size)) for size in (0.0, 20.0))
    np.testing.assert_allclose(loose.position, exact.position, atol=1e-6)
    assert np.median(loose.position_std) == pytest.approx(20, rel=0.15)
    assert np.median(exact.position_std) < 5


@pytest.mark.parametrize("blend", [False, True])
def test_a_stream_with_the_saved_model_gives_the_records_numbers(blend, tmp_path):
    run = city(1)
    model = tk.fit(run.z, run.t)
    model.save(tmp_path / "model.toml")
    assert "version = 3" in (tmp_path / "model.toml").read_text()
    tracker = tk.Tracker(tk.FittedModel.load(tmp_path / "model.toml"), blend=blend)
    steps = [tracker.step(z, t) for z, t in zip(run.z, run.t, strict=True)]
    whole = tk.track(run.z, run.t, model=model, blend=blend)
    assert whole.x.shape == (len(run.t), 4)
    np.testing.assert_allclose([step.x for step in steps], whole.x, atol=1e-6)
    np.testing.assert_allclose([step.P for step in steps][2:], whole.P[2:], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("way", [*WAYS, "rts"])
def test_a_height_can_drift_too(way):
    t, truth, z = line(axes=3, sigma=1.0)
    z += np.random.default_rng(1).normal(0, 1.5, z.shape).cumsum(axis=0)
    model = tk.fit(z, t)
    estimate = WAYS.get(way, lambda *record, **model: tk.smooth(*record, method="rts", **model))
    result = estimate(z, t, model=model)
    assert model.drift > 0.7
    assert rms(result.velocity[30:] - [10, 4, 1]) < 1
    assert rms(result.position - truth) < 1.05 * rms(z - truth)


def test_the_resampling_tools_take_a_drifting_sensor(cli):
    cli("run", "city-drive", "--simulate", "drive.csv")
    assert cli("bootstrap", "drive.csv", "--runs", 5, "--out", "band.csv").status == 0
    band = np.genfromtxt("band.csv", delimiter=",", names=True)
    assert 0.3 < np.median(band["x_std"]) < 10
    assert cli("changes", "drive.csv", "--json").json


def test_too_few_samples_are_said_to_be():
    t, _, z = line(7)
    assert "too few samples" in " ".join(tk.fit(z, t).notes)
    assert not tk.fit(line()[2]).notes


def test_drift_needs_a_position():
    with pytest.raises(tk.TrackkitError, match="drift is for a position"):
        tk.fit(line(axes=1)[2], drift=1.0)


def test_a_maneuver_is_still_found_under_drift():
    t, truth = turning_path(speed=30.0, turn=(150, 180))
    rng = np.random.default_rng(2)
    z = truth + rng.normal(0, 1, truth.shape) + rng.normal(0, 1, truth.shape).cumsum(axis=0)
    first, *_ = tk.smooth(z, t).detections
    assert abs(first.onset - 150) <= 3
    assert "left turn" in first.description


@settings(max_examples=6)
@given(st.sampled_from([1e-3, 1.0, 1e4]), st.floats(0, 6.28), st.floats(-1e6, 1e6))
def test_units_direction_and_origin_do_not_matter(scale, angle, origin):
    run = city()
    turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = tk.smooth(run.z @ turn + origin, run.t).position
    assert rms((moved - origin) @ np.linalg.inv(turn) - tk.smooth(run.z, run.t).position) < 0.3


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(list(WAYS)))
@example(4, "blend")
@example(2, "track")
def test_a_fix_is_never_ignored_without_its_flag(seed, way):
    run = city(seed, outliers=0.02, dropouts=0.05)
    result = WAYS[way](run.z, run.t)
    far = np.linalg.norm(result.position - run.z, axis=1) > 40
    assert (result.outlier | result.sensor_jump)[far].all()
