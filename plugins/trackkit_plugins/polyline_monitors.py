"""Steinberg's segmenters as monitors: each follows every measured axis, and a knot is the onset.
That use is our adaptation.

They see the measurements rather than the innovations, so they suit straight legs and need nothing
of the model but R. No real track stays straight for ever, so a line is dropped after `span`
samples. A second one, begun half a span later, then takes over with no blind spell. Lines start
from the filter's estimate, since a knot on a noisy sample causes false alarms. See `_line`.

The model's process noise widens their statistics beyond χ², so they declare no `degrees`.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from trackkit import Alarm, Block, LinearModel, Monitor, TrackkitError, hookimpl
from trackkit.kernels import Array, kernel
from trackkit_plugins._line import COUNT, RUN, T0, begin, extend, likeliest_change, new_lines


@dataclass(kw_only=True)
class Rls1Monitor(Monitor):
    """Tests each measurement against a line through the recent ones."""

    span: Annotated[int, "the most samples that one line covers"] = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 6 <= self.span <= 100_000:
            raise TrackkitError(f"span must be 6 to 100,000 samples, got {self.span}")

    @property
    def memory(self) -> int:
        return 4 * self.span

    def tests(self) -> tuple[float, int]:
        """What each sample of a run adds to the statistic, and the GLR test's window."""
        return 0.0, 0

    def start(self, model: LinearModel) -> None:
        if not np.diag(model.at().R).all():
            raise TrackkitError("R must have noise in every component")
        self._lines, self._recent = new_lines(2 * model.m, max(self.tests()[1], 1))
        self._seen = np.zeros(model.m, dtype=np.int64)
        self._indices = np.zeros((model.m, self.span), dtype=np.int64)

    def reset(self) -> None:
        self._seen.fill(0)

    def scan(self, block: Block) -> Alarm | None:
        state = self._lines, self._recent, self._seen, self._indices
        samples = block.t, block.z, block.x, block.H, block.R, block.W
        row, onset = _scan(*self.tests(), self.limit, state, samples, block.start, block.statistic)
        return Alarm(block.start + row, onset) if row < len(block) else None


@dataclass(kw_only=True)
class Rls2Monitor(Rls1Monitor):
    """As rls1, and also tests for a long run on one side of the line."""

    def tests(self) -> tuple[float, int]:
        # Each further sample halves a run's chance, as 2·ln 2 more does that of a χ² variable.
        return 2 * math.log(2), 0


@dataclass(kw_only=True)
class GlrPolylineMonitor(Rls1Monitor):
    """Tests the measurements for a recent change of slope."""

    def tests(self) -> tuple[float, int]:
        return 0.0, self.span // 2


@kernel
def _scan(
    per_run: float,
    window: int,
    threshold: float,
    state: tuple[Array, ...],
    samples: tuple[Array, ...],
    start: int,
    statistic: Array,
) -> tuple[int, int]:
    lines, recent, seen, indices = state
    t, z, x, H, R, W = samples
    span, onset = indices.shape[1], 0
    for k in range(len(t)):
        for axis in range(len(seen)):
            if W[k, axis, axis] == 0:
                continue
            turn, phase = divmod(seen[axis], span // 2)
            young, old = 2 * axis + turn % 2, 2 * axis + (turn + 1) % 2
            indices[axis, seen[axis] % span] = start + k
            for i in (young, old):
                if seen[axis] == 0 or (i == young and phase == 0):
                    position = 0.0
                    for j in range(x.shape[1]):
                        position += H[k, axis, j] * x[k, j]
                    begin(lines, i, t[k], position)
                elif t[k] > lines[i, T0]:
                    score, ago = (
                        extend(lines, recent, i, t[k], z[k, axis], R[k, axis, axis], window > 0),
                        1,
                    )
                    if i == young:
                        continue
                    if window:
                        score, ago = likeliest_change(lines, recent, i, window)
                    elif per_run * abs(lines[i, RUN]) > score:
                        # The latest sample counts by its size, so that every rate has a threshold.
                        ago = int(abs(lines[i, RUN]))
                        score = max(score, per_run * (ago - math.erfc(math.sqrt(score / 2))))
                    if score > statistic[k] and lines[i, COUNT] > 1:
                        statistic[k], onset = score, indices[axis, (seen[axis] - ago) % span]
            seen[axis] += 1
        if statistic[k] > threshold:
            return k, onset
    return len(t), 0


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"rls1": Rls1Monitor, "rls2": Rls2Monitor, "glr-polyline": GlrPolylineMonitor}
