"""Which changes of a plain signal are reported.

A series that moves in fits and starts is best estimated with many small jumps, but they are not
what a person calls its changes. So a change must separate two *regimes*: stretches that differ by
much more than the series varies within them, judged on the measurements and not on the model's
noise. Or else it must be a step far larger than those around it. A change of regime so slight that
the histories cannot agree on its onset is looked for apart.
"""

import math
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Detection
from trackkit._motion.words import jump_words
from trackkit._sensors.partition import gains, partition, sums_of

_SHORTEST = 4
_LARGE = 5.0  # A step, in the noise and in the usual steps around it.
_NEAR = 2  # Samples between a step and the change that accounts for it.


class Regimes:
    """Fits of a level, or with `degree` 1 of a line, to any stretch of one channel."""

    def __init__(self, t: Array, y: Array, variance: Array, degree: int) -> None:
        w, y = np.where(np.isnan(y), 0.0, 1 / variance), np.nan_to_num(y)
        self.t, self.degree = (t - t.mean()) / (np.ptp(t) or 1.0), degree
        self._unit, y = float(np.ptp(t) or 1.0), y - (w @ y) / (w.sum() or 1.0)
        self._trend = float(w @ (self.t * y) / (w @ self.t**2 + 1e-300)) * degree
        y = y - self._trend * self.t  # The sums then keep more digits.
        terms = w, w * y, w * y * y, w * self.t, w * self.t**2, w * self.t * y
        self._sums = [sums_of(term) for term in terms]
        self._least = 1e-12 * (w.sum() or 1.0)

    def _moments(self, a: Any, b: Any) -> tuple[Array, ...]:
        """The weight; the means of t and y; and about those, the sums of tt, ty and yy."""
        w, y, yy, t, tt, ty = (total(a, b) for total in self._sums)
        w = w + self._least
        return w, t / w, y / w, abs(tt - t * t / w) + self._least, ty - t * y / w, yy - y * y / w

    def cost(self, a: Any, b: Any) -> Array:
        _, _, _, tt, ty, yy = self._moments(a, b)
        return np.asarray(yy - self.degree * ty * ty / tt)

    def step(self, a: int, cut: int, b: int) -> tuple[float, float]:
        """The jump in level at the cut, and its variance."""
        values, variance = [], 0.0
        for w, t, y, tt, ty, _ in (self._moments(a, cut), self._moments(cut, b)):
            away = self.degree * (self.t[cut] - t)
            values.append(y + away * ty / tt)
            variance += float(1 / w + away**2 / tt)
        return float(values[1] - values[0]), variance

    def bends(self, a: int, cuts: Array, b: int) -> tuple[Array, Array]:
        """The change of slope, and its variance, of a line that only bends at each cut."""
        W, T, Y, TT, TY, _ = self._moments(a, b)
        w, t, y, tt, ty, _ = self._moments(cuts, b)
        away = t - self.t[cuts]  # The mean of the hinge h, which is zero before the cut.
        ht, hy = tt + w * away * (t - T), ty + w * away * (y - Y)
        hh = np.maximum(tt + w * away**2 * (1 - w / W) - ht**2 / TT, self._least)
        return (hy - ht * TY / TT) / hh / self._unit, 1 / hh / self._unit**2


def reported(
    events: list[Detection],
    t: Array,
    z: Array,
    variance: Array,
    path: Array,
    path_variance: Array,
    degree: int,
    wander: Array,
) -> list[Detection]:
    """The changes to report, from those of the histories.

    The samples, with NaN for each outlier, and the estimate are (N, m), as their variances are.
    `wander` is the variance that the model expects of each channel's motion in a step.
    """
    found, sharp = {event.onset: event for event in events}, list[int]()
    for k in np.flatnonzero(_large_steps(t, path, variance + wander)).tolist():
        if sharp and k - sharp[-1] < _NEAR:
            continue
        step, onset_std = path[k] - path[k - 1], (t[k] - t[k - 1]) / math.sqrt(12)
        near = [i for i in range(k - _NEAR, k + _NEAR + 1) if i in found and i not in sharp]
        if same := [i for i in near if _accounts_for(found[i], step)]:
            sharp.append(min(same, key=lambda i: abs(i - k)))
            continue
        error = np.diag(variance[k] + variance[k - 1])
        found[k] = Detection(k, k, 1.0, step, error, "position", onset_std, _words(step, False))
        sharp.append(k)
    sharp = sorted(set(sharp) - {0})
    if z.shape[1] == 1:
        # Mallows's Cp: the estimate's misfit, with a charge for how closely it follows the samples.
        misfit = np.nan_to_num((z - path) ** 2 + 2 * np.minimum(path_variance, variance)) / variance
        if not degree:  # A gentle slope passes for a level that wanders.
            level, line = (_description_length(t, z, variance, d, sharp) for d in (0, 1))
            degree = int(line < min(level, misfit.sum() + (1 + len(sharp)) * _price(len(t), 1)))
        for k, change in _slight_changes(t, z, variance, misfit, degree, sharp).items():
            if not any(i in found for i in range(k - _SHORTEST, k + _SHORTEST + 1)):
                found[k] = change
    return [found[k] for k in significant_onsets(t, z, variance, list(found), degree, sharp)]


def _accounts_for(change: Detection, step: Array) -> bool:
    return change.kind != "position" or bool(2 * change.jump @ step > step @ step)


def _words(jump: Array, in_rate: bool) -> str:
    return jump_words(False, np.eye(2), in_rate, jump, jump)


def _large_steps(t: Array, path: Array, variance: Array) -> Array:
    """Which samples the estimate has reached by a step that stands out."""
    from scipy.ndimage import median_filter

    steps, found = np.diff(t), np.zeros(len(t), dtype=bool)
    for y, own in zip(path.T, variance.T, strict=True):
        slopes = np.divide(np.diff(y), steps, out=np.zeros(len(steps)), where=steps > 0)
        off = np.abs(np.diff(y) - median_filter(slopes, 11, mode="mirror") * steps)
        longer = np.maximum(steps / (np.median(steps) or np.inf), 1.0)
        usual = median_filter(off / longer, 31, mode="mirror") * longer / 0.6745
        found[1:] |= off > _LARGE * np.sqrt(np.maximum(own[1:], own[:-1]) + 2 * usual**2)
    return found


def _cut(t: Array, z: Array, variance: Array, degree: int, given: list[int]) -> tuple[Regimes, Any]:
    regimes = Regimes(t, z[:, 0], variance[:, 0], degree)
    return regimes, partition(regimes.cost, len(t), _price(len(t), degree), 2 * _SHORTEST, given)


def _description_length(
    t: Array, z: Array, variance: Array, degree: int, given: list[int]
) -> float:
    regimes, cuts = _cut(t, z, variance, degree, given)
    edges = np.sort([0, *given, *cuts, len(t)])
    price = len(cuts) * _price(len(t), degree) + degree * (1 + len(given)) * math.log(len(t))
    return float(regimes.cost(edges[:-1], edges[1:]).sum() + price)


def _slight_changes(
    t: Array, z: Array, variance: Array, misfit: Array, degree: int, given: list[int]
) -> dict[int, Detection]:
    (regimes, cuts), price = _cut(t, z, variance, degree, given), _price(len(t), degree)
    cuts = sorted(set(significant_onsets(t, z, variance, cuts, degree, given)) - set(given))
    edges, found, margins = sorted({0, *given, *cuts, len(t)}), {}, []
    for i in map(edges.index, cuts):
        a, b = edges[i - 1], edges[i + 1]
        onsets, gain = gains(regimes.cost, a, b, _SHORTEST)
        k, in_rate = int(gain.argmax()), False
        size, error = regimes.step(a, int(onsets[k]), b)
        if degree:
            sizes, errors = regimes.bends(a, onsets, b)
            if in_rate := bool((sizes**2 / errors).max() > gain.max() - price / 2):
                gain = sizes**2 / errors
                size, error = sizes[k := int(gain.argmax())], errors[k]
        edges[i] = onset = int(onsets[k])
        weights = np.exp((gain - gain[k]) / 2)
        onset_std = math.sqrt(np.average((t[onsets] - t[onset]) ** 2, weights=weights))
        probability = 1 / (1 + math.exp(min(math.log(len(t)) - gain[k] / 2, 50)))
        jump = np.array([size])
        words = _words(jump, in_rate)
        kind = "rate" if in_rate else "position"
        size_of = jump, np.array([[error]])
        found[onset] = Detection(onset, onset, probability, *size_of, kind, onset_std, words)
        cubic = _gain_of_curve(t[a:b], z[a:b, 0], 1 / variance[a:b, 0], degree)
        margins.append(gain[k] - max(cubic, regimes.cost(a, b) - misfit[a:b].sum() - price / 2))
    # A smooth curve, too, is fitted better in pieces. So they must beat a cubic and the estimate,
    # and clearly so where most of them do not.
    least = -price / 2 if sum(margins) > 0 else price
    return {k: found[k] for k, margin in zip(found, margins, strict=False) if margin > least}


def _gain_of_curve(t: Array, y: Array, w: Array, degree: int) -> float:
    """By how much a cubic fits better than a polynomial of this degree."""
    t, y, w = (values[~np.isnan(y)] for values in (t, y, w))
    powers = np.vander((t - t.mean()) / (np.ptp(t) or 1.0), 4, increasing=True)
    basis = np.linalg.qr(powers * np.sqrt(w)[:, None])[0]
    return float(np.sum(((y - y.mean()) * np.sqrt(w) @ basis)[degree + 1 :] ** 2))


def _price(count: int, degree: int) -> float:
    return (2.5 + degree / 2) * math.log(count)


def significant_onsets(
    t: Array, z: Array, variance: Array, onsets: list[int], degree: int, given: Any = ()
) -> list[int]:
    """The onsets that separate regimes, which are polynomials of `degree`; and those `given`."""
    edges = [0, *sorted({*onsets, *given} - {0}), len(t)]

    def evidence(i: int) -> float:
        if edges[i] in given:
            return math.inf
        return sum(
            _evidence(t, y, 1 / own, edges[i - 1], edges[i], edges[i + 1], degree)
            for y, own in zip(z.T, variance.T, strict=True)
        )

    scores = [evidence(i) for i in range(1, len(edges) - 1)]
    while scores and scores[weakest := int(np.argmin(scores))] < _price(len(t), degree):
        del scores[weakest], edges[weakest + 1]
        for i in range(max(weakest - 1, 0), min(weakest + 1, len(scores))):
            scores[i] = evidence(i + 1)
    return edges[1:-1]


def _evidence(t: Array, y: Array, w: Array, a: int, b: int, c: int, degree: int) -> float:
    """Twice the log-likelihood ratio of two regimes to one. Correlated samples count less."""
    left, right, whole = (
        _residuals(t[i:j], y[i:j], w[i:j], degree) for i, j in ((a, b), (b, c), (a, c))
    )
    if not len(whole):
        return 0.0
    apart, floor = np.concatenate([left, right]), len(whole) / 100  # A tenth of the model's noise.
    rho = max(float(apart[1:] @ apart[:-1] / (apart @ apart + floor)), 0.0)
    ratio = math.log((whole @ whole + floor) / (apart @ apart + floor))
    if min(len(left), len(right)) < _SHORTEST + degree:
        return -1 / (1 + max(ratio, 0))  # Below zero, so it is dropped first, the weakest first.
    return len(whole) * (1 - rho) / (1 + rho) * ratio


def _residuals(t: Array, y: Array, w: Array, degree: int) -> Array:
    """In units of each sample's noise."""
    t, y, w = (values[~np.isnan(y)] for values in (t, y, w))
    if not len(y):
        return y
    t, y = ((values - w @ values / w.sum()) * np.sqrt(w) for values in (t, y))
    return np.asarray(y - t * (t @ y) / (t @ t) if degree and t.any() else y)
