"""The scales and offsets that the geometry reveals.

Only redundant readings can reveal a bias. So readings are taken in small groups, each with a
position of its own. The smoothness of the path is left out, since it would favour a track that
shrinks. A kind of bias is accepted only on strong evidence, with the prior width that is likeliest.
An offset that the geometry cannot show stays at zero, give or take half the noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    BIAS_PRICE,
    BIAS_ROUNDS,
    BIAS_T_DEGREES,
    MOST_BIASED_CHANNELS,
    OFFSET_WIDTHS,
    RANGE_SCALE,
    SCALE_WIDTHS,
    SLOW_WAVE,
    SOUND_SCALE,
    UNSEEN_INFORMATION,
    UNSEEN_OFFSET,
)
from trackkit._sensors import geometry
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.kinds import code_of
from trackkit._sensors.readings import Readings, groups_of
from trackkit._sensors.weighing import centre_groups, sums_of


class _Unknowns(NamedTuple):
    """A row per unknown: the channels that it is an offset or a scale of."""

    pattern: Array  # (p, 2, C)
    kind: Array
    unit: Array  # The unknown's usual size.

    @staticmethod
    def of(readings: Readings, noise: Array) -> "_Unknowns":
        C, seen = len(noise), np.bincount(readings.channel, minlength=len(noise))
        unknowns: list[tuple[int, Array, int, float]] = []
        codes = np.array([code_of(channel.kind) for channel in readings.channels])
        sound = SOUND_SCALE * (readings.space.slowness > SLOW_WAVE)
        for code, unit in ((geometry.RANGE, RANGE_SCALE), (geometry.ARRIVAL, sound)):
            if unit and seen[codes == code].any():
                unknowns.append((1, codes == code, -1 - code, unit))
        for c in np.argsort(-seen, kind="stable")[
            : min(np.count_nonzero(seen), MOST_BIASED_CHANNELS)
        ]:
            unknowns.append((0, np.arange(C) == c, readings.family[c], UNSEEN_OFFSET * noise[c]))
        pattern = np.zeros((len(unknowns), 2, C))
        for i, (part, channels, _, _) in enumerate(unknowns):
            pattern[i, part] = channels
        return _Unknowns(
            pattern, np.array([t[2] for t in unknowns]), np.array([t[3] for t in unknowns])
        )


def with_biases(
    calibration: Calibration,
    readings: Readings,
    jacobians: Array,
    weight: Array,
    tie: Array,
    first: Array,
    free: Array,
) -> Calibration:
    """The calibration with its biases fitted, from uncentred `jacobians` of corrected readings.

    `free` indexes the components of the motion that each group may adjust.
    """
    unknowns, at = _Unknowns.of(readings, calibration.noise), readings.channel
    offsets, scales = unknowns.pattern.transpose(1, 2, 0) * unknowns.unit
    columns = np.hstack([jacobians, offsets[at] + scales[at] * readings.value[:, None]])
    centre_groups(columns, weight, tie, first)
    # A scale acts on the true value, so the reading's noise must not pass for evidence of a scale.
    columns[:, 7:] -= scales[at] * columns[:, 6:7]
    A, y = _unexplained(columns, weight, first, free)
    now = np.stack([calibration.offset, calibration.scale])
    y += A @ (
        (unknowns.pattern * now).sum(axis=(1, 2))
        / unknowns.pattern.sum(axis=(1, 2))
        / unknowns.unit
    )
    widths = _widths(A, y, unknowns.kind)
    found, covariance, _ = _posterior(A, y, widths)
    offset, scale = np.tensordot(found * unknowns.unit, unknowns.pattern, 1)
    stds = np.tensordot(np.sqrt(np.diag(covariance)) * unknowns.unit, unknowns.pattern, 1)
    shown = 1 - np.diag(_posterior(A, y, 1.0 * (unknowns.kind >= 0))[1])
    for kind in np.unique(unknowns.kind[unknowns.kind >= 0]):
        if not widths[own := unknowns.kind == kind].any() and shown[own].sum() < UNSEEN_INFORMATION:
            covariance[own, own] = 1.0
    sizes, ways = np.linalg.eigh(covariance)
    kept = np.flatnonzero(sizes > 1e-6)[::-1]
    unresolved = np.tensordot(
        (ways[:, kept] * np.sqrt(sizes[kept])).T * unknowns.unit, unknowns.pattern, 1
    )
    return replace(
        calibration,
        offset=offset,
        scale=scale,
        offset_std=stds[0],
        scale_std=stds[1],
        unresolved=unresolved,
    )


def _unexplained(columns: Array, weight: Array, first: Array, free: Array) -> tuple[Array, Array]:
    """The biases' information and score, with each group's own motion eliminated."""
    J = sums_of(np.ascontiguousarray(columns[:, :7]), weight, first)[:, free[:, None], free]
    h, g = columns[:, free], columns[:, 6:]
    pull = np.add.reduceat((h * weight[:, None])[:, :, None] * g[:, None, :], first[:-1])
    moves = np.linalg.pinv(J, 1e-12, hermitian=True) @ pull
    left = g - np.einsum("ki,kij->kj", h, moves[groups_of(first)])
    sums = (left.T * weight) @ left
    return sums[1:, 1:], sums[1:, 0]


def _posterior(A: Array, y: Array, widths: Array) -> tuple[Array, Array, float]:
    """The mean and covariance under priors of these widths, and twice the log evidence."""
    M = np.eye(len(A)) + widths[:, None] * A * widths
    covariance = widths[:, None] * np.linalg.inv(M) * widths
    return covariance @ y, covariance, float(y @ covariance @ y - np.linalg.slogdet(M)[1])


def _widths(A: Array, y: Array, kinds: Array) -> Array:
    widths = np.zeros(len(y))

    def merit(trial: Array) -> float:
        return _posterior(A, y, trial)[2] - BIAS_PRICE * len(np.unique(kinds[trial > 0]))

    for kind in np.tile(np.unique(kinds), 2):
        sizes = np.r_[0.0, 2.0 ** np.array(SCALE_WIDTHS if kind < 0 else OFFSET_WIDTHS)]
        widths = max((np.where(kinds == kind, size, widths) for size in sizes), key=merit)
    usual = widths.copy()
    for _ in range(BIAS_ROUNDS):
        found, covariance, _ = _posterior(A, y, widths)
        squares = found**2 + np.diag(covariance)
        for kind in np.unique(kinds[(kinds >= 0) & (usual > 0)]):
            own = kinds == kind
            widths[own] = np.sqrt(
                (BIAS_T_DEGREES * usual[own] ** 2 + squares[own]) / (BIAS_T_DEGREES + 1)
            )
            usual[own] *= np.sqrt(np.mean(squares[own] / widths[own] ** 2))
    return widths
