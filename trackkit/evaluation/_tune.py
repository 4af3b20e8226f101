"""Tuning: by RMSE on a scenario, where there is a truth, and by description length on a record."""

import math
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.samples import Samples
from trackkit._base.types import ArrayLike
from trackkit._fitting.select import select_model
from trackkit._fitting.spec import FitOptions
from trackkit._formats.arrays import as_samples
from trackkit._formats.toml import validated
from trackkit._models.fitted import FittedModel, revised
from trackkit._models.linear import with_matrices
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._parallel.processes import ordered_map
from trackkit._plugins.options import options_of
from trackkit._plugins.registry import registry
from trackkit._tracking.record import run_tracker
from trackkit.evaluation._compare import compare_tracking
from trackkit.evaluation._extended import Extended
from trackkit.evaluation._imm import Imm
from trackkit.evaluation._scenario import Contender, Model, Scenario, load_scenario
from trackkit.evaluation._search import Ranges, Setting, Tuning, search


def description_length(
    rss: float, samples: int, parameters: int, variance: float | None = None
) -> float:
    """In nats, for residuals whose squares sum to `rss`. Their `variance` may be unknown.

    Examples
    --------
    >>> round(description_length(2.0, 100, 3, variance=0.25), 3)
    10.908
    """
    misfit = samples * math.log(max(rss / samples, 1e-300)) if variance is None else rss / variance
    return (misfit + parameters * math.log(samples)) / 2


def tune(
    scenario: Scenario | str | Path,
    ranges: Ranges,
    *,
    contender: str | None = None,
    runs: int = 30,
    seed: int | None = None,
    executor: Executor | None = None,
) -> Tuning:
    """The parameters that give a contender its least RMSE, with the same noise for every trial.

    `ranges` maps keys of the contender's model or options to a tuple (low, high) or a list of
    values. Without a `contender`, it is the first that has all those keys.
    """
    loaded = load_scenario(scenario) if isinstance(scenario, str | Path) else scenario
    if not isinstance(loaded, Scenario):
        raise TrackkitError("only a tracking scenario has parameters to tune")
    named = {each.name: each for each in loaded.contenders}
    if contender is not None and contender not in named:
        raise unknown("contender", contender, named)
    keys = {name: _keys(each, loaded) for name, each in named.items() if contender in (None, name)}
    chosen = max(keys, key=lambda name: len(keys[name].keys() & ranges.keys()))
    loaded = loaded.model_copy(update={"runs": runs, "seed": loaded.seed if seed is None else seed})
    score = partial(_rmse, loaded, named[chosen])
    return search(
        partial(ordered_map, score, executor=executor),
        _typed(ranges, keys[chosen]),
        f"rmse of {chosen}",
    )


def _option_types(contender: Contender) -> dict[str, Any]:
    factory: Any = {"imm": Imm, "ekf": Extended}.get(contender.method)
    if contender.method == "smooth":
        factory = registry().entry("smoother", contender.smoother).factory
    elif contender.method == "track" and contender.monitor != "none":
        factory = registry().entry("monitor", contender.monitor).factory
    return {key: option.type for key, option in options_of(factory).items()} if factory else {}


def _model_keys(contender: Contender, scenario: Scenario) -> dict[str, Any]:
    model = contender.model or scenario.model
    if contender.method not in ("track", "smooth") or model.kind == "fitted":
        return {}
    return dict.fromkeys(Model.model_fields, float)


def _keys(contender: Contender, scenario: Scenario) -> dict[str, Any]:
    """What can be varied, with its type."""
    return _option_types(contender) | _model_keys(contender, scenario)


def _typed(ranges: Ranges, types: dict[str, Any]) -> Ranges:
    """The ranges, with whole ends for just those parameters that are whole."""
    typed = dict(ranges)
    for name, span in ranges.items():
        if name not in types:
            raise unknown("parameter", name, types)
        if isinstance(span, tuple) and len(span) == 2:
            kind = round if types[name] in (int, int | None) else float
            typed[name] = kind(span[0]), kind(span[1])
    return typed


def _rmse(scenario: Scenario, contender: Contender, setting: Setting) -> float:
    own = {key: value for key, value in setting.items() if key in _model_keys(contender, scenario)}
    model = validated(
        Model, (contender.model or scenario.model).model_dump(exclude_unset=True) | own, "model"
    )
    options = contender.options | {key: value for key, value in setting.items() if key not in own}
    trial = contender.model_copy(update={"model": model, "options": options})
    (score,) = compare_tracking(scenario.model_copy(update={"contenders": [trial]})).scores
    return score.measures["rmse"].value


def tune_record(
    z: ArrayLike,
    t: ArrayLike = None,
    *,
    ranges: Ranges,
    kind: str | None = None,
    monitor: str = DEFAULT_MONITOR,
    options: Setting | None = None,
    executor: Executor | None = None,
    model: FittedModel | None = None,
) -> Tuning:
    """The parameters with which the tracker describes a record most briefly.

    `ranges` may name `sigma`, `q`, `jitter` and the monitor's options. The rest are taken from
    `options` and `model`, or else fitted.
    """
    samples = as_samples(z, t)
    if len(samples.z) < 10:
        raise TrackkitError(f"it takes at least 10 samples, got {len(samples.z)}")
    types = _option_types(Contender(name=monitor, monitor=monitor))
    types |= dict.fromkeys(("sigma", "q", "jitter"), float)
    model = model or select_model(samples, FitOptions(kind))
    score = partial(_length, samples, model, monitor, options or {})
    return search(
        partial(ordered_map, score, executor=executor), _typed(ranges, types), "description length"
    )


def _length(
    samples: Samples, fitted: FittedModel, monitor: str, options: Setting, setting: Setting
) -> float:
    own = {key: value for key, value in setting.items() if key in ("sigma", "q", "jitter")}
    options = options | {key: value for key, value in setting.items() if key not in own}
    model = revised(fitted, **own)
    if fitted.R.ndim == 3:  # A noise per sample keeps its shape, and `sigma` scales it.
        model = with_matrices(model, R=fitted.R * (model.sigma[0] / fitted.sigma[0]) ** 2)
    result = run_tracker(samples, model, resolve_monitor(monitor, options))
    # An ignored sample must still be described: at the usual cost, and more if it is an outlier.
    outlying, ignored = int(result.outlier.sum()), int((result.outlier | result.stale).sum())
    misfit = -2 * (result.log_likelihood or 0.0) * len(result) / max(len(result) - ignored, 1)
    misfit += outlying * fitted.gate if outlying else 0.0
    return description_length(misfit, len(result), len(result.detections) * (fitted.axes + 1), 1.0)
