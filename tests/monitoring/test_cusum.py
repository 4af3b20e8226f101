import numpy as np
import pytest
from numpy.testing import assert_allclose

from trackkit import cusum

MEANS = [-0.5, 0, 0.5, 1, 1.5, 2]
TABLE = {
    "exact": [117.595704, 17.350517, 6.403909, 3.749108, 2.679692, 2.120814],
    "wald": [32.1711, 9.0000, 4.0996, 2.5012, 1.7778, 1.3750],
    "siegmund": [118.5822, 17.3556, 6.3630, 3.6661, 2.5551, 1.9580],
}


@pytest.mark.parametrize("method", TABLE)
def test_the_table_of_run_lengths(method):
    found = [cusum.arl(3, 0.5, 0.5 + mean, method=method) for mean in MEANS]
    assert_allclose(found, TABLE[method], atol=1e-6 if method == "exact" else 6e-5, rtol=0)


@pytest.mark.parametrize(
    ("threshold", "mean", "expected"),
    [
        (3, -1, 1962.7945),
        (4, -0.5, 335.3676),
        (5, -0.5, 930.8870),
        (10, -0.5, 140265.0),
        (4, 0.5, 8.383202),
        (5, 0.5, 10.37598),
        (20, -1, 1.146226e18),
    ],
)
def test_exact_run_lengths(threshold, mean, expected):
    assert cusum.arl(threshold, 0, mean) == pytest.approx(expected, rel=1e-6)


def test_the_two_sided_threshold():
    assert cusum.threshold(58.7979, 0.5, tests=2) == pytest.approx(3, abs=1e-5)


@pytest.mark.parametrize(
    ("mtfa", "expected"), [(100, [0.5, 2.849406, 6.107769]), (1000, [0.5, 5.070704, 10.517098])]
)
def test_the_best_design(mtfa, expected):
    assert_allclose(list(vars(cusum.design(mtfa, 1)).values()), expected, atol=2e-5)


def test_the_approximations_do_not_cancel_near_a_mean_of_zero():
    near = [cusum.arl(3, 0, mean, method="wald") for mean in (-1e-9, 0, 1e-9)]
    assert np.ptp(near) < 1e-6
