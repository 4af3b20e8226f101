"""The usual estimators, run over a whole grid of settings at once so that they can be tuned."""

from itertools import product

import numpy as np

import trackkit as tk
from trackkit.evaluation._imm import Imm, first_state


def imm_positions(settings, z, dt, sigma):
    """(settings, runs, N, m): FilterPy's IMM, vectorised. All settings are of one kind."""
    R, banks = sigma**2 * np.eye(z.shape[2]), [each.modes(z.shape[2]) for each in settings]
    F, Q = (
        np.array([[getattr(mode, A)(dt) for mode in bank] for bank in banks])[:, None] for A in "FQ"
    )
    H, switching = banks[0][0].H, np.array([each.switching() for each in settings])[:, None]
    x, P = first_state(banks[0][0], z[:, 0], R, dt)
    shape = len(settings), len(z), F.shape[2]
    x, P, mu = (
        np.broadcast_to(x[:, None], (*shape, len(P))),
        np.broadcast_to(P, (*shape, *P.shape)),
        np.full(shape, 1 / shape[2]),
    )
    out = np.tile(z, (len(settings), 1, 1, 1))
    for k in range(1, z.shape[1]):
        joint = (mu[..., None] * switching).mT
        prior = joint.sum(axis=-1)
        mix = joint / prior[..., None]
        mixed = mix @ x
        off = x[:, :, None] - mixed[:, :, :, None]
        P = (mix @ P.reshape(*shape, -1)).reshape(P.shape) + (off * mix[..., None]).mT @ off
        x, P = (F @ mixed[..., None])[..., 0], F @ P @ F.mT + Q
        error, S = (z[:, None, k] - x @ H.T)[..., None], H @ P @ H.T + R
        K = P @ H.T @ (inverse := np.linalg.inv(S))
        x, P = x + (K @ error)[..., 0], P - K @ S @ K.mT
        P = (P + P.mT) / 2
        log = -((error.mT @ inverse @ error)[..., 0, 0] + np.log(np.linalg.det(S))) / 2
        mu = prior * np.exp(log - log.max(axis=-1, keepdims=True))
        mu /= mu.sum(axis=-1, keepdims=True)
        out[:, :, k] = (mu[..., None, :] @ x)[..., 0, :] @ H.T
    return out


def rmse(positions, truth):
    """Euclidean, from the sixth sample on, over the runs."""
    return np.sqrt(((positions - truth)[..., 5:, :] ** 2).sum(axis=-1).mean(axis=(-2, -1)))


def tuned_imm(kind, z, truth, dt, sigma):
    """The least error of the IMM and its setting, by coordinate search against the truth."""
    unit = sigma**2 / dt**3
    grids = {
        "q": (unit / dt**2 if kind == "ca" else unit) * 10 ** np.arange(-5, 2.1, 1 / 3),
        "turn_rate": np.array([0.5, 1, 2, 3, 4, 6, 9, 14, 20]) if kind == "turns" else [3.0],
        "quiet": unit * 10 ** np.arange(-7, -0.9, 0.5),
        "stay": [0.8, 0.9, 0.95, 0.97, 0.98, 0.99, 0.995],
    }
    best = {"q": unit / 10, "turn_rate": 3.0, "quiet": unit * 1e-5, "stay": 0.97}
    for _, (name, grid) in product(range(2), grids.items()):
        settings = [Imm(kind=kind, **best | {name: value}) for value in grid]
        errors = rmse(imm_positions(settings, z, dt, sigma), truth)
        best[name] = float(grid[errors.argmin()])
    return errors.min(), Imm(kind=kind, **best)


def tuned_plain(estimate, z, truth, t, sigma):
    """The least error of a plain filter or smoother, over both models and a grid of q."""
    dt, errors = t[1] - t[0], {}
    for (make, power), ratio in product(
        [(tk.constant_velocity, 3), (tk.constant_acceleration, 5)], 10 ** np.arange(-5, 1.6, 0.2)
    ):
        model = make(2, q := ratio * sigma**2 / dt**power, sigma)
        errors[make.__name__, q] = rmse(
            np.array([estimate(run, t, model=model).position for run in z]), truth
        )
    return min(errors.values()), min(errors, key=errors.get)
