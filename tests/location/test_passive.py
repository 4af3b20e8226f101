from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from trackkit import evaluation, passive
from trackkit.evaluation._location import extended_filter

S = 0.01 * np.arange(1, 1601)
CLEAN = (S - 8) / np.hypot(S - 8, 2)


@pytest.mark.parametrize(
    ("x", "length", "expected"),
    [
        ((-2, 2), np.inf, [1.13357293, -0.0625, 0.29452431]),
        ((-8, 2), np.inf, [1.17792575, -0.00086505, 0.38802831]),
        ((-8, 2), 16, [1.17775425, 0, 0.38335753]),
        ((-3, 2), 5, [1.12165184, 0.03883136, 0.24321333]),
    ],
)
def test_reference_information(x, length, expected):
    J = passive.fisher_information(x, length, 0.5)
    assert_allclose(J[np.triu_indices(2)], expected, atol=1e-8)


def test_reference_jumps_on_a_record_and_on_a_stream():
    record, stream = passive.JumpLocator(0.01), passive.JumpLocator(0.01)
    record.push(CLEAN)
    for k, value in enumerate(CLEAN):
        stream.push(value)
        assert (stream.fix() is None) == (k + 1 < 916)
    assert record.jumps == stream.jumps == (685, 916)
    assert_allclose(stream.fix().x, [-8, 2.000519], atol=1e-6)


def test_reference_sums():
    z, locator = (
        np.array([-1.1, -0.8, -0.3, -0.9, 0.1, 0.2, -0.1, 0.9, 0.4, 1.2]),
        passive.JumpLocator(1),
    )
    locator.push(z)
    assert_allclose(locator.fix().x, [-6, 2.598076], atol=1e-6)
    assert locator.log_likelihood_ratio(1) == pytest.approx(5.7 + 1.0 - np.sum(z + 0.5))


@given(st.integers(0, 1000))
def test_the_jumps_and_the_test_are_those_of_the_exhaustive_fit(seed):
    z, k = (
        np.linspace(-1.5, 1.5, 20) + np.random.default_rng(seed).normal(0, 0.5, 20),
        np.arange(1, 21),
    )
    misfits = {
        r: np.sum((z + (k < r[0]) - (k >= r[1])) ** 2)
        for r in combinations_with_replacement(range(1, 22), 2)
    }
    locator = passive.JumpLocator(1)
    locator.push(z)
    assert locator.log_likelihood_ratio(0.5) == pytest.approx((z @ z - min(misfits.values())) / 0.5)
    assert locator.fix() is None or locator.jumps == min(misfits, key=misfits.get)


def test_noise_alone_gives_no_fix():
    assert passive.locate_source(np.random.default_rng(0).normal(size=1600), 0.01) is None


def test_a_few_wild_points_do_not_move_the_refinement():
    z = CLEAN + np.random.default_rng(0).normal(0, 0.1, 1600)
    expected = passive.locate_source(z, 0.01)
    z[[5, 700, 801, 1500]] = 500, -80, 30, -1e4
    assert_allclose(passive.locate_source(z, 0.01).x, expected.x, atol=0.3 * expected.std[0])


def test_the_papers_experiment():
    scenario = evaluation.load_scenario("passive-location")
    quick = scenario.model_copy(update={"contenders": ["jump", "refined"]})
    rows = {row["name"]: row for row in evaluation.compare(quick, runs=2000).to_frame().to_dicts()}
    # The paper gives no errors. These are from a separate implementation of its experiment.
    table = {
        0.01: ([0.0130, 0.0228], [0.056, 0.097], 0.21),
        0.1: ([0.0412, 0.0722], [0.122, 0.211], 0.41),
        1: ([0.130, 0.228], [0.270, 0.483], 0.65),
    }
    for variance, (least, repeated, inside) in table.items():
        bound, jump, refined = (
            rows[f"{name}, variance {variance}"] for name in ("bound", "jump", "refined")
        )
        assert_allclose([bound["rmse_x1"], bound["rmse_x2"]], least, rtol=0.005)
        assert_allclose([jump["rmse_x1"], jump["rmse_x2"]], repeated, rtol=0.06)
        assert jump["inside"] == pytest.approx(inside, abs=0.04)
        assert_allclose([refined["rmse_x1"], refined["rmse_x2"]], least, rtol=0.05)
        assert 0.93 <= refined["coverage"] <= 0.97


def test_the_extended_filter_reaches_the_bound_from_a_near_start():
    s = 0.01 * np.arange(1, 1601)
    z = (s - 8) / np.hypot(s - 8, 2) + np.random.default_rng(0).normal(0, 0.1, len(s))
    fix = extended_filter(z, s, 0.01, [-7.7, 1.8], 0.25)
    assert_allclose(fix.x, [-8, 2], atol=0.07)
    assert_allclose(fix.std, [0.0130, 0.0228], rtol=0.05)


@pytest.mark.parametrize(("header", "sign"), [("position,h", 1), ("x,y", 1), ("time,z", -1)])
def test_the_command_takes_a_normalised_curve(cli, header, sign):
    rng = np.random.default_rng(0)
    s = 100 + np.sort(rng.uniform(0, 16, 800))
    z = sign * (s - 108) / np.hypot(s - 108, 2) + rng.normal(0, 0.1, len(s))
    np.savetxt("array.csv", np.c_[s, z], delimiter=",", header=header, comments="")
    found = cli("locate", "array.csv", "--json", "--plot", "p.png").json
    assert [found["time"], found["range"]] == pytest.approx([108, 2], abs=0.1)
    assert found["speed"] is None
    np.savetxt("array.csv", np.c_[s, 3 * z], delimiter=",", header=header, comments="")
    assert cli("locate", "array.csv").refused("--wave-speed")
