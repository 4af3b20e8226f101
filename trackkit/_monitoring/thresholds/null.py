"""Runs drawn from the model itself, in which nothing jumps."""

import copy
from collections.abc import Iterator

import numpy as np

from trackkit._base.errors import PluginError
from trackkit._base.types import Array, Size
from trackkit._filter.kalman import Filter
from trackkit._filter.result import Detection
from trackkit._filter.tape import Inputs, inputs_for
from trackkit._models.linear import LinearModel, per_sample, with_matrices
from trackkit._monitoring import supervision
from trackkit._monitoring.contract import Block, Monitor
from trackkit._monitoring.loop import Loop
from trackkit.kernels import ONE, for_sizes, kernel, load, size, store, zeros

_LONG_RUN = 4000


class ModelNull:
    """Seeded noise for a monitor, under a model whose `dt` is set."""

    def __init__(self, monitor: Monitor, model: LinearModel, seed: int = 0) -> None:
        self._model, self._seed = model, seed
        with supervision.plugin_errors(f"monitor {monitor.name!r}"):
            self.monitor = supervision.started(copy.deepcopy(monitor), model, None)

    def _draws(self, length: int, seed: int) -> Iterator[tuple[Inputs, Block]]:
        """The filter's inputs and its block, both refilled for each run."""
        stacks = per_sample(self._model).items()
        model = with_matrices(
            self._model, **{k: np.resize(A, (length, *A.shape[1:])) for k, A in stacks}
        )
        t = np.arange(length) * (model.dt or 1.0)
        inputs = inputs_for(model, t, np.zeros((length, model.m)))
        # The gains do not depend on the data, so one pass of the filter serves all runs.
        tape = Filter(model).through(inputs, model.motion.prior())
        whole, block = (Block(tape, np.zeros(length + 1), slice(k + 1, None), k) for k in (0, 1))
        n, m, rng = size(model.n), size(model.m), np.random.default_rng(seed)
        gains = whole.F, whole.H, whole.V, whole.K, whole.W
        while True:
            rng.standard_normal(out=whole.white)
            for_sizes(_colour, n, m)(n, m, gains, whole.white, whole.innovation, whole.z, whole.x)
            yield inputs._replace(z=whole.z), block

    def statistics(self, length: int) -> Iterator[Array]:
        for _, block in self._draws(length, self._seed):
            with supervision.plugin_errors(f"monitor {self.monitor.name!r}"):
                self.monitor.reset()
            if supervision.scan(self.monitor, block, self._model):
                raise PluginError(
                    f"monitor {self.monitor.name!r} raised an alarm below its threshold; "
                    "compare the statistic with self.limit, or give a threshold"
                )
            yield block.statistic.copy()

    def detections(self, threshold: float, effect: Array) -> Iterator[list[Detection]]:
        """The whole tracker's, on run after run with `effect` (N, m) added to the measurements."""
        for inputs, _ in self._draws(len(effect), self._seed + 1):
            prior = self._model.motion.prior()
            loop = Loop(
                self._model, self.monitor, "joseph", prior, len(effect), lambda *_: threshold
            )
            yield loop.advance(inputs._replace(z=inputs.z + effect))

    def alarms(self, threshold: float) -> Iterator[tuple[int, int]]:
        return ((len(found), length) for found, length in self.false_alarms(threshold))

    def false_alarms(self, threshold: float) -> Iterator[tuple[list[Detection], int]]:
        """Those of run after run, with its length."""
        # An unstable model runs off to where rounding would drown its noise. Runs stop before.
        _, block = next(self._draws(_LONG_RUN, self._seed))
        drowned = ~(np.abs(block.z).max(axis=1) < 1e11 / (np.abs(block.W).max() or 1.0))
        length = max(int(drowned.argmax()), 2) if drowned.any() else _LONG_RUN
        runs = self.detections(threshold, np.zeros((length, self._model.m)))
        return ((found, length) for found in runs)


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
