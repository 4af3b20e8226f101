"""The correction of an agile model: x̂ = x̃ + Σ w·X·ν̂, over onsets and kinds of jump.

One backward pass over the tape gives every recent onset's sums C and d, and X. With a prior
N(ν₀, Σ), a jump has the estimate ν̂ = (C + Σ⁻¹)⁻¹(d + Σ⁻¹ν₀) and a Bayes factor against "no jump",
which give its weight w. P gains each one's covariance and the spread between them. Four kinds are
weighed side by side: a step in acceleration, a large one, a sudden change of velocity, and the end
of the acceleration that there is.

At an alarm this reinitialises the filter, for any monitor. Before it, while the monitor's
statistic is high, it is only what is reported, with "no jump" among the hypotheses.
"""

import math
from collections.abc import Callable

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._filter.screening import maps_of
from trackkit._filter.tape import Tape
from trackkit._models.linear import LinearModel
from trackkit.kernels import (
    LANES,
    ONE,
    across,
    bank,
    diagonal,
    exp,
    eye,
    for_sizes,
    kernel,
    load,
    peak,
    product,
    size,
    store,
    symmetric,
    whitener,
    with_lane,
    zeros,
)

WINDOW = 30  # The onsets that are weighed at an alarm.
_SHORT_WINDOW, _STRIDE = 20, 3  # Before it, there are fewer.
SUSPICION = 0.5  # The share of its threshold from which a statistic is high.
# The factor on the reported P for jumps that are not weighed: those too slight to raise it so far.
UNWEIGHED = 1.2

STEP, LARGE_STEP, KICK, END = range(4)
_RATES = np.array([0.025, 0.002, 0.0003, 0.06])  # A sample.
_SIZES = np.array([1.0, 4.0, 15.0, 0.0])  # In units of the agility, with the usual step for a kick.

_COMPILES = "the correction after an alarm"


class Averaging:
    """For one model, whose typical step is set."""

    def __init__(self, model: LinearModel) -> None:
        n, m, step = model.n, model.m, model.dt or 1.0
        _, to_velocity, drive = maps_of(model)
        noise = np.diag(model.at().R)
        shape = np.diag(noise / noise[0] if noise.all() else np.ones(m))
        D, Sigma, rates = bank(LANES, n, m), bank(LANES, m, m), bank(LANES)
        D[0], Sigma[0] = (
            drive.T[:, :, None],
            shape[:, :, None] * (model.motion.agility.size * _SIZES) ** 2,
        )
        D[0, :, :, KICK], rates[0] = to_velocity.T, _RATES
        Sigma[0, :, :, KICK] *= step**2
        self._sizes, self._kinds = (size(n), size(m)), (D, Sigma, rates, drive[None].copy())
        self._found = bank(LANES), bank(LANES, m, 1), bank(LANES, m, m)
        self._run: Callable[..., int] = for_sizes(_average, *self._sizes)

    def anticipate(self, tape: Tape, oldest: Array, rows: Array) -> tuple[Array, Array]:
        """What to add to x and P in these rows, for a jump that may have come since `oldest`."""
        return self._weigh(tape, oldest, rows, 1.0)[1:]

    def _weigh(
        self, tape: Tape, oldest: Array, rows: Array, unchanged: float
    ) -> tuple[int, Array, Array]:
        n, history = tape.x.shape[1], (tape.F, tape.H, tape.K, tape.W, tape.white, tape.x, tape.P)
        added = np.empty((len(rows), n)), np.empty((len(rows), n, n))
        given = self._kinds, history, oldest, rows, unchanged
        return self._run(*self._sizes, *given, *added, self._found), *added

    def reinitialise(self, tape: Tape, oldest: int, row: int) -> tuple[int, int, Array, Array]:
        """Correct the row for a jump. Gives its likeliest onset, kind, size and covariance."""
        onset, x, P = self._weigh(tape, np.array([oldest]), np.array([row]), 0.0)
        tape.x[row] += x[0]
        tape.P[row] += P[0]
        weights, sums, squares = (array[0] for array in self._found)
        kind = int(weights.argmax())
        mass = weights.item(kind) or 1.0
        jump = sums[:, 0, kind] / mass
        return onset, kind, jump, squares[:, :, kind] / mass - jump[:, None] * jump


@kernel
def _average(
    n: Size,
    m: Size,
    kinds: tuple[Array, ...],
    history: tuple[Array, ...],
    oldest: Array,
    rows: Array,
    unchanged: float,
    xs: Array,
    Ps: Array,
    found: tuple[Array, ...],
) -> int:
    """`unchanged` is the prior weight of no jump. Returns the last row's likeliest onset."""
    F, H, K, W, white, states, covariances = history
    D, rates, drive = load(kinds[0], 0, n, m), load(kinds[2], 0, ONE, ONE), load(kinds[3], 0, m, n)
    best = 0
    for i, now in enumerate(rows):
        r, N, carried = zeros(n, ONE), zeros(n, n), eye(n)
        mass, top, most, best = rates * 0.0, 0.0, 0.0, now
        shift, spread = mass * zeros(n, ONE), mass * zeros(n, n)
        jumps, squares = mass * zeros(m, ONE), mass * zeros(m, m)
        for k in range(now, max(now - (_SHORT_WINDOW if unchanged else WINDOW), oldest[i] - 1), -1):
            if k < now:
                Fk = load(F, k + 1, n, n)
                r, N, carried = Fk.mT @ r, Fk.mT @ N @ Fk, carried @ Fk
            Hk, Kk, Wk = load(H, k, m, n), load(K, k, n, m), load(W, k, m, m)
            NK = N @ Kk
            r = r + Hk.mT @ (Wk.mT @ load(white, k, m, ONE) - Kk.mT @ r)
            N = symmetric(N + Hk.mT @ ((Wk.mT @ Wk + Kk.mT @ NK) @ Hk - NK.mT) - NK @ Hk)
            carried = carried - carried @ Kk @ Hk
            # Older onsets are much alike, so a mere report lets one stand for its neighbours.
            stride = _STRIDE if unchanged and now - k >= _STRIDE else 1
            if (now - k) % stride != stride // 2:
                continue

            uncertainty = symmetric(drive @ load(covariances, k, n, n) @ drive.mT)
            moving = peak(uncertainty) > 0
            Sigma = with_lane(load(kinds[1], 0, m, m), END, uncertainty if moving else eye(m))
            mean = with_lane(rates * zeros(m, ONE), END, 0.0 - drive @ load(states, k, n, ONE))
            prior = whitener(Sigma)
            root = whitener(symmetric(D.mT @ (N @ D) + prior.mT @ prior))
            seen, expected = root @ (D.mT @ r + prior.mT @ (prior @ mean)), prior @ mean
            score = (seen.mT @ seen - expected.mT @ expected) / 2.0
            if peak(score) > top:  # Weights are kept relative to the largest, and cannot overflow.
                fade, top = math.exp(top - peak(score)), peak(score)
                mass, shift, spread, most = mass * fade, shift * fade, spread * fade, most * fade
                jumps, squares = jumps * fade, squares * fade
            w = exp(score - top) * product(diagonal(root)) * product(diagonal(prior)) * stride
            w = w * (rates if moving else with_lane(rates, END, 0.0))

            jump, X = root.mT @ seen, carried @ D
            moved, width = X @ jump, X @ root.mT
            mass, shift = mass + w, shift + w * moved
            spread = symmetric(spread + w * (width @ width.mT + moved @ moved.mT))
            jumps, squares = jumps + w * jump, squares + w * (root.mT @ root + jump @ jump.mT)
            if peak(across(w)) > most:
                most, best = peak(across(w)), k

        whole = peak(across(mass)) + unchanged * math.exp(-top) + 1e-300
        change = across(shift) / whole
        added = symmetric(across(spread) / whole - change @ change.mT)
        store(xs, i, change)
        store(Ps, i, added)
        store(found[0], 0, mass)
        store(found[1], 0, jumps)
        store(found[2], 0, squares)
    return best
