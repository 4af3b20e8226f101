"""The scales and offsets that the geometry reveals.

Only readings that say more than a place can reveal any. So they are taken in small groups, each
with a place of its own, and a smooth path has no say: it would rather the whole track shrank. A
kind of bias is taken only if the evidence for it is strong, with the prior width that is likeliest.
An offset that the geometry cannot show stays at zero, give or take half the noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors import geometry
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.kinds import code_of
from trackkit._sensors.readings import Readings, groups_of
from trackkit._sensors.weighing import centre_groups, sums_of

MOST_READINGS, _MOST_CHANNELS = 20_000, 200
_PRICE = 12.0  # Of a kind of bias, in −2 log L.
_UNSEEN = 0.5  # The offset that is allowed for, as a share of the noise.
_TAIL = 3.0  # One sensor may be far worse than the rest.


class _Unknowns(NamedTuple):
    """A row per unknown: the channels that it is an offset or a scale of."""

    pattern: Array  # (p, 2, C)
    kind: Array
    unit: Array  # Its usual size.

    @staticmethod
    def of(readings: Readings, noise: Array) -> "_Unknowns":
        C, seen = len(noise), np.bincount(readings.channel, minlength=len(noise))
        unknowns: list[tuple[int, Array, int, float]] = []
        codes = np.array([code_of(channel.kind) for channel in readings.channels])
        sound = 0.002 * (readings.space.slowness > 1e-6)  # Its speed is never known exactly.
        for code, unit in ((geometry.RANGE, 0.005), (geometry.ARRIVAL, sound)):
            if unit and seen[codes == code].any():
                unknowns.append((1, codes == code, -1 - code, unit))
        for c in np.argsort(-seen, kind="stable")[: min(np.count_nonzero(seen), _MOST_CHANNELS)]:
            unknowns.append((0, np.arange(C) == c, readings.family[c], _UNSEEN * noise[c]))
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
    """From the uncentred `jacobians` of corrected readings, in groups that have the `free` motions."""
    unknowns, at = _Unknowns.of(readings, calibration.noise), readings.channel
    offsets, scales = unknowns.pattern.transpose(1, 2, 0) * unknowns.unit
    columns = np.hstack([jacobians, offsets[at] + scales[at] * readings.value[:, None]])
    centre_groups(columns, weight, tie, first)
    # A scale acts on the true value, whose noise must not pass for evidence of it.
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
        if not widths[own := unknowns.kind == kind].any() and shown[own].sum() < 1e-3:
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
    """The information and score of the biases, once each group has moved to suit them."""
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
        return _posterior(A, y, trial)[2] - _PRICE * len(np.unique(kinds[trial > 0]))

    for kind in np.tile(np.unique(kinds), 2):
        sizes = np.r_[0.0, 2.0 ** np.arange(-3, 6 if kind < 0 else 9)]
        widths = max((np.where(kinds == kind, size, widths) for size in sizes), key=merit)
    usual = widths.copy()
    for _ in range(10):
        found, covariance, _ = _posterior(A, y, widths)
        squares = found**2 + np.diag(covariance)
        for kind in np.unique(kinds[(kinds >= 0) & (usual > 0)]):
            own = kinds == kind
            widths[own] = np.sqrt((_TAIL * usual[own] ** 2 + squares[own]) / (_TAIL + 1))
            usual[own] *= np.sqrt(np.mean(squares[own] / widths[own] ** 2))
    return widths
