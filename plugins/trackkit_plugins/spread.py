"""The GLR test for a change in the spread of the noise.

Suppose that the n whitened innovations since an onset have the variance ρ, and not 1. With their
sum of squares S, the likeliest ρ is S/n, and twice the log-likelihood ratio is

    S − n − n·log(S/n).

The statistic is the largest over the onsets in the window. Each square is limited, so that a few
outliers raise no alarm. After an alarm, the tracker estimates the noise anew from the onset on.

Choose it where a signal grows rougher or calmer while its level stays. A fitted plain channel has
it already, beside the monitor that you choose.

M. Basseville and I. V. Nikiforov, Detection of Abrupt Changes, 1993, sections 2.4.3 and 8.3.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from trackkit import Alarm, Block, LinearModel, Monitor, TrackkitError, hookimpl
from trackkit.kernels import Array, kernel

_LARGEST_SQUARE = 9.0
_LEAST_VARIANCE = 1 / 16  # A lower one would let a few samples near zero raise an alarm.
_STUCK = 5  # Repeats, after which a sensor's values say nothing of its noise.


@dataclass(kw_only=True)
class Spread(Monitor):
    """GLR test for a change in the spread of the noise."""

    window: Annotated[int, "how many samples back an onset is looked for"] = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 5 <= self.window <= 100_000:
            raise TrackkitError(f"window must be from 5 to 100,000, got {self.window}")

    @property
    def memory(self) -> int:
        return self.window

    @property
    def degrees(self) -> int:
        return 1

    def start(self, model: LinearModel) -> None:
        # A ring of the running sums: of the squares, and of the count of components.
        self._sums, self._last = np.zeros((self.window + 1, 2)), np.zeros(model.m + 1)
        # The lengths that are tried grow by a quarter each. The onset is placed exactly afterwards.
        steps = int(math.log(self.window) / math.log(1.25))
        self._lengths = np.unique(np.geomspace(3, self.window, steps).round().astype(np.int64))

    def reset(self) -> None:
        self._seen, self._sums[0], self._last[:] = 0, 0.0, np.nan

    def scan(self, block: Block) -> Alarm | None:
        state = self._sums, self._last, self._seen, self._lengths
        row = _scan(*state, self.limit, block.z, block.white, block.W, block.statistic)
        self._seen += min(row + 1, len(block))
        if row == len(block):
            return None
        _, length = _best(self._sums, self._seen, np.arange(3, self.window + 1))
        return Alarm(block.start + row, block.start + row + 1 - length, in_spread=True)


@kernel
def _scan(
    sums: Array,
    last: Array,
    seen: int,
    lengths: Array,
    threshold: float,
    z: Array,
    white: Array,
    W: Array,
    statistic: Array,
) -> int:
    """`last` holds the latest sample, and then how often it has been repeated."""
    for k in range(len(statistic)):
        squares, count, same = 0.0, 0.0, True
        for i in range(z.shape[1]):
            same, last[i] = same and z[k, i] == last[i], z[k, i]
            if z[k, i] == z[k, i]:  # One that has no whitener was rejected as an outlier.
                squares += min(white[k, i] ** 2 if W[k, i, i] else math.inf, _LARGEST_SQUARE)
                count += 1
        last[-1] = last[-1] + 1 if same else 0.0
        counts = last[-1] < _STUCK
        before, now = (seen + k) % len(sums), (seen + k + 1) % len(sums)
        sums[now, 0] = sums[before, 0] + squares * counts
        sums[now, 1] = sums[before, 1] + count * counts
        statistic[k] = _best(sums, seen + k + 1, lengths)[0]
        if statistic[k] > threshold:
            return k
    return len(statistic)


@kernel
def _best(sums: Array, seen: int, lengths: Array) -> tuple[float, int]:
    """The largest statistic over the latest stretches of these lengths, and its length."""
    best, chosen, now = 0.0, 1, seen % len(sums)
    for length in lengths:
        if length > seen:
            break
        onset = now - length  # Below zero, it counts from the ring's end.
        squares, count = sums[now, 0] - sums[onset, 0], sums[now, 1] - sums[onset, 1]
        variance = max(squares / max(count, 1.0), _LEAST_VARIANCE)
        # This bound on the statistic saves most of the logarithms.
        if count and count * (variance - 1) ** 2 / min(variance, 1.0) / 2 > best:
            statistic = squares * (1 - 1 / variance) - count * math.log(variance)
            if statistic > best:
                best, chosen = statistic, length
    return best, chosen


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"spread": Spread}
