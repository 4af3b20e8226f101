"""The model of a record too brief for a search: its noise, averaged over how much is motion.

Differences cancel the unknown start. For each ratio of process noise to measurement noise, their
likelihood has a closed form. A few samples favour no ratio much, so the ratios are weighed.
"""

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import BRIEF_RATIOS, BRIEF_WILD, FEW_SAMPLES
from trackkit._fitting.problem import Problem
from trackkit._fitting.white.noise import least_gate
from trackkit._models.fitted import ORDERS, FittedModel
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.roughness import chord_residuals, noise_floor

_RATIOS = np.geomspace(*BRIEF_RATIOS)[:, None, None]


def brief_model(problem: Problem, maneuvers: bool) -> FittedModel | None:
    """None unless the record is plain: with nothing stated or reported, and nothing wild."""
    options, dt = problem.options, problem.dt
    known = options.R is not None or not problem.samples.reports.is_empty
    if problem.count >= FEW_SAMPLES or known or options.stated or "ca" in problem.kinds:
        return None
    t, z = problem.parts[0]
    if np.isnan(z).any() or not (steps := np.diff(t)).all() or steps.max() > 8 * dt:
        return None
    rough = np.linalg.norm(chord_residuals(t, z), axis=1)
    if not 0 < rough.max() <= BRIEF_WILD * np.sort(rough)[(len(rough) - 1) // 2]:
        return None
    position = problem.may_be_position and problem.kinds == ["cv"]
    if problem.axes > 1 and not position:
        return None
    fits = {kind: _weighed((t - t[0]) / dt, z, ORDERS[kind]) for kind in problem.kinds}
    kind = min(fits, key=lambda kind: fits[kind][0])
    _, variances, wander = fits[kind]
    if position:
        variances[:2], wander[:2] = variances[:2].mean(), wander[:2].mean()
    sigma = np.maximum(np.sqrt(variances), noise_floor(z[:, np.ptp(z, axis=0).argmax()]))
    # In half-decades of the noise, so that tracks share their calibrated thresholds.
    wander = sigma**2 * 10 ** (np.round(2 * np.log10(wander / sigma**2)) / 2)
    return FittedModel(
        kind,
        problem.axes,
        sigma=sigma,
        q=wander / dt ** (2 * ORDERS[kind] - 1),
        dt=dt,
        gate=least_gate(problem.axes),
        maneuvers=Maneuvers() if maneuvers else None,
        space=(options.space or "plane") if position else None,
        notes=["there are too few samples for a sure fit"],
        reason="so few samples are fitted in closed form, with white noise and no maneuvers",
    )


def _weighed(t: Array, z: Array, order: int) -> tuple[float, Array, Array]:
    """−log L of the samples after the second; and on each axis, the noise of each kind."""
    N, early, late = len(t), np.minimum.outer(t, t), np.maximum.outer(t, t)
    K = early if order == 1 else early**2 * (3 * late - early) / 6
    D = np.diff(np.eye(N), axis=0)
    if order == 2:
        steps = np.diff(t)[:, None]
        D = D[1:] - D[:-1] * steps[1:] / steps[:-1]
    roots = np.linalg.cholesky(D @ D.T + _RATIOS * (D @ K @ D.T))
    white = np.linalg.solve(roots, D @ (z - z[0]))[:, 2 - order :]
    variances = np.mean(white**2, axis=1) + 1e-200
    costs = (N - 2) / 2 * np.log(variances).sum(axis=1)
    costs += z.shape[1] * np.log(roots.diagonal(0, 1, 2)[:, 2 - order :]).sum(axis=1)
    weights = np.exp(costs.min() - costs)
    cost, weights = costs.min() - np.log(weights.mean()), weights / weights.sum()
    # The noise is the mean, since one that is too low would claim too little error.
    wander = np.exp(weights @ np.log(variances * _RATIOS[:, 0]))
    return float(cost), weights @ variances * (N - 1) / (N - 2), wander
