"""Models for a record that cannot be fitted, or that its fit does not suit."""

import math

import numpy as np

from trackkit._base.types import Array, ArrayLike
from trackkit._fitting.constants import EXACT_NOISE, GUESSED_ANGLE, PLAIN_FIX
from trackkit._fitting.problem import Problem
from trackkit._fitting.white.maneuvers import fit_maneuvers
from trackkit._fitting.white.noise import least_gate
from trackkit._models.fitted import FittedModel, order_of, revised
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.roughness import noise_floor, roughness


def guessed_model(problem: Problem) -> FittedModel:
    """For too few samples to fit: the noise might be as large as their whole spread."""
    z, options, held, kind = problem.samples.z, problem.options, problem.held, problem.kinds[-1]
    extents = [np.ptp(seen) if len(seen := axis[~np.isnan(axis)]) else 0.0 for axis in z.T]
    floor: ArrayLike = PLAIN_FIX if options.is_metric else [noise_floor(axis) for axis in z.T]
    if options.polar:
        floor = max(PLAIN_FIX, np.radians(GUESSED_ANGLE) * np.nanmax(np.abs(z), initial=0.0))
    spread, reason = np.maximum(extents, floor), "there are too few samples to fit"
    return FittedModel(
        kind,
        problem.axes,
        sigma=held.get("sigma", PLAIN_FIX if options.space == "globe" else spread),
        q=held.get("q", spread**2 / problem.dt ** (2 * order_of(kind) - 1)),
        dt=problem.dt,
        jitter=options.jitter or 0.0,
        notes=[f"{reason}, so the noise is a guess"] * (len(held) < 2),
        reason=reason,
    )


def unsure_model(model: FittedModel, problem: Problem) -> FittedModel:
    """For a fit to a few samples. Those cannot tell noise from motion, and a fit that finds next to
    no noise would claim next to no error. So the noise is at least their roughness."""
    notes = [*model.notes, "there are too few samples for a sure fit"]
    if "sigma" in problem.held or problem.options.R is not None:
        return revised(model, notes=notes)
    rough = roughness(problem.parts)
    if model.space:
        rough[:2] = np.sqrt(np.mean(rough[:2] ** 2))
    return revised(model, sigma=np.maximum(model.sigma, rough), notes=notes)


def exact_model(problem: Problem, maneuvers: bool) -> FittedModel:
    """For a position with no noise. A robust fit would take each corner for the sensor's fault."""
    options, dt = problem.options, problem.dt
    sigma = EXACT_NOISE * math.sqrt(_mean_squares(problem, 1).sum())
    q = (_mean_squares(problem, 2).mean() + sigma**2) / dt**3
    model = FittedModel(
        "cv",
        problem.axes,
        sigma=sigma,
        q=q,
        dt=dt,
        jitter=options.jitter or 0.0,
        gate=least_gate(problem.axes) if options.gate is None else options.gate,
        space=options.space or "plane",
        reason="the fixes have no noise",
    )
    if not maneuvers:
        return model
    found, _ = fit_maneuvers(model, problem.parts, dt, q, {"noise", "jitter"}, model.jitter)
    return revised(model, maneuvers=found)


def _mean_squares(problem: Problem, order: int) -> Array:
    """Of each axis's differences of this order."""
    steps = np.concatenate([np.diff(z, order, axis=0) for _, z in problem.parts])
    return (np.nan_to_num(steps) ** 2).sum(axis=0) / max(len(steps), 1)


def trusting_model(model: FittedModel, problem: Problem, fault: str) -> FittedModel:
    """One that follows every sample, in place of a fitted `model` with this `fault`."""
    order, options = order_of(model.kind), problem.options
    q = (_mean_squares(problem, order) + model.sigma**2) / problem.dt ** (2 * order - 1)
    reason = f"the fitted model {fault}, so a plain one that follows every fix is used"
    return revised(
        model,
        q=problem.held.get("q", q),
        jitter=options.jitter or 0.0,
        gate=math.inf,
        drift=options.drift or 0.0,
        maneuvers=Maneuvers(),
        levels=model.levels if options.drift else None,
        notes=[reason],
        reason=reason,
    )
