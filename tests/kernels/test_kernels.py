import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from trackkit import kernels as k
from trackkit.kernels._algebra import pattern, sparse


@k.kernel
def _everything(n, A, C, out):
    a, c = k.load(A, 0, n, n), k.load(C, 0, n, n)
    k.store(out, 0, a @ c.mT - 2 * a / (1.0 + k.magnitude(c)))
    k.store(out, 1, k.invert(c))
    k.store(out, 2, k.where(a > 0, k.diagonal(a), k.row(a, 1)) + k.least(a) * k.total(c))
    k.store(out, 3, k.symmetric(a) + k.eye(n) * k.peak(a))


@given(st.integers(0, 1000))
@pytest.mark.parametrize("run", [_everything, _everything.py_func], ids=["compiled", "numpy"])
def test_small_matrices_agree_with_numpy(run, seed):
    a, root = np.random.default_rng(seed).normal(size=(2, 3, 3))
    c, out = root @ root.T + np.eye(3), np.empty((4, 3, 3))
    run(k.size(3), a[None], c[None], out)
    assert_allclose(out[0], a @ c.T - 2 * a / (1 + abs(c)), atol=1e-12)
    assert_allclose(out[1], np.linalg.inv(c), atol=1e-12)
    assert_allclose(out[2], np.where(a > 0, np.diag(a)[:, None], a[1]) + a.min() * c.sum())
    assert_allclose(out[3], np.tril(a) + np.tril(a, -1).T + np.eye(3) * a.max())


@k.kernel
def _in_lanes(n, bank, A, out):
    a = k.load(A, 0, n, n)
    k.store(bank, 0, k.with_lane(a @ k.load(bank, 0, n, n), 3, a))
    k.store(out, 0, k.load_slot(bank, 2, n, n))


@pytest.mark.parametrize("run", [_in_lanes, _in_lanes.py_func], ids=["compiled", "numpy"])
def test_each_lane_of_a_bank_is_its_own_matrix(run):
    rng, bank, out = np.random.default_rng(0), k.bank(k.LANES, 2, 2), np.empty((1, 2, 2))
    bank[:], a = rng.normal(size=bank.shape), rng.normal(size=(2, 2))
    expected = np.einsum("ij,jkl->ikl", a, bank[0])
    expected[:, :, 3] = a
    run(k.size(2), bank, a[None], out)
    assert_allclose(bank[0], expected)
    assert_allclose(out[0], expected[:, :, 2])


@k.kernel
def _with_zeros(n, known, A, bank, out):
    a, wide = sparse(k.load(A, 0, n, n), known), k.load(bank, 0, n, n)
    power = a
    for _ in range(2):  # Its zeros fill in.
        power = a @ power + a.mT * 2.0
    k.store(out, 0, power - a / 4.0)
    k.store(bank, 0, a @ wide @ a.mT + a * wide)


@given(st.integers(0, 1000))
def test_known_zeros_change_no_result(seed):
    rng, bank, out = np.random.default_rng(seed), k.bank(k.LANES, 3, 3), np.empty((1, 3, 3))
    a = rng.normal(size=(3, 3)) * [[1, 1, 0], [0, 0, 1], [0, 0, 0]]
    bank[:] = rng.normal(size=bank.shape)
    wide = np.moveaxis(bank[0], -1, 0).copy()
    _with_zeros(k.size(3), pattern(a), a[None], bank, out)
    assert_allclose(out[0], a @ (a @ a + 2 * a.T) + 2 * a.T - a / 4, atol=1e-12)
    assert_allclose(np.moveaxis(bank[0], -1, 0), a @ wide @ a.T + a * wide, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_singularity_is_judged_without_units(scale):
    units = np.diag([1.0, scale])
    assert k.decorrelate(units @ np.outer([0.1, 0.3], [0.1, 0.3]) @ units)[1][1] == 0
    assert k.decorrelate(units @ np.array([[1, 0.999], [0.999, 1]]) @ units)[1][1] > 0


def test_a_helper_can_print_and_raise_and_serves_any_compiled_function(process, tmp_path):
    (tmp_path / "mine.py").write_text("""
import numba
from trackkit.kernels import inline, kernel

@inline
def doubled(x, factor=2):
    print("got", x)
    if x < 0:
        raise ValueError("negative")
    return x * factor

@inline
def outer(x):
    return doubled(x, factor=3) + 1

@kernel
def run(x):
    return outer(x)

print(run(1), numba.njit(lambda x: outer(x))(2))
run(-1)
""")
    outcome = process("mine.py")
    assert outcome.out.splitlines() == ["got 1", "got 2", "4 7", "got -1"]
    assert outcome.err.endswith("ValueError: negative\n")
