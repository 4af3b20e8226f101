"""The operations that save a kernel work, against NumPy."""

import numpy as np
import pytest

from trackkit.kernels import ONE, bank, exp, kernel, load, size, store
from trackkit.kernels._algebra import selection
from trackkit.kernels._compile import Bound


@kernel
def _exponentials(given, found):
    for pack in range(len(given)):
        store(found, pack, exp(load(given, pack, ONE, ONE)))


@kernel
def _odd_rows(n, m, given, found):
    store(found, 0, selection(m, n, ONE, (0, 0)) @ load(given, 0, n, n))


def test_the_wide_exponential_is_numpys():
    given, found = bank(4000), bank(4000)
    given.flat = np.r_[np.linspace(-707, 708, 3994), 0, -1e300, -np.inf, 800, np.inf, np.nan]
    _exponentials(given, found)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(found, np.exp(given), rtol=1e-15)


def test_a_bound_kernel_sees_the_new_contents_of_its_arrays():
    given, found = np.zeros((1, 4, 4)), np.zeros((1, 2, 4))
    bound = Bound(_odd_rows, size(4), size(2), given, found)
    for seed in range(40):
        given[0] = np.random.default_rng(seed).normal(size=(4, 4))
        bound.call()
        assert found[0] == pytest.approx(given[0, 1::2])
