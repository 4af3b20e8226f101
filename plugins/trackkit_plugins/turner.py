"""A trend test made from Turner's polynomial fit. He has no such test; it is our adaptation.

Each measured axis is fitted over a sliding window with one degree more than the model expects, and
that top coefficient is tested against its exact variance. The tracker then finds the likeliest
onset. Choose it when the model's process noise is not to be trusted: it uses only R.

R. D. Turner, "Data Smoothing and Trend Estimation", IDA Research Paper P-324, 1967.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from trackkit import Alarm, Block, LinearModel, Monitor, TrackkitError, hookimpl
from trackkit.kernels import Array, Size, decorrelate, kernel, peak, row, size
from trackkit_plugins._sliding import new_sums, slide


@dataclass(kw_only=True)
class TurnerMonitor(Monitor):
    """Tests a sliding polynomial fit for one degree too many."""

    window: Annotated[int, "how many samples are fitted"] = 20
    degree: Annotated[int | None, "of the coefficient tested; by default the states per axis"] = (
        None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.degree not in (None, 1, 2, 3) or not 4 <= self.window <= 100_000:
            raise TrackkitError("degree must be 1, 2 or 3, and window 4 to 100,000 samples")

    @property
    def memory(self) -> int:
        return self.window + 4

    def start(self, model: LinearModel) -> None:
        if not np.diag(model.at().R).all():
            raise TrackkitError("R must have noise in every component")
        self._terms = size(1 + (self.degree or min(max(model.n // model.m, 1), 3)))
        self._sums = new_sums(model.m, len(self._terms))
        self._points = np.zeros((model.m, self.window + 1, 3))
        self._seen = np.zeros(model.m, dtype=np.int64)

    def reset(self) -> None:
        self._seen.fill(0)
        self._sums[0].fill(0.0)

    def scan(self, block: Block) -> Alarm | None:
        state, samples = (
            (self._sums, self._points, self._seen),
            (block.t, block.z, block.R, block.W),
        )
        row = _scan(self._terms, self.limit, *state, samples, block.statistic)
        return Alarm(block.start + row) if row < len(block) else None


@kernel
def _scan(
    d: Size,
    threshold: float,
    sums: tuple[Array, ...],
    points: Array,
    seen: Array,
    samples: tuple[Array, ...],
    statistic: Array,
) -> int:
    t, z, R, W = samples
    window, top = points.shape[1] - 1, len(d) - 1
    for k in range(len(t)):
        for i in range(len(seen)):
            if W[k, i, i] > 0:
                slot = seen[i] % (window + 1)
                points[i, slot, 0], points[i, slot, 1] = t[k], z[k, i]
                points[i, slot, 2] = 1 / R[k, i, i]
                seen[i] += 1
                G, b = slide(d, sums, i, points, max(seen[i] - window, 0), seen[i])
                # The last pivot is the top coefficient's precision, with the others left free.
                U, pivots = decorrelate(G)
                if peak(row(pivots, top)) > 0:
                    statistic[k] += peak(row(U @ b, top)) ** 2 / peak(row(pivots, top))
        if statistic[k] > threshold:
            return k
    return len(t)


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"turner": TurnerMonitor}
