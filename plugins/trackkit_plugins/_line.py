"""Steinberg's recursive tests of a line through a knot, for segmenters and monitors alike.

The line's slope is estimated by recursive least squares. RLS1 tests the latest innovation, and
RLS2 also a run of one sign. GLR tests a change of slope at each recent sample: it follows the
change's effect on the slope estimate, which gives the report's a and b without their cancellation,
and for uneven times too.

R. A. Steinberg, report on polyline approximation by recursive least squares and generalized
likelihood ratio, JHU/APL; the year, 1988, is inferred.
"""

import numpy as np

from trackkit.kernels import Array, inline

# The entries of a line: its knot, Σwτ², its slope, the samples taken, and the signed run length.
T0, Y0, WEIGHT, SLOPE, COUNT, RUN = range(6)
# The rows of its recent samples: the time τ, the slope then, and for a change of slope there its
# effect on the estimate and the sums a and b.
TAU, SLOPE_THEN, EFFECT, A, B = range(5)


def new_lines(count: int, window: int) -> tuple[Array, Array]:
    """Room for so many lines, each remembering `window` samples."""
    return np.zeros((count, 6)), np.zeros((count, 5, window))


@inline
def begin(lines: Array, i: int, t: float, y: float) -> None:
    """Start line `i` at a knot, which counts as exact."""
    lines[i, T0], lines[i, Y0] = t, y
    lines[i, WEIGHT] = lines[i, SLOPE] = lines[i, COUNT] = lines[i, RUN] = 0.0


@inline
def extend(
    lines: Array, recent: Array, i: int, t: float, y: float, noise: float, glr: bool
) -> float:
    """Take a later sample, whose variance is `noise`. Returns its squared normalised innovation."""
    tau, weight, count = t - lines[i, T0], lines[i, WEIGHT], int(lines[i, COUNT])
    innovation = y - lines[i, Y0] - tau * lines[i, SLOPE]
    total = weight + tau * tau / noise
    gain, precision = tau / (noise * total), weight / (noise * total)
    if glr:
        for r in range(min(count, recent.shape[2])):
            G = (tau - recent[i, TAU, r]) - tau * recent[i, EFFECT, r]
            recent[i, EFFECT, r] += gain * G
            recent[i, A, r] += G * G * precision
            recent[i, B, r] += G * innovation * precision

    # An exact line leaves rounding residue, which must not count as a run.
    real = count > 0 and abs(innovation) > 1e-12 * (abs(y) + abs(lines[i, Y0]))
    sign = (1.0 if innovation > 0 else -1.0) if real else 0.0
    lines[i, RUN] = lines[i, RUN] + sign if lines[i, RUN] * sign > 0 else sign
    lines[i, WEIGHT], lines[i, COUNT] = total, count + 1
    lines[i, SLOPE] += gain * innovation
    r = count % recent.shape[2]
    recent[i, TAU, r], recent[i, SLOPE_THEN, r] = tau, lines[i, SLOPE]
    recent[i, EFFECT, r] = recent[i, A, r] = recent[i, B, r] = 0.0
    return innovation * innovation * precision


@inline
def likeliest_change(lines: Array, recent: Array, i: int, window: int) -> tuple[float, int]:
    """The largest ℓ = b²/a among the last `window` samples, and how many samples ago that was."""
    count, slots = int(lines[i, COUNT]), recent.shape[2]
    best, ago, r = 0.0, 1, (count - 1) % slots
    for back in range(1, min(count, window)):
        r = r - 1 if r else slots - 1
        if recent[i, B, r] ** 2 > best * recent[i, A, r]:
            best, ago = recent[i, B, r] ** 2 / recent[i, A, r], back
    return best, ago


@inline
def ordinate(lines: Array, recent: Array, i: int, ago: int) -> float:
    """The line's value some samples ago, by the slope as it stood then."""
    r = (int(lines[i, COUNT]) - 1 - ago) % recent.shape[2]
    return lines[i, Y0] + recent[i, TAU, r] * recent[i, SLOPE_THEN, r]
