"""A monitor's threshold, and how long it then takes to notice jumps of each size."""

import itertools
import math
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._models.linear import LinearModel, altered, carrying, trusting
from trackkit._monitoring import supervision
from trackkit._monitoring.choice import resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._monitoring.thresholds import threshold_of
from trackkit._monitoring.thresholds.null import ModelNull
from trackkit._parallel.processes import ordered_map
from trackkit.evaluation._scores import Measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTLING, _WATCHED = 60, 500  # The samples before and after a jump.
_POINTS, _TRIAL_RUNS, _MOST_DOUBLINGS = 9, 20, 20
_MOST_SAMPLES = 4_000_000


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` finds.

    Attributes
    ----------
    threshold : float
    mtfa : Measure
        The mean time between false alarms that it delivers on fresh noise.
    jumps, arl : array, tuple of Measure
        Sizes of a jump along the model's first direction, and the mean run length for each: the
        samples from its onset to the alarm, both included.
    run_lengths : tuple of array
        The single ones: with no jump, and then for each size.
    """

    threshold: float
    mtfa: Measure
    jumps: Array
    arl: tuple[Measure, ...]
    run_lengths: tuple[Array, ...] = field(default=(), repr=False)

    def plot(self) -> "Figure":
        from trackkit._plots.curves import plot_calibration

        return plot_calibration(self)


def calibrate(
    monitor: Monitor | str,
    model: LinearModel,
    *,
    jumps: ArrayLike = None,
    runs: int = 400,
    seed: int = 0,
    executor: Executor | None = None,
) -> Calibration:
    """The threshold for the monitor's `mtfa` under `model`, and its curve of average run lengths.

    Each point rests on `runs` alarms. By default the `jumps` span the curve: from one that takes
    hundreds of samples to notice, or half as long as a false alarm, to one that shows at once.
    """
    if (watcher := resolve_monitor(monitor)) is None:
        raise TrackkitError("there is no monitor to calibrate")
    model = trusting(carrying(altered(supervision.adapted(watcher, model), dt=model.dt or 1.0)))
    threshold = threshold_of(watcher, model)
    jumps = _spanning(watcher, model, threshold) if jumps is None else jumps
    jumps = np.atleast_1d(checks.finite(jumps, "jumps"))
    measure = partial(
        _run_length, watcher, model, threshold, checks.whole(runs, "runs"), 2 * seed + 2
    )
    means, lengths = zip(*ordered_map(measure, [0.0, *jumps], executor), strict=True)
    return Calibration(threshold, means[0], jumps, means[1:], lengths)


def _spanning(monitor: Monitor, model: LinearModel, threshold: float) -> Array:
    """Sizes in equal ratios, whose ends are found by halving and doubling on a few runs."""

    def length(jump: float) -> float:
        return _run_length(monitor, model, threshold, _TRIAL_RUNS, 1, jump)[0].value

    least = most = float(model.noticeable()[0])
    for _ in range(_MOST_DOUBLINGS):
        if not length(least) < min(monitor.mtfa / 2, _WATCHED / 2):
            break
        least /= 2
    before = math.inf
    for _ in range(_MOST_DOUBLINGS):  # Until a larger jump is noticed hardly any sooner.
        if 0.9 * before < (before := length(most := 2 * most)) < _WATCHED / 10:
            break
    return np.array([float(f"{size:.2g}") for size in np.geomspace(least, most / 2, _POINTS)])


def _false_alarms(null: ModelNull, threshold: float, runs: int) -> tuple[Measure, Array]:
    """The runs are laid end to end, so that a long wait is not cut short."""
    times, samples = [-1], 0
    for found, watched in null.false_alarms(threshold):
        times += [samples + detection.index for detection in found]
        samples += watched
        if len(times) > runs or samples >= _MOST_SAMPLES:
            break
    if not (alarms := len(times) - 1):
        return Measure(math.inf, math.nan), np.diff(times)
    return Measure(samples / alarms, samples / alarms**1.5), np.diff(times)


def _run_length(
    monitor: Monitor, model: LinearModel, threshold: float, runs: int, seed: int, jump: float
) -> tuple[Measure, Array]:
    null = ModelNull(monitor, model, seed)
    if not jump:
        return _false_alarms(null, threshold, runs)

    step, effect = model.at(), np.zeros((_SETTLING + _WATCHED, model.m))
    x = jump * model.D[:, 0]
    for k in range(_SETTLING, len(effect)):
        effect[k], x = step.H @ x, step.F @ x
    firsts = (
        next((d.index for d in found), len(effect)) for found in null.detections(threshold, effect)
    )
    # A run with an alarm before its jump tells nothing, and one with none counts as time watched.
    lengths = np.array(
        [k - _SETTLING + 1 for k in itertools.islice(firsts, runs) if k >= _SETTLING]
    )
    if not (alarms := int(np.sum(lengths <= _WATCHED))):
        return Measure(math.inf if len(lengths) else math.nan, math.nan), lengths[:0]
    watched = np.minimum(lengths, _WATCHED)
    mean = watched.sum() / alarms
    std = np.linalg.norm(watched - mean * (lengths <= _WATCHED)) / alarms
    return Measure(float(mean), float(std)), lengths[lengths <= _WATCHED]
