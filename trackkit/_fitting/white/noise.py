"""Measurement and process noise by a robust likelihood of the plain filter."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from trackkit._base.caching import once
from trackkit._base.types import Array
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import Inputs, Tape, inputs_for
from trackkit._fitting.constants import (
    COST_TOLERANCE,
    GATE_BASE,
    GATE_MARGIN,
    GATE_PER_AXIS,
    GATE_QUANTILE,
    LEAST_INLIERS,
    LOG_LIMITS,
    LOG_Q_GRID,
    LOG_SIGMA_GRID_WITH_JITTER,
    LOG_TOLERANCE,
    MIXTURE_ROUNDS,
    QUIET_QUANTILE,
    QUIET_RANGE,
    QUIET_WINDOW,
    SIMPLEX_CALLS,
    SIMPLEX_EDGES,
    START_SAMPLES,
    WINDOW_START,
)
from trackkit._models.fitted import ORDERS, FittedModel
from trackkit._models.linear import altered
from trackkit._motion.motion import Prior
from trackkit._sensors.faults import Faults
from trackkit._sensors.robust import robust_loss, robust_threshold
from trackkit._sensors.roughness import Parts, least_noise, roughness


def least_gate(axes: int) -> float:
    """A NIS that noise alone exceeds about once in a million samples."""
    return GATE_BASE + GATE_PER_AXIS * axes


@dataclass(frozen=True)
class Noise:
    """A trial of one `sigma` and `q` for all axes, and its negative log-likelihood."""

    sigma: float
    q: float
    jitter: float = 0.0
    cost: float = math.inf


class Likelihood:
    """The cost of trial noises on some stretches of a record."""

    def __init__(self, parts: Parts, kind: str, dt: float, stale: bool) -> None:
        self.parts, self.dt, self.order, self._stale = parts, dt, ORDERS[kind], stale
        self.axes = parts[0][1].shape[1]
        self._unit = FittedModel(kind, self.axes, sigma=1.0, q=1.0, dt=dt)
        self._inputs = [inputs_for(self._unit, t, z) for t, z in parts]
        self._tape = Tape.blank(max(len(t) for t, _ in parts) + 1, self._unit.n, self.axes)
        self._tape.begin(self._unit.motion.prior(), trusted=True)
        self._filters: dict[float, Filter] = {}
        self._floors: dict[bool, Array] = {}
        self._noises: list[Array] = []
        self.count = sum(len(t) for t, _ in parts)

    def weigh(self, noises: list[Array]) -> None:
        """Give each stretch's samples these R, whatever sigma is tried."""
        self._noises = noises

    @once
    def roughness(self) -> Array:
        return roughness(self.parts)

    def least_noise(self, smooth: bool) -> Array:
        if smooth not in self._floors:
            self._floors[smooth] = least_noise(self.parts, smooth)
        return self._floors[smooth]

    def q_for(self, sigma: float, ratio: float) -> float:
        """The q that adds `ratio` times the measurement's variance in a typical step."""
        return ratio * sigma**2 / self.dt ** (2 * self.order - 1)

    def _prepared(self, noise: Noise) -> tuple[Filter, list[Inputs]]:
        if noise.jitter not in self._filters:
            faults = Faults(least_gate(self.axes), noise.jitter, self._stale)
            sensor = replace(self._unit.sensor, faults=faults)
            self._filters[noise.jitter] = Filter(altered(self._unit, sensor=sensor))
        inputs = [u._replace(Q=u.Q * noise.q, R=u.R * noise.sigma**2) for u in self._inputs]
        if self._noises:
            inputs = [u._replace(R=R) for u, R in zip(inputs, self._noises, strict=True)]
        return self._filters[noise.jitter], inputs

    def tapes(self, noise: Noise) -> Iterator[Tape]:
        """The filter's tape of each stretch in turn. The next one overwrites it."""
        run, stretches = self._prepared(noise)
        for inputs in stretches:
            run(inputs, 0, self._tape, 1, rows := len(inputs.t) + 1, 0)
            whole = rows == len(self._tape.t)
            yield self._tape if whole else Tape._make(array[:rows] for array in self._tape)

    def scores(self, noise: Noise) -> Array:
        return np.concatenate([tape.score[START_SAMPLES:].copy() for tape in self.tapes(noise)])

    def window_costs(self, noise: Noise, qs: Array) -> Array:
        """The cost of each q on each window, from a loose prior about the filter for `noise`."""
        trials = [self._prepared(replace(noise, q=q)) for q in qs]
        short, costs = Tape.blank(QUIET_WINDOW + 1, self._unit.n, self.axes), []
        for stretch, tape in enumerate(self.tapes(noise)):
            for first in range(self.order + 1, len(tape.t) - QUIET_WINDOW, QUIET_WINDOW):
                short.begin(Prior(tape.x[first], WINDOW_START * tape.P[first]), trusted=True)
                short.t[0] = tape.t[first]
                for run, inputs in trials:
                    run(inputs[stretch], first, short, 1, QUIET_WINDOW + 1, first)
                    costs.append(self.cost(short.score[1:]))
        return np.reshape(costs, (-1, len(qs))).T

    def cost(self, score: Array) -> float:
        """The robust −log L of a tape's scores."""
        nis, root, count = np.fmax(score[:, 0], 0.0), score[:, 1], score[:, 2]
        most = int(LEAST_INLIERS * len(nis))
        largest_inlier = np.partition(nis, most)[most] if len(nis) else 0.0
        misfit = robust_loss(nis, max(robust_threshold(self.axes), largest_inlier))
        # Skipping a stale sample must not lower the cost, so the cost is per sample used.
        used = max(count.sum(), 1.0)
        return float((misfit.sum() / 2 - np.log(root).sum()) * len(nis) * self.axes / used)

    def tried(self, noise: Noise) -> Noise:
        return replace(noise, cost=self.cost(self.scores(noise)))


def _minimise(cost: Callable[[Array], float], start: Array, steps: Array) -> Array:
    """A short Nelder-Mead search, from a simplex with edges `steps`."""
    from scipy import optimize

    simplex = np.vstack([start, start + np.diag(steps)])
    options = {
        "initial_simplex": simplex,
        "xatol": LOG_TOLERANCE,
        "fatol": COST_TOLERANCE,
        "maxfev": SIMPLEX_CALLS,
    }
    return np.asarray(optimize.minimize(cost, start, method="Nelder-Mead", options=options).x)


def best_noise(likelihood: Likelihood, given: dict[str, float], jitter: float = 0.0) -> Noise:
    """The most likely noise, holding what is `given`. Any `jitter` is a first guess."""
    if {"sigma", "q"} <= given.keys() and not jitter:
        return likelihood.tried(Noise(**given))
    smooth = likelihood.order > 1 and not (jitter or given.get("jitter"))
    noise = float(np.sqrt(np.mean(likelihood.roughness**2)))
    floor = float(np.sqrt(np.mean(likelihood.least_noise(smooth) ** 2)))

    def trial(logs: Array) -> Noise:
        factors = np.exp(np.clip(logs, *LOG_LIMITS))
        found = {
            "sigma": max(noise * factors[0], floor),
            "q": likelihood.q_for(noise, factors[1]),
            "jitter": jitter * factors[2] if jitter else 0.0,
        }
        return tried(Noise(**found | given))

    tried = cache(likelihood.tried)  # Trials that differ only in what is held are the same.
    size = 3 if jitter else 2
    scales = LOG_SIGMA_GRID_WITH_JITTER if jitter else (0.0,)
    grid = [np.array([s, r, 0.0])[:size] for s in scales for r in LOG_Q_GRID]
    start = min(grid, key=lambda logs: trial(logs).cost)
    return trial(_minimise(lambda x: trial(x).cost, start, np.array(SIMPLEX_EDGES[:size])))


def quiet_q(likelihood: Likelihood, noise: Noise) -> float:
    """The process noise of a quiet window.

    The most likely q has to explain the jumps too, and a filter with it would follow them with
    no alarm. So windows are modelled as a mixture of values of q, and the one just below the median
    is taken. The values are half-decades of the ratio to the measurement noise, which lets tracks
    share their calibrated thresholds.
    """
    unit = likelihood.q_for(noise.sigma, 1.0)
    top = round(2 * math.log10(max(noise.q / unit, 1e-16)))
    # Below this, a window cannot tell one q from another.
    bottom = round(4 * likelihood.order * math.log10(2 / QUIET_WINDOW))
    if top <= bottom or likelihood.count < 2 * QUIET_WINDOW:
        return unit * 10 ** (top / 2)
    qs = unit * 10 ** (np.arange(max(bottom, top + QUIET_RANGE[0]), top + QUIET_RANGE[1]) / 2)
    costs = likelihood.window_costs(noise, qs)
    evidence, weights = np.exp(costs.min(axis=0) - costs), np.full(len(qs), 1 / len(qs))
    for _ in range(MIXTURE_ROUNDS):
        shares = weights[:, None] * evidence + 1e-300
        weights = (shares / shares.sum(axis=0)).mean(axis=1)
    return float(min(qs[np.searchsorted(weights.cumsum(), QUIET_QUANTILE)], unit * 10 ** (top / 2)))


def fitting_gate(likelihood: Likelihood, noise: Noise, quiet: Noise) -> float:
    """A gate for the `quiet` filter that lets the target's own maneuvers through.

    Maneuvers are the innovations that stay large under `noise`, which explains the jumps too. The
    quiet filter has a smaller innovation variance, so the same distance is a larger NIS to it.
    """
    nis = np.fmax(likelihood.scores(noise)[:, 0], 0.0)
    sustained = np.minimum(np.minimum(nis[:-2], nis[1:-1]), nis[2:])
    if not len(sustained):
        return least_gate(likelihood.axes)
    roots = [np.median(likelihood.scores(replace(n, jitter=0.0))[:, 1]) for n in (quiet, noise)]
    narrowing = max((roots[0] / roots[1]) ** (2 / likelihood.axes), 1.0)
    return float(
        max(least_gate(likelihood.axes), GATE_MARGIN * np.quantile(sustained, GATE_QUANTILE))
        * narrowing
    )
