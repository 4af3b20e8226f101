"""The threshold that gives a monitor a stated mean time between false alarms.

A monitor without a formula is simulated on seeded noise with its alarm switched off. The running
maximum of each run tells when the first alarm would have come for every threshold at once, and
the time watched divided by the alarms raised is the mean time between them.
"""

import copy
import dataclasses
import hashlib
import itertools
import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from trackkit import _supervision
from trackkit._errors import PluginError
from trackkit._filter import Guards
from trackkit._model import LinearModel
from trackkit._monitor import Block, Monitor
from trackkit._types import Array, Size
from trackkit.kernels import ONE, for_sizes, kernel, load, size, store, zeros

# The alarms to simulate, for a sampling error of about 4 %, and the samples that may be spent on
# them. A threshold beyond that reach is extrapolated, which a known χ² tail makes safe early on.
_ALARMS = 600
_BUDGET, _BUDGET_WITH_TAIL = 2_400_000, 400_000
# Neighbouring candidates pass a high threshold together less often than a low one, so the time
# between alarms grows a little more slowly than the χ² tail shrinks.
_CLUMPING = 1.05

_known: dict[str, float] = {}


def nominal_model(model: LinearModel, dt: float, R: Array) -> LinearModel:
    """The model as a monitor meets it: with a typical step, one R, and no guards."""
    return model._with(dt=model.dt or dt, R=R.copy(), _guards=Guards())


def threshold_of(monitor: Monitor, model: LinearModel) -> float:
    """The monitor's own threshold, or else the one for its `mtfa` under the nominal `model`."""
    if monitor.threshold is not None:
        return float(monitor.threshold)
    with _supervision.blamed_on(f"monitor {monitor.name!r}"):
        probe = _supervision.started(copy.deepcopy(monitor), model, None)
        threshold = probe.threshold_for(monitor.mtfa)
    if threshold is None:
        threshold = _simulated(probe, model)
    if not 0 < threshold < math.inf:
        raise PluginError(
            f"monitor {monitor.name!r} has no threshold for mtfa={monitor.mtfa:g}, got {threshold}"
            "; it must fill block.statistic with values that grow with the evidence"
        )
    return float(threshold)


def _simulated(monitor: Monitor, model: LinearModel) -> float:
    design = Design(monitor.mtfa, monitor.degrees)
    runs = null_runs(monitor, model, design.length, seed=0)
    first = next(runs)

    # The key is what the monitor does, so a change of units shares it and a change of code doesn't.
    options = [getattr(monitor, option.name) for option in dataclasses.fields(monitor)]
    behaviour = np.round(np.arcsinh(first), 4).tobytes()
    key = hashlib.sha256(f"{monitor.name}{options}".encode() + behaviour).hexdigest()[:32]
    if key not in _known and not _recall(key):
        began = time.perf_counter()
        _known[key] = design.solve(runs)
        if time.perf_counter() - began > 0.05:
            _remember(key)
    return _known[key]


def null_runs(monitor: Monitor, model: LinearModel, length: int, seed: int) -> Iterator[Array]:
    """The running maximum of a started monitor's statistic, on run after run without a jump."""
    cycled = {name: np.resize(A, (length, *A.shape[1:])) for name, A in model._per_sample().items()}
    model = model._with(**cycled)
    t = np.arange(length) * (model.dt or 1.0)
    # The gains do not depend on the data, so one pass of the filter serves all runs.
    tape = model._filter().through(model._inputs(t, np.zeros((length, model.m)), np.nan, 0, None))
    block = Block(tape, np.zeros(length + 1), slice(2, None), start=1)
    n, m, rng = size(model.n), size(model.m), np.random.default_rng(seed)
    while True:
        rng.standard_normal(out=block.white)
        gains = block.F, block.H, block.V, block.K, block.W
        for_sizes(_colour, n, m)(n, m, gains, block.white, block.innovation, block.z, block.x)
        with _supervision.blamed_on(f"monitor {monitor.name!r}"):
            monitor.reset()
        if _supervision.scan(monitor, block, model):
            raise PluginError(
                f"monitor {monitor.name!r} raised an alarm below its threshold; "
                "compare the statistic with self.limit, or give a threshold"
            )
        yield np.maximum.accumulate(block.statistic)


@kernel
def _colour(
    n: Size, m: Size, gains: tuple[Array, ...], white: Array, innovation: Array, z: Array, xs: Array
) -> None:
    """Run the filter in reverse: from white noise to the measurements that would produce it."""
    F, H, V, K, W = gains
    x = zeros(n, ONE)
    for k in range(len(white)):
        Wk = load(W, k, m, m)
        gamma = load(V, k, m, m) @ (Wk.mT @ load(white, k, m, ONE))
        x = load(F, k, n, n) @ x
        store(z, k, load(H, k, m, n) @ x + gamma)
        x = x + load(K, k, n, m) @ gamma
        store(white, k, Wk @ gamma)
        store(innovation, k, gamma)
        store(xs, k, x)


class Design:
    """How much to simulate for one `mtfa`, and how to read the threshold off the runs."""

    def __init__(self, mtfa: float, degrees: int | None = None) -> None:
        self._mtfa, self._degrees = mtfa, degrees
        self._reach = min(mtfa, (_BUDGET_WITH_TAIL if degrees else _BUDGET) / _ALARMS)
        self.length = int(min(max(self._reach, 200), 2000))

    def solve(self, runs: Iterator[Array]) -> float:
        """The threshold, from the running maxima of runs that are `length` samples long."""
        count = math.ceil(_ALARMS * max(self._reach / self.length, 1))
        maxima = np.array(list(itertools.islice(runs, count)), dtype=np.float32)
        if self._degrees and self._mtfa > self._reach:
            from scipy.special import chdtrc, chdtri

            tail = chdtrc(self._degrees, _level(maxima, self._reach))
            return float(chdtri(self._degrees, tail * (self._reach / self._mtfa) ** _CLUMPING))
        # Trust the simulation while it has a third of its alarms left, then follow its last slope.
        far = min(self._mtfa, 3 * self._reach)
        threshold = _level(maxima, far)
        if far < self._mtfa:
            threshold += (threshold - _level(maxima, far / 10)) * math.log10(self._mtfa / far)
        return threshold


def _level(maxima: Array, mtfa: float) -> float:
    """The threshold at which these runs raise their first alarms at a rate of one in `mtfa`."""
    low, high = 0.0, float(maxima[:, -1].max())
    while high - low > 1e-4 * high > 1e-100 and high < math.inf:
        middle = (low + high) / 2
        alarms = np.count_nonzero(maxima[:, -1] > middle)
        watched = np.count_nonzero(maxima <= middle) + alarms
        low, high = (middle, high) if watched < mtfa * alarms else (low, middle)
    return high


def _cache_folder() -> Path:
    return Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "trackkit", "thresholds"
    )


def _recall(key: str) -> bool:
    with suppress(OSError, RuntimeError, ValueError):
        _known[key] = float((_cache_folder() / key).read_text())
    return key in _known


def _remember(key: str) -> None:
    with suppress(OSError, RuntimeError):  # The cache only saves time.
        _cache_folder().mkdir(parents=True, exist_ok=True)
        draft = _cache_folder() / f"{key}.{os.getpid()}"
        draft.write_text(repr(_known[key]))
        draft.replace(_cache_folder() / key)
