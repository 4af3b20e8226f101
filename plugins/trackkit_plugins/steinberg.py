"""Steinberg's sequential segmenters, for a record or a stream. See `_line` for their tests.

After a knot, the samples since are fed through the new segment again. `rls1` is the fastest
segmenter here, and `glr` places knots better in noise. The report gives no constants for `glr-m`
and no rule for finding featureless stretches, so those are a reconstruction.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from trackkit import Knots, Segmenter, TrackkitError, hookimpl
from trackkit.kernels import Array, kernel
from trackkit_plugins._line import (
    COUNT,
    RUN,
    SLOPE,
    begin,
    extend,
    likeliest_change,
    new_lines,
    ordinate,
)

# ℓ sums a window's evidence, so the test of one sample gets this share of its threshold.
_ONE_SAMPLE = 0.1


class _Rules(NamedTuple):
    """When to place a knot. The defaults switch each test off."""

    noise: float = 1.0
    innovation: float = math.inf  # The limit on the squared normalised innovation.
    run: int = 0
    window: int = 0
    ratio: float = math.inf  # The limit on ℓ.
    steep: float = math.inf  # The rise per sample above which that limit is lowered,
    lowered: float = math.inf  # to this.
    quiet: float = -1.0  # The rise up to which a segment longer than the window is left to RLS2.


class Stream:
    """A polyline that grows as samples arrive, in bounded memory."""

    def __init__(self, rules: _Rules) -> None:
        self._rules, self._kept = rules, max(rules.run + 1, rules.window, 2)
        self._lines, self._recent = new_lines(1, self._kept)
        self._t, self._y, self._count = np.empty(0), np.empty(0), 0

    def push(self, y: float, t: float | None = None) -> list[tuple[float, float]]:
        """Take a sample, and return the knots (t, y) that it settles. NaN is skipped."""
        time = float(self._count if t is None else t)
        if not math.isfinite(time) or math.isinf(y) or (len(self._t) and time <= self._t[-1]):
            raise TrackkitError(f"times must increase and values be finite, got {y} at {time}")
        self._count += 1
        if math.isnan(y):
            return []
        _, times, ordinates = self.extend(np.array([time]), np.array([y], dtype=float))
        return list(zip(times.tolist(), ordinates.tolist(), strict=True))

    def close(self) -> list[tuple[float, float]]:
        """The last knot, at the latest sample."""
        if not self._lines[0, COUNT]:
            return []
        return [(float(self._t[-1]), float(ordinate(self._lines, self._recent, 0, 0)))]

    def extend(self, t: Array, y: Array) -> tuple[Array, Array, Array]:
        first = len(self._t)
        t, y = np.concatenate([self._t, t]), np.concatenate([self._y, y])
        samples, ordinates = np.empty(len(t), dtype=np.int64), np.empty(len(t))
        count = _split(
            tuple(self._rules), self._lines, self._recent, t, y, first, samples, ordinates
        )
        self._t, self._y = t[-self._kept :].copy(), y[-self._kept :].copy()
        return samples[:count], t[samples[:count]], ordinates[:count]


@kernel
def _split(
    rules: tuple,
    lines: Array,
    recent: Array,
    t: Array,
    y: Array,
    k: int,
    samples: Array,
    ordinates: Array,
) -> int:
    noise, innovation_limit, run, window, ratio_limit, steep, lowered, quiet = rules
    count = 0
    if k == 0:
        begin(lines, 0, t[0], y[0])
        samples[0], ordinates[0], count, k = 0, y[0], 1, 1
    while k < len(t):
        square = extend(lines, recent, 0, t[k], y[k], noise, window > 0)
        rise = abs(lines[0, SLOPE]) * (t[k] - t[k - 1])
        if window and not (rise <= quiet and lines[0, COUNT] >= window):
            ratio, when = likeliest_change(lines, recent, 0, window)
            ago = when if ratio > (lowered if rise > steep else ratio_limit) else 0
        elif square > innovation_limit:
            ago = 1
        else:
            ago = run if 0 < run <= abs(lines[0, RUN]) else 0
        if ago:
            k -= ago
            samples[count], ordinates[count] = k, ordinate(lines, recent, 0, ago)
            begin(lines, 0, t[k], ordinates[count])
            count += 1
        k += 1
    return count


@dataclass(kw_only=True)
class _Sequential(Segmenter):
    sigma: Annotated[float, "the noise, in which the threshold is counted"] = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            least = 2 if isinstance(value, int) and name in ("run", "window") else 1e-150
            if not least <= value <= (1e6 if least == 2 else 1e150):
                raise TrackkitError(f"{name} is out of range: {value}")

    def rules(self, threshold: float) -> _Rules:
        raise NotImplementedError

    def stream(self, threshold: float) -> Stream:
        """The same segmenter for samples that arrive one at a time."""
        return Stream(self.rules(float(threshold))._replace(noise=float(self.sigma) ** 2))

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        stream = self.stream(threshold)
        samples, _, ordinates = stream.extend(t, y)
        return Knots(np.append(samples, len(t) - 1), np.append(ordinates, stream.close()[0][1]))


@dataclass(kw_only=True)
class Rls1(_Sequential):
    """A knot before each sample that departs from the line."""

    def rules(self, threshold: float) -> _Rules:
        return _Rules(innovation=threshold * threshold)


@dataclass(kw_only=True)
class Rls2(_Sequential):
    """As rls1, and also a knot before a long run on one side of the line."""

    run: Annotated[int, "how many innovations of one sign make a knot"] = 25

    def rules(self, threshold: float) -> _Rules:
        return _Rules(innovation=threshold * threshold, run=self.run)


@dataclass(kw_only=True)
class Glr(_Sequential):
    """A knot at the likeliest recent change of slope."""

    window: Annotated[int, "how many recent samples are tried as the knot"] = 20

    def rules(self, threshold: float) -> _Rules:
        return _Rules(window=self.window, ratio=threshold)


@dataclass(kw_only=True)
class GlrM(Glr):
    """As glr, but keener on steep slopes, and with rls2 in its place in quiet stretches."""

    kappa: Annotated[float, "the share of the threshold that holds on a steep slope"] = 0.5
    steep: Annotated[float, "the rise per sample that is steep, over sigma·√threshold"] = 0.5
    quiet: Annotated[float, "the rise, likewise, up to which a long segment is quiet"] = 0.01
    run: Annotated[int, "how many innovations of one sign then make a knot"] = 60

    def rules(self, threshold: float) -> _Rules:
        unit = self.sigma * math.sqrt(threshold)
        return _Rules(
            innovation=_ONE_SAMPLE * threshold,
            run=self.run,
            window=self.window,
            ratio=threshold,
            steep=self.steep * unit,
            lowered=self.kappa * threshold,
            quiet=self.quiet * unit,
        )


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"rls1": Rls1, "rls2": Rls2, "glr": Glr, "glr-m": GlrM}
