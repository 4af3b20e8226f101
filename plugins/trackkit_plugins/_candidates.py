"""What the GLR monitors share: their options, and a ring of candidate onsets.

Each candidate has a slot in some banks (see `trackkit.kernels`), so that one pass of arithmetic
serves eight of them. The newest takes the slot of the oldest.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from trackkit import Alarm, Block, Correction, LinearModel, Monitor, TrackkitError
from trackkit.kernels import (
    LANES,
    ONE,
    Array,
    Matrix,
    Size,
    bank,
    for_sizes,
    inline,
    invert,
    kernel,
    load,
    load_slot,
    size,
    store,
    where,
    with_lane,
)

Prior = float | list[float] | list[list[float]] | None


@dataclass(kw_only=True)
class CandidateMonitor(Monitor):
    """A monitor that keeps a likelihood ratio for each recent onset, and tests the largest."""

    window: Annotated[
        int | None, "how many onsets are tested; none for all since the last alarm"
    ] = 20
    prior: Annotated[
        Prior, "a jump's standard deviation: one, one per direction, or a covariance matrix"
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None and not 1 <= self.window <= 1_000_000:
            raise TrackkitError(f"window must be 1 to 1,000,000 samples or none, got {self.window}")

    @property
    def degrees(self) -> int | None:
        return len(self.p) if self.prior is None else None

    @property
    def memory(self) -> int:
        return 1

    def shapes(self, n: int, p: int) -> list[tuple[int, int]]:
        """The shapes of the matrices that each candidate keeps."""
        raise NotImplementedError

    def run(self, block: Block, ring: tuple[Any, ...]) -> int:
        """Run the kernel. It returns the row of the alarm, or the block's length."""
        raise NotImplementedError

    def correction(self, slot: int) -> Correction:
        """The reinitialisation for the candidate in `slot`, at the sample just taken."""
        raise NotImplementedError

    def start(self, model: LinearModel) -> None:
        self.n, self.m, self.p = size(model.n), size(model.m), size(model.D.shape[1])
        self.D = model.D[None].copy()
        self.Sigma = _covariance(self.prior, len(self.p))
        self.banks: tuple[Array, ...] = ()
        self.scores = self.ages = bank(0)
        self._grow(self.window or 4 * LANES)

    def _grow(self, slots: int) -> None:
        old = [self.scores, self.ages, *self.banks]
        new = [bank(slots, *shape) for shape in [(1, 1), (1, 1), *self.shapes(*self.D.shape[1:])]]
        for before, after in zip(old, new, strict=False):
            after[: len(before)] = before
        new[1][len(self.ages) :] = -np.inf
        self.scores, self.ages, self.banks = new[0], new[1], tuple(new[2:])
        self.slots = slots

    def reset(self) -> None:
        self.seen = 0
        self.ages.fill(-np.inf)  # An empty slot never comes of age.

    def scan(self, block: Block) -> Alarm | None:
        count = len(block)
        if self.window is None and self.seen + count > self.slots:
            self._grow(2 * (self.seen + count))
        row = self.run(block, (self.seen, self.slots, self.limit, self.scores, self.ages))
        self.seen += min(row + 1, count)
        if row == count:
            return None
        slot = int(self.scores.ravel()[: self.seen].argmax())
        index = block.start + row
        return Alarm(index, index - int(self.ages.item(slot)), self.correction(slot))

    def least_squares(self, X: Array, C: Array, d: Array, slot: int) -> Correction:
        """The correction from a candidate's X, C and d, given their banks."""
        n, p = len(self.n), len(self.p)
        out = np.empty((1, n, p)), np.empty((1, p)), np.empty((1, p, p))
        for_sizes(_solve, self.n)(self.n, self.p, X, C, d, slot, *out)
        return Correction(out[0][0], out[1][0], out[2][0])

    def information(self) -> Array:
        """The stack of one Σ⁻¹ from which a candidate's C starts."""
        p = len(self.p)
        return np.zeros((1, p, p)) if self.Sigma is None else np.linalg.inv(self.Sigma)[None]


def _covariance(prior: Prior, p: int) -> Array | None:
    if prior is None:
        return None
    given = np.asarray(prior, dtype=float)
    if given.shape in ((), (p,)) and (given > 0).all() and np.isfinite(given).all():
        return np.eye(p) * given**2
    square = given.shape == (p, p) and np.isfinite(given).all() and np.allclose(given, given.T)
    if square and np.linalg.eigvalsh(given).min() > 0:
        return given
    raise TrackkitError(
        f"prior must be one positive standard deviation, {p} of them, or a {p}x{p} covariance; "
        f"got {prior!r}"
    )


@inline
def turn_ring(seen: int, slots: int) -> tuple[int, int]:
    """After `seen` samples: the slot of the next candidate, and how many packs are then in use."""
    return seen % slots, min(seen, slots - 1) // LANES + 1


@inline
def grow_older(ages: Array, pack: int, lane: int) -> Matrix:
    """Add a sample to the ages in a pack, but zero the one in `lane`. Returns them."""
    age = with_lane(load(ages, pack, ONE, ONE) + 1.0, lane, 0.0)
    store(ages, pack, age)
    return age


@inline
def record(scores: Array, pack: int, age: Matrix, statistic: Matrix) -> Matrix:
    """Keep and return a pack's statistics, with zeros in the empty slots.

    Onsets within a run of missing samples can tie exactly. A tiny tilt makes the oldest win,
    whatever its slot, since rejected samples are often the first signs of the jump.
    """
    score = where(age + 1.0, statistic * (1.0 + 1e-13 * age), 0.0)
    store(scores, pack, score)
    return score


@inline
def gains_at(n: Size, m: Size, gains: tuple[Array, ...], k: int) -> tuple[Matrix, ...]:
    """F, H, K, W and the white innovation of row `k`."""
    F, H, K, W, white = gains
    Fk, Hk, Kk = load(F, k, n, n), load(H, k, m, n), load(K, k, n, m)
    return Fk, Hk, Kk, load(W, k, m, m), load(white, k, m, ONE)


def gains_of(block: Block) -> tuple[Array, ...]:
    return block.F, block.H, block.K, block.W, block.white


@kernel
def _solve(
    n: Size, p: Size, X: Array, C: Array, d: Array, slot: int, Psi: Array, dy: Array, S: Array
) -> None:
    covariance = invert(load_slot(C, slot, p, p))
    store(Psi, 0, load_slot(X, slot, n, p))
    store(dy, 0, covariance @ load_slot(d, slot, p, ONE))
    store(S, 0, covariance)
