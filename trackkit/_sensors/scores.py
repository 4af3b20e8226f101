"""Normal scores: where a sample falls in its predicted distribution, on the scale of a Gaussian.

A score is standard normal while nothing changes, whatever the noise. So a threshold that was set
for Gaussian innovations keeps its false-alarm rate. A discrete value covers a range of quantiles,
and a point in it is drawn by the sample's index.

P. K. Dunn and G. K. Smyth, "Randomized Quantile Residuals", 1996.
"""

import math

from trackkit.kernels import kernel

_FARTHEST = 8.0  # A score. Beyond it, a tail's probability is lost to rounding.
_SUMMED = 40.0  # Up to this mean, a count's probabilities are summed exactly.


@kernel
def uniform(index: int) -> float:
    """A number in (0, 1) that looks random, and depends on nothing else."""
    for _ in range(3):
        index = ((index ^ (index >> 15)) * 1_597_334_677 + 12_345) & 0x7FFF_FFFF
    return ((index ^ (index >> 16)) + 0.5) / 2**31


@kernel
def _tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2.0)) / 2


@kernel
def _score(below: float, at: float, above: float, u: float) -> float:
    """From the probabilities below, at and above a value. Abramowitz and Stegun's 26.2.23."""
    lower, upper = below + u * at, above + (1 - u) * at
    s = math.sqrt(-2 * math.log(max(min(lower, upper), 1e-300)))
    s -= (2.515517 + s * (0.802853 + s * 0.010328)) / (
        1 + s * (1.432788 + s * (0.189269 + s * 0.001308))
    )
    return math.copysign(min(s, _FARTHEST), lower - upper)


@kernel
def count_score(count: float, mean: float, variance: float, u: float) -> float:
    """Under the negative binomial distribution, whose variance is above its mean."""
    spread, p = math.sqrt(variance), min(mean / variance, 1 - 1e-9)
    if count < -0.5 or count > mean + 60 * (spread + 1 / p):
        return math.copysign(_FARTHEST, count)
    if mean > _SUMMED:  # Wilson and Hilferty's cube root, for this skewness.
        skew = (2 / p - 1) / spread
        base = max(1 + skew * (count + u - 0.5 - mean) / spread / 2, 0.0)
        return min(max(6 / skew * (base ** (1 / 3) - 1) + skew / 6, -_FARTHEST), _FARTHEST)
    size = mean * p / (1 - p)
    below, at = 0.0, math.exp(size * math.log(p))
    for j in range(int(count + 0.5)):
        below, at = below + at, at * (j + size) / (j + 1) * (1 - p)
    return _score(below, at, max(1 - below - at, 0.0), u)


@kernel
def _rounded_mean(centre: float, spread: float) -> float:
    """The mean of a Gaussian that is rounded to whole numbers, for a `centre` within ±1."""
    mean = 0.0
    for j in range(2 + int(4 * spread)):
        mean += _tail((j + 0.5 - centre) / spread) - _tail((j + 0.5 + centre) / spread)
    return mean


@kernel
def rounded_score(innovation: float, spread: float, u: float) -> float:
    """Under a rounded Gaussian with the predicted mean. The unit is one step."""
    value = math.floor(innovation + 0.5)
    low, high = -0.5, 0.5
    for _ in range(14 if spread < 0.6 else 0):  # With little noise, rounding shifts the mean.
        if _rounded_mean((low + high) / 2, spread) < value - innovation:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    off = value - (low + high) / 2 if spread < 0.6 else innovation
    beyond, within = _tail((abs(off) + 0.5) / spread), _tail((abs(off) - 0.5) / spread)
    return math.copysign(1.0, off) * _score(1 - within, within - beyond, beyond, u)


@kernel
def student_factor(nis: float, count: float, degrees: float) -> float:
    """The factor on an innovation whose variance was estimated with so many degrees of freedom."""
    if nis < 1e-12:
        return 1.0
    return math.sqrt((degrees + count / 2 - 1) * math.log1p(nis / degrees) / nis)
