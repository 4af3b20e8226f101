import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import cv_matrices
from scipy.linalg import expm

import trackkit as tk


def van_loan(A, Qc, dt):
    n = len(A)
    blocks = expm(np.block([[-A, Qc], [np.zeros((n, n)), A.T]]) * dt)
    return blocks[n:, n:].T, blocks[n:, n:].T @ blocks[:n, n:]


@pytest.mark.parametrize("dt", [1e-3, 0.7, 4.0])
def test_discretisation_equals_van_loan(dt):
    A, root = np.random.default_rng(1).normal(size=(2, 3, 3))
    model = tk.LinearModel.from_continuous(A, root @ root.T, H=[1, 0, 0], R=1)
    F, Q = van_loan(A, root @ root.T, dt)
    assert_allclose(model.F(dt), F, rtol=1e-9)
    assert_allclose(model.Q(dt), Q, rtol=1e-7)


def test_ready_models_have_the_textbook_matrices():
    F, Q = cv_matrices(2.5, 3.0, axes=2)
    assert_allclose(tk.constant_velocity(2, q=3).F(2.5), F)
    assert_allclose(tk.constant_velocity(2, q=3).Q(2.5), Q)
    assert_allclose(tk.local_level(2, q=[1, 2]).Q(3), np.diag([3, 6]))
    assert_allclose(tk.constant_acceleration(q=1).Q(2)[0], [32 / 20, 16 / 8, 8 / 6])
    quarter = tk.constant_turn(rate=np.pi / 2).F(1) @ [0, 1, 0, 0]
    assert_allclose(quarter, [2 / np.pi, 0, 2 / np.pi, 1], atol=1e-12)


def test_singer_acceleration_settles_even_over_a_very_long_gap():
    model = tk.singer(q=2.0, tau=5.0)
    assert model.F(3.0)[2, 2] == pytest.approx(np.exp(-3 / 5))
    assert model.Q(1e6)[2, 2] == pytest.approx(2.0 * 5.0 / 2)


def test_a_known_input_moves_the_state():
    model = tk.LinearModel.from_continuous([[0, 1], [0, 0]], 0, [1, 0], 1, B=[0, 1])
    t = np.array([0, 1, 3, 3.5])
    result = tk.track([np.nan] * 4, t, model=model, monitor=None, x0=[0, 0], P0=0, u=[2] * 4)
    assert_allclose(result.x, np.c_[t**2, 2 * t])


def test_constant_stacked_and_function_matrices_agree():
    z, (F, Q) = np.random.default_rng(0).normal(size=20), cv_matrices(1.0, 0.3)
    forms = [
        (F, Q),
        (np.tile(F, (20, 1, 1)), np.tile(Q, (20, 1, 1))),
        (lambda dt: cv_matrices(dt, 0.3)[0], lambda dt: cv_matrices(dt, 0.3)[1]),
    ]
    expected = tk.track(z, model=tk.constant_velocity(q=0.3)).x
    for form in forms:
        assert_allclose(tk.track(z, model=tk.LinearModel(*form, H=[1, 0], R=1)).x, expected)


def test_a_scalar_noise_is_that_times_the_identity():
    model = tk.LinearModel(np.eye(2), 3, np.eye(2), 4)
    assert_allclose(model.Q, 3 * np.eye(2))
    assert_allclose(model.R, 4 * np.eye(2))


def test_a_model_survives_pickling():
    assert_allclose(
        pickle.loads(pickle.dumps(tk.constant_velocity(q=3))).Q(1), cv_matrices(1, 3)[1]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": np.eye(3)}, r"R must be 2x2 to match H \(2x4\), got 3x3"),
        ({"F": np.ones((4, 3))}, "F must be a square"),
        ({"H": np.ones((2, 3))}, "H must have 4 columns"),
        ({"Q": -1}, "Q must be a covariance"),
        ({"R": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"R": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"Q": np.nan}, "Q must be finite"),
        ({"D": np.ones((4, 2))}, "independent"),
    ],
)
def test_a_bad_matrix_is_named(change, message):
    with pytest.raises(tk.TrackkitError, match=message):
        tk.LinearModel(**{"F": np.eye(4), "Q": 1, "H": np.eye(4)[:2], "R": 1} | change)
