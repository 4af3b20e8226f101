"""Page's two-sided cumulative sum, on each component of the whitened innovation.

g ← max(0, g ± e − drift), and the onset follows the last zero of the sum that passes the
threshold. It is the cheapest monitor and assumes the least about the jump. Choose it for a small
lasting shift, with a drift of half that shift.

E. S. Page, "Continuous Inspection Schemes", 1954.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from trackkit import Alarm, Block, LinearModel, Monitor, TrackkitError, cusum, hookimpl
from trackkit.kernels import Array, kernel


@dataclass(kw_only=True)
class Cusum(Monitor):
    """Two-sided cumulative sum of each whitened innovation."""

    drift: Annotated[float, "taken off at each sample, in standard deviations"] = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.drift < 10:
            raise TrackkitError(f"drift must be from 0 to below 10, got {self.drift}")

    @property
    def memory(self) -> int:
        return 500

    def threshold_for(self, mtfa: float) -> float:
        return cusum.threshold(mtfa, self.drift, tests=self._sums.size)

    def start(self, model: LinearModel) -> None:
        self._sums, self._ages = np.zeros((model.m, 2)), np.zeros((model.m, 2), dtype=np.int64)

    def reset(self) -> None:
        self._sums.fill(0.0)
        self._ages.fill(0)

    def scan(self, block: Block) -> Alarm | None:
        state = self._sums, self._ages
        row = _scan(*state, float(self.drift), self.limit, block.white, block.W, block.statistic)
        if row == len(block):
            return None
        index = block.start + row
        return Alarm(index, index + 1 - self._ages.item(self._sums.argmax()))


@kernel
def _scan(
    sums: Array,
    ages: Array,
    drift: float,
    threshold: float,
    white: Array,
    W: Array,
    statistic: Array,
) -> int:
    for k in range(len(statistic)):
        for i in range(len(sums)):
            for side in range(2):
                if W[k, i, i] > 0:  # A missing component leaves its sums as they are.
                    sums[i, side] = max(0.0, sums[i, side] + (1 - 2 * side) * white[k, i] - drift)
                ages[i, side] = ages[i, side] + 1 if sums[i, side] > 0 else 0
                statistic[k] = max(statistic[k], sums[i, side])
        if statistic[k] > threshold:
            return k
    return len(statistic)


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"cusum": Cusum}
