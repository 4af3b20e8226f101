"""The scales and offsets that the geometry reveals, and the errors that last and are left.

Only redundant readings can reveal a bias. So readings are taken in small groups, each with a
position of its own. The smoothness of the path is left out, since it would favour a track that
shrinks. Errors that wander with time or place would pass for a bias if each reading counted as
independent, so they are fitted beside it. A correction is then made only if, found without a part
of the record, it clearly helps to predict that part. What is not corrected goes into the
covariance, as Schmidt's consider parameters do.
"""

from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    BIAS_CLEARLY,
    BIAS_PARTS,
    FAULT_PRICE,
    MOST_FAULTS,
    PROMISING,
)
from trackkit._fitting.readings import components
from trackkit._fitting.readings.components import Posterior
from trackkit._fitting.readings.errors import Errors
from trackkit._fitting.withheld import in_standard_errors
from trackkit._sensors.calibration import Calibration, few
from trackkit._sensors.geometry import RESIDUAL
from trackkit._sensors.readings import Readings, groups_of
from trackkit._sensors.weighing import centre_groups, sums_of


def with_biases(
    calibration: Calibration,
    readings: Readings,
    jacobians: Array,
    weight: Array,
    tie: Array,
    first: Array,
    free: Array,
    places: Array,
) -> Calibration:
    """The calibration with its biases fitted, from uncentred `jacobians` of corrected readings.

    `free` indexes the components of the motion that each group may adjust, and `places` has the
    target's position at each reading.
    """
    gradient, at = jacobians[:, free[-readings.space.axes :]], readings.channel
    errors = Errors.of(readings, calibration.noise, places, gradient)
    # The last column is the correction made so far, which is given back to the residual.
    taken = calibration.offset[at] + calibration.scale[at] * readings.value
    columns = np.column_stack([jacobians, errors.columns(readings), taken])
    centre_groups(columns, weight, tie, first)
    # A scale acts on the true value, so the reading's noise must not pass for evidence of a scale.
    scales = np.vstack([errors.effect[errors.faults, 1], calibration.scale]).T
    columns[:, -scales.shape[1] :] -= scales[at] * columns[:, RESIDUAL, None]
    columns[:, RESIDUAL] += columns[:, -1]

    left = unexplained_by_motion(columns[:, :-1], weight, first, free)
    cuts = np.unique(first[np.linspace(0, len(first) - 1, BIAS_PARTS + 1).astype(int)])[1:-1]
    parts = np.array([part.T @ part for part in np.split(left, cuts)])
    A, y = parts[:, 1:, 1:], parts[:, 1:, 0]
    found = _with_faults(A.sum(axis=0), y.sum(axis=0), errors)
    advantage = _advantage(A, y, found.variances, np.r_[errors.offsets, errors.faults])
    corrected = _corrected(calibration, errors, found, advantage > BIAS_CLEARLY)
    return replace(corrected, advantage=advantage)


def unexplained_by_motion(columns: Array, weight: Array, first: Array, free: Array) -> Array:
    """The whitened residual and later columns, less what each group's own motion explains."""
    J = sums_of(np.ascontiguousarray(columns[:, :7]), weight, first)[:, free[:, None], free]
    roots, group = np.sqrt(weight)[:, None], groups_of(first)
    sizes, ways = np.linalg.eigh(J)
    seen = sizes > 1e-12 * sizes[:, -1:]
    whitening = ways * (seen / np.sqrt(np.abs(sizes) + 1e-300))[:, None]
    left = columns[:, RESIDUAL:] * roots
    for direction in np.einsum("ki,kij->jk", columns[:, free] * roots, whitening[group])[..., None]:
        left -= direction * np.add.reduceat(left * direction, first[:-1])[group]
    return left


def _with_faults(A: Array, y: Array, errors: Errors) -> Posterior:
    """Add one fault at a time, for as long as one is clearly borne out."""
    rows, usual = errors.components, len(errors.components)
    found = components.fitted(A, y, rows, np.ones(usual))
    for _ in range(MOST_FAULTS):
        estimate, information = components.unexplained(A, y, found)
        promising = errors.faults[(estimate**2 * information)[errors.faults] > PROMISING]
        prices = dict.fromkeys(promising, FAULT_PRICE)
        worst = errors.offsets[np.abs(found.mean[errors.offsets]).argmax()]
        if found.mean[worst] ** 2 > PROMISING and not rows[usual:, worst].any():
            estimate[worst] = found.mean[worst]
            prices[worst] = FAULT_PRICE + 2 * np.log(
                len(errors.offsets)
            )  # It is the worst of many.
        best, merit = (found, rows), found.evidence
        for j, price in prices.items():
            more = np.vstack([rows, np.arange(len(y)) == j])
            # The wandering errors start afresh, since they have grown to stand in for the fault.
            start = np.r_[np.ones(usual), found.sizes[usual:], max(estimate[j] ** 2, 1.0)]
            if (trial := components.fitted(A, y, more, start)).evidence - price > merit:
                best, merit = (trial, more), trial.evidence - price
        if best[0] is found:
            break
        found, rows = best
    return found


def _advantage(A: Array, y: Array, variances: Array, biases: Array) -> float:
    """By how many standard errors the `biases`, found from the other parts, help to predict each.

    A and y are stacks, with the information and the score of each part.
    """
    gains = np.zeros(len(y))
    for k in range(len(y)):
        others = np.arange(len(y)) != k
        b = components.posterior(A[others].sum(axis=0), y[others].sum(axis=0), variances)[0][biases]
        gains[k] = 2 * b @ y[k, biases] - b @ A[k][np.ix_(biases, biases)] @ b
    return in_standard_errors(gains) if gains.sum() > 1 else 0.0


def _corrected(calibration: Calibration, errors: Errors, found: Posterior, on: bool) -> Calibration:
    """With the biases that were `found` if they are to be `on`, and with what remains unknown."""
    own, count = np.r_[errors.offsets, errors.faults], len(errors.channels)
    mean, effect = found.mean[own], errors.effect[own]
    covariance = found.covariance[np.ix_(own, own)] + np.outer(mean, mean) * (not on)
    offset, scale = np.tensordot(mean * on, effect, 1)
    stds = np.sqrt(np.abs((np.tensordot(covariance, effect, 1) * effect).sum(axis=0)))

    variances = found.variances[: count * errors.waves.shape[1]].reshape(count, -1)
    covariance[range(count), range(count)] += variances[:, 1:].sum(axis=1)
    sizes, ways = np.linalg.eigh(covariance)
    unresolved = np.tensordot((ways * np.sqrt(np.abs(sizes))).T[sizes > 1e-9], effect, 1)
    # Channels that are heard too seldom to be fitted err as the others do.
    rest = np.delete(np.diag(errors.noise), errors.channels, axis=0)
    rest = np.stack([rest * np.sqrt(variances.sum(axis=1).mean()), 0 * rest], axis=1)
    return replace(
        calibration,
        offset=offset,
        scale=scale,
        offset_std=stds[0],
        scale_std=stds[1],
        unresolved=few(np.concatenate([unresolved, rest])),
    )
