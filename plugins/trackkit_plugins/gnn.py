"""Global nearest neighbour: the textbook's tracker, as a baseline.

Each track has a constant-velocity Kalman filter. At each scan, the assignment of least total cost
gives detections to the confirmed tracks, and then what is left to the tentative ones. A detection
that is still left starts a track. No decision is ever taken back.

S. Blackman and R. Popoli, "Design and Analysis of Modern Tracking Systems", 1999, chapter 6.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

import trackkit as tk

Array = np.ndarray[Any, Any]
_CANDIDATES = 8  # The nearest detections that a track considers.


@dataclass(kw_only=True)
class GlobalNearestNeighbour(tk.Associator):
    """The textbook's tracker, which decides each scan once and for all."""

    gate: Annotated[float, "the greatest NIS of a track's detection"] = 14.0
    confirm: Annotated[int, "the detections that confirm a track"] = 4
    coast: Annotated[float, "the scans that a confirmed track may miss"] = 4.0

    def __post_init__(self) -> None:
        if not (self.gate > 0 and self.confirm > 0 and self.coast >= 0):
            raise tk.TrackkitError("gate and confirm must be above zero, and coast not below it")

    def associate(self, scene: tk.Scene) -> Array:
        # A track has the number of its first detection. Its axes are filtered apart.
        z, R, count = scene.z, scene.sigma**2, len(scene.t)
        states = np.stack([z, 0 * z, R, 0 * z, 0 * z + scene.speed**2 / 2])
        label, hits, last = np.arange(count), np.ones(count, dtype=int), scene.t.copy()
        living = label[:0].copy()
        for free in np.split(label.copy(), np.flatnonzero(np.diff(scene.scan)) + 1):
            now, confirmed = scene.t[free].mean(), hits[living] >= self.confirm
            patience = np.where(confirmed, self.coast + 1.5, 2.5) * scene.revisit
            alive = now - last[living] < patience
            for tracks in (living[alive & confirmed], living[alive & ~confirmed]):
                ahead = _predicted(states[:, tracks], now - last[tracks], scene.q)
                i, j = self._assigned(ahead, z[free], R[free])
                tracks, rows, free = tracks[i], free[j], np.delete(free, j)
                ahead = _predicted(states[:, tracks], scene.t[rows] - last[tracks], scene.q)
                states[:, tracks] = _updated(ahead, z[rows], R[rows])
                label[rows], last[tracks], hits[tracks] = tracks, scene.t[rows], hits[tracks] + 1
            living = np.r_[living[alive], free]
        return np.where(hits[label] >= self.confirm, label, -1)

    def _assigned(self, ahead: Array, z: Array, R: Array) -> tuple[Array, Array]:
        """Pairs of a track and a detection. Each track also has a column of its own, for a miss."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching
        from scipy.spatial import cKDTree

        tracks = np.arange(ahead.shape[1])
        if not (len(tracks) and len(z)):
            return tracks[:0], tracks[:0]
        near = cKDTree(z).query(ahead[0], np.arange(min(_CANDIDATES, len(z))) + 1)[1]
        nis = ((z[near] - ahead[0, :, None]) ** 2 / (ahead[2, :, None] + R[near])).sum(axis=2)
        i, k = np.nonzero(nis < self.gate)
        costs = 1 + np.r_[nis[i, k], np.full(len(tracks), self.gate)]
        i, j = min_weight_full_bipartite_matching(
            csr_matrix((costs, (np.r_[i, tracks], np.r_[near[i, k], len(z) + tracks])))
        )
        return i[j < len(z)], j[j < len(z)]


def _predicted(states: Array, steps: Array, q: float) -> Array:
    (x, v, xx, xv, vv), h = states, steps[:, None]
    spread = xx + 2 * h * xv + h**2 * vv + q * h**3 / 3, xv + h * vv + q * h**2 / 2, vv + q * h
    return np.stack([x + h * v, v, *spread])


def _updated(states: Array, z: Array, R: Array) -> Array:
    x, v, xx, xv, vv = states
    gain, rate_gain = xx / (xx + R), xv / (xx + R)
    spread = gain * R, rate_gain * R, vv - rate_gain * xv
    return np.stack([x + gain * (z - x), v + rate_gain * (z - x), *spread])


@tk.hookimpl
def trackkit_associators() -> dict[str, type]:
    return {"gnn": GlobalNearestNeighbour}
