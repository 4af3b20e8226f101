"""Calling a monitor so that whatever it does wrong is reported under its name."""

import copy
import math
import numbers

import numpy as np

from trackkit._base.errors import PluginError
from trackkit._models.linear import LinearModel
from trackkit._monitoring.contract import Alarm, Block, Correction, Monitor
from trackkit._plugins.errors import describe, plugin_error, plugin_errors


def adapted(monitor: Monitor, model: LinearModel) -> LinearModel:
    """The model that the tracker must run for this monitor."""
    try:
        changed, memory = monitor.adapt(model), monitor.memory
    except Exception as error:
        raise plugin_error(f"monitor {monitor.name!r}", error) from error
    if not (isinstance(changed, LinearModel) and changed.m == model.m and _is_index(memory)):
        raise PluginError(
            f"monitor {monitor.name!r} must give a LinearModel from adapt and a whole memory, "
            f"not {describe(changed)} and {describe(memory)}"
        )
    return changed


def started(monitor: Monitor, model: LinearModel, threshold: float | None) -> Monitor:
    """A copy of `monitor` that is ready for the first block of a track."""
    with plugin_errors(f"monitor {monitor.name!r}"):
        monitor = copy.copy(monitor)
        monitor.threshold = threshold
        monitor.start(model)
        monitor.reset()
    return monitor


def reset(monitor: Monitor) -> None:
    with plugin_errors(f"monitor {monitor.name!r}"):
        monitor.reset()


def scan(monitor: Monitor, block: Block, model: LinearModel) -> Alarm | None:
    """The monitor's checked answer. After an alarm the monitor is reset."""
    statistic = block.statistic
    statistic.fill(0.0)
    try:
        alarm = monitor.scan(block)
        if alarm is not None:
            monitor.reset()
    except Exception as error:
        raise plugin_error(f"monitor {monitor.name!r}", error) from error

    fault = None if alarm is None else _fault(alarm, block, model)
    if fault is None:
        if alarm is not None:
            statistic = statistic[: alarm.index - block.start + 1]
        worst = statistic.argmax() if len(statistic) > 1 else 0  # The first NaN, if there is any.
        if math.isnan(statistic.item(worst)):
            fault = f"a statistic of NaN at sample {block.start + worst}"
    if fault:
        raise PluginError(f"monitor {monitor.name!r} returned {fault}")
    return alarm


def _is_index(value: object) -> bool:
    return type(value) is int or isinstance(value, numbers.Integral)


def _fault(alarm: object, block: Block, model: LinearModel) -> str | None:
    if not isinstance(alarm, Alarm):
        return f"{describe(alarm)}, not an Alarm or None"
    last = block.start + len(block) - 1
    if not (_is_index(alarm.index) and block.start <= alarm.index <= last):
        return f"an alarm at {alarm.index!r} for the block of samples {block.start} to {last}"
    if alarm.onset is not None:
        if not _is_index(alarm.onset) or alarm.onset < 0:
            return f"the onset {alarm.onset!r}, which is not a sample's index"
        if alarm.onset > alarm.index:
            return f"the onset {alarm.onset}, in the future of its alarm at {alarm.index}"
    if alarm.correction is None:
        return None
    if not isinstance(alarm.correction, Correction) or alarm.onset is None:
        return "a correction that is not a Correction, or that has no onset"
    n, p = model.D.shape
    for name, shape in (("Psi", (n, p)), ("dy", (p,)), ("covariance", (p, p))):
        value = getattr(alarm.correction, name)
        if not isinstance(value, np.ndarray) or value.shape != shape:
            return f"a correction whose {name} is not an array of shape {shape}"
    return None
