"""What the filter is given, and the tape on which it writes a row for each sample."""

from typing import NamedTuple

import numpy as np

from trackkit._types import Array

# What the filter made of a sample.
USED, OUTLIER, STALE, RESTARTED = 0, 1, 2, 3

# The columns of `Tape.status`. SUSPECT is the component that was wildest at the latest strike.
VERDICT, STRIKES, CONFIRMED, DIFFUSE, SUSPECT = range(5)

# A track is trusted over a sample that contradicts it once this many have agreed with it.
TRUSTED = 2

# Results report an unknown state as having this many times the measurement's variance.
_VAST = 1e12


class Inputs(NamedTuple):
    """Samples and their matrices. A stack of one item holds for every sample."""

    t: Array
    z: Array
    F: Array
    Q: Array
    H: Array
    R: Array
    push: Array  # B·u, the known input's effect on the state


class Prior(NamedTuple):
    """The state before the first measurement. The columns of B span what is wholly unknown."""

    x: Array
    P: Array
    B: Array | None = None


class Tape(NamedTuple):
    """What the filter knew at each sample; `Block` documents the fields that monitors see."""

    t: Array
    z: Array
    F: Array
    H: Array
    R: Array
    innovation: Array
    V: Array
    K: Array
    W: Array
    white: Array
    x: Array
    P: Array
    B: Array  # Written only in rows whose status says DIFFUSE.
    held: Array  # The latest measurement, kept only to recognise stale ones.
    score: Array  # NIS, det W, and the number of components in them.
    status: Array

    @classmethod
    def blank(cls, rows: int, n: int, m: int) -> "Tape":
        shapes = [(), (m,), (n, n), (m, n), (m, m), (m,), (m, m), (n, m), (m, m), (m,)]
        shapes += [(n,), (n, n), (n, n), (m,), (3,)]
        arrays = [np.empty((rows, *shape)) for shape in shapes]
        return cls._make([*arrays, np.empty((rows, 5), dtype=np.int16)])

    def begin(self, prior: Prior, trusted: bool = False) -> None:
        """Put the prior in row 0.

        A track that is not `trusted` starts afresh if its first samples contradict each other.
        """
        self.t[0], self.held[0], self.innovation[0] = np.nan, np.nan, 0.0
        self.x[0], self.P[0], self.B[0] = prior.x, prior.P, 0.0 if prior.B is None else prior.B
        self.status[0] = USED, 0, TRUSTED * trusted, prior.B is not None, 0

    def covariances(self, rows: slice, out: Array) -> None:
        """Copy P into `out`, with a vast variance in the directions that are still unknown."""
        out[...] = self.P[rows]
        self.widen_unknown(rows, out)

    def widen_unknown(self, rows: slice, out: Array) -> None:
        for k in self.status[rows, DIFFUSE].nonzero()[0]:
            B = self.B[rows.start + k]
            out[k] += _VAST * (self.R[rows.start + k].trace() or 1.0) * (B @ B.T)
