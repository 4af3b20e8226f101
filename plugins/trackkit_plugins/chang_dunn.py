"""The GLR test as a bank of Kalman filters, one on the jump of each candidate onset.

The components of each innovation are taken one at a time, so nothing is inverted. With the same
prior it equals Willsky-Jones. Choose it for its step form, which finds an input that lasts, such
as an acceleration under a constant-velocity model, and then lets the tracker carry that input.

C. B. Chang and K. P. Dunn, "On GLR Detection and Estimation of Unexpected Inputs in Linear
Discrete Systems", 1979.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from trackkit import Block, Correction, LinearModel, hookimpl
from trackkit.kernels import (
    LANES,
    ONE,
    Array,
    Size,
    for_sizes,
    kernel,
    load,
    load_slot,
    peak,
    row,
    store,
    with_lane,
)
from trackkit_plugins._candidates import grow_older, record, turn_ring
from trackkit_plugins._glr import GlrMonitor, gains_at, gains_of, update_constant


@dataclass(kw_only=True)
class ChangDunn(GlrMonitor):
    """GLR test by a bank of filters; it can also detect a lasting input."""

    form: Annotated[Literal["impulse", "step"], "a jump in the state, or an input that sets in"] = (
        "impulse"
    )
    tau: Annotated[float | None, "the seconds over which a step input fades"] = None

    def adapt(self, model: LinearModel) -> LinearModel:
        # With the input as a state that is known to be zero, the filter is unchanged and the
        # signature is the pair X ← ΦX + BU, U ← F_u·U of the step form.
        return model.with_input(tau=self.tau) if self.form == "step" else model

    def shapes(self, n: int, m: int, p: int) -> list[tuple[int, int]]:
        return [(n, p), (p, 1), (p, p), (p, 1)]

    def start(self, model: LinearModel) -> None:
        super().start(model)
        self._fixed = self.n, self.m, self.p, self.D, self.spread(model), self.expected
        self._scan = for_sizes(_scan, self.n, self.m)

    def run(self, block: Block, ring: tuple[Any, ...]) -> int:
        return self._scan(*self._fixed, self.banks, ring, gains_of(block), block.statistic)

    def correction(self, slot: int) -> Correction:
        (X, jump, S, _), n, p = self.banks, self.n, self.p
        return Correction(
            load_slot(X, slot, n, p), load_slot(jump, slot, p, ONE)[:, 0], load_slot(S, slot, p, p)
        )


@kernel
def _scan(
    n: Size,
    m: Size,
    p: Size,
    D: Array,
    Sigma: Array,
    expected: tuple[Any, ...],
    banks: tuple[Array, ...],
    ring: tuple[Any, ...],
    gains: tuple[Array, ...],
    statistic: Array,
) -> int:
    Xs, jumps, Ss, ds = banks
    seen, slots, threshold, scores, ages = ring
    for k in range(len(statistic)):
        F, H, K, W, white = gains_at(n, m, gains, k)
        newest, packs = turn_ring(seen + k, slots)
        for pack in range(packs):
            lane = newest - pack * LANES
            X = with_lane(F @ load(Xs, pack, n, p), lane, load(D, 0, n, p))
            jump = with_lane(load(jumps, pack, p, ONE), lane, load(expected[0], 0, p, ONE))
            S = with_lane(load(Ss, pack, p, p), lane, load(Sigma, 0, p, p))
            G = H @ X
            signature = W @ G
            d = with_lane(load(ds, pack, p, ONE), lane, load(expected[1], 0, p, ONE))
            d = d + signature.mT @ white
            for i in range(len(m)):
                jump, S, _ = update_constant(jump, S, row(signature, i), row(white, i))
            store(Xs, pack, X - K @ G)
            store(jumps, pack, jump)
            store(Ss, pack, S)
            store(ds, pack, d)
            score = record(scores, pack, grow_older(ages, pack, lane), d.mT @ jump - expected[2])
            statistic[k] = max(statistic[k], peak(score))
        if statistic[k] > threshold:
            return k
    return len(statistic)


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"chang-dunn": ChangDunn}
