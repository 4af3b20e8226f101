"""The threshold that gives a monitor a stated mean time between false alarms."""

import dataclasses
import hashlib
import inspect
import logging
import math
import os
import time

import numpy as np

from trackkit._base.errors import PluginError
from trackkit._models.linear import LinearModel
from trackkit._monitoring import supervision
from trackkit._monitoring.contract import Monitor
from trackkit._monitoring.thresholds.cache import remembered
from trackkit._monitoring.thresholds.null import ModelNull
from trackkit._monitoring.thresholds.search import find_threshold
from trackkit._monitoring.thresholds.standard import standard_for
from trackkit._plugins.registry import is_built_in

_PROBE = 300
_of_standards: dict[tuple[str, int, float], float] = {}  # A fleet asks for each again and again.


def threshold_of(monitor: Monitor, model: LinearModel) -> float:
    """The monitor's own threshold, or else the one for its `mtfa` under the nominal `model`."""
    if monitor.threshold is not None:
        return float(monitor.threshold)
    null = ModelNull(monitor, model)
    standard = model.motion.agility.carried and null.monitor.degrees and standard_for(model)
    if not standard:
        return _calibrated(monitor, model, null)
    # Another package's monitor may have options with units, so only its behaviour tells.
    key = repr(monitor), standard.axes, standard.decade
    if key not in _of_standards or not is_built_in(type(monitor).__module__):
        _of_standards[key] = _calibrated(monitor, model, ModelNull(monitor, standard.model()))
    return _of_standards[key]


def _calibrated(monitor: Monitor, model: LinearModel, null: ModelNull) -> float:
    probe, culprit = null.monitor, f"monitor {monitor.name!r}"

    def formula(mtfa: float) -> float:
        with supervision.plugin_errors(culprit):
            return float(probe.threshold_for(mtfa) or 0.0)

    def find() -> float:
        began = time.perf_counter()
        next(null.statistics(_PROBE))
        if time.perf_counter() - began > 1e-3 and monitor.mtfa > 2000 and not probe.degrees:
            logging.getLogger("trackkit").warning("Calibrating %s; later runs reuse it.", culprit)
        return find_threshold(null, monitor.mtfa, probe.degrees, formula if by_formula else None)

    # The key holds what the monitor does rather than the model, so a change of units shares it.
    by_formula = formula(monitor.mtfa)
    options = [getattr(monitor, option.name) for option in dataclasses.fields(monitor)]
    behaviour = np.round(np.arcsinh(next(null.statistics(_PROBE))), 4).tobytes()
    key = hashlib.sha256(
        f"{monitor.name}{options}{by_formula}{model.motion.agility.carried}{_edition(monitor)}".encode()
        + behaviour
    ).hexdigest()
    if not 0 < (threshold := remembered(key[:32], find)) < math.inf:
        raise PluginError(
            f"{culprit} has no threshold for mtfa={monitor.mtfa:g}, got {threshold}; "
            "it must fill block.statistic with values that grow with the evidence"
        )
    return threshold


def _edition(monitor: Monitor) -> object:
    """Something that changes when the monitor's code does."""
    try:
        return os.stat(inspect.getfile(type(monitor))).st_mtime_ns
    except (OSError, TypeError):  # It has no file, as in a notebook.
        return os.getpid(), id(type(monitor))
