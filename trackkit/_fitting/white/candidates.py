"""Models with white noise: each kind, with one noise for all axes or one for each.

They are compared by description length: how well each predicts every sample from the earlier ones,
with a charge for each parameter.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from trackkit._base.types import Array
from trackkit._blending.averaging import HistoryAverage
from trackkit._blending.modes import Modes
from trackkit._fitting import initial
from trackkit._fitting.constants import (
    ALIKE_NOISE,
    FEWEST_FOR_UNLIKE,
    FOLD_DRAWS,
    PARAMETER_CHARGE,
    POSITION_NOISE_FLOOR,
    UNLIKE_NOISE,
)
from trackkit._fitting.problem import Problem
from trackkit._fitting.white.maneuvers import fit_maneuvers
from trackkit._fitting.white.noise import (
    Likelihood,
    Noise,
    best_noise,
    fitting_gate,
    least_gate,
    quiet_q,
)
from trackkit._fitting.withheld import Candidate, Prediction
from trackkit._models.fitted import FittedModel, revised
from trackkit._sensors.timing import plausible_jitter

_KINDS = {"level": "a local level", "cv": "constant velocity", "ca": "constant acceleration"}


@dataclass(frozen=True)
class _Fit:
    """A kind of model with its noise: one fit for all axes, or one for each."""

    kind: str
    fits: list[tuple[Likelihood, Noise]]

    @property
    def charge(self) -> float:
        """The description length of one parameter."""
        return PARAMETER_CHARGE * math.log(self.fits[0][0].count)

    @property
    def description_length(self) -> float:
        return sum(noise.cost + (2 + (noise.jitter > 0)) * self.charge for _, noise in self.fits)

    def __str__(self) -> str:
        extra = " and time jitter" * bool(self.fits[0][1].jitter)
        return (
            f"{_KINDS[self.kind]} with white noise{' on each axis' * (len(self.fits) > 1)}{extra}"
        )


def white_model(problem: Problem, maneuvers: bool) -> FittedModel:
    """The best white-noise model. With `maneuvers`, their rates and sizes are fitted too."""
    fits = [fit for kind in problem.kinds for fit in _fits_of(problem, kind)]
    fits.sort(key=lambda fit: fit.description_length)
    # A level that jumps passes for a trend until jumps are allowed, so one channel tries both.
    if maneuvers or (problem.axes == 1 and fits[0].kind != problem.kinds[0]):
        trials = [_with_maneuvers(problem, fit) for fit in fits[: None if problem.axes == 1 else 1]]
        _, best, model = min(trials, key=lambda trial: trial[0])
        model = model if maneuvers else revised(model, maneuvers=None)
    else:
        best, model = fits[0], _model(problem, fits[0])
    among = f"of {len(fits)} candidates, it best predicts each sample from the earlier ones"
    return revised(model, reason=f"{best}: {among if len(fits) > 1 else 'the only candidate'}")


def _fits_of(problem: Problem, kind: str) -> list[_Fit]:
    likelihood, held = Likelihood(problem.parts, kind, problem.dt, problem.stale), problem.held
    if problem.samples.reports.std is not None and "sigma" in held:
        likelihood.weigh([each.scaled(np.diag(held["sigma"] ** 2)) for each in problem.noises])
    rough = np.ones(1) if problem.options.is_metric else likelihood.roughness
    ratio = rough.max() / rough.min()
    # Only timing error on a moving target can make one noise appear so unequal between the axes.
    hopeless = kind == "level" and ratio > ALIKE_NOISE and problem.count >= FEWEST_FOR_UNLIKE
    if any(map(np.ptp, held.values())) or (hopeless and not held):
        return [_each_axis(problem, kind)]
    fits = _all_axes(problem, likelihood, kind)
    return [*fits, _each_axis(problem, kind)] if ratio > UNLIKE_NOISE else fits


def _all_axes(problem: Problem, likelihood: Likelihood, kind: str) -> list[_Fit]:
    given = {name: float(values[0]) for name, values in problem.held.items()}
    if problem.options.jitter is not None:
        trials = [best_noise(likelihood, given | {"jitter": problem.options.jitter})]
    else:
        trials = [best_noise(likelihood, given)]
        if kind != "level" and (guess := initial.jitter_of(problem.parts)):
            trials.append(best_noise(likelihood, given, guess))
    return [_Fit(kind, [(likelihood, noise)]) for noise in trials]


def _each_axis(problem: Problem, kind: str) -> _Fit:
    fits = []
    for axis in range(problem.axes):
        parts = [(t, z[:, [axis]].copy()) for t, z in problem.parts]
        alone = Likelihood(parts, kind, problem.dt, stale=False)
        given = {name: float(values[axis]) for name, values in problem.held.items()}
        fits.append((alone, best_noise(alone, given)))
    return _Fit(kind, fits)


def _with_maneuvers(problem: Problem, fit: _Fit) -> tuple[float, _Fit, FittedModel]:
    """The description length under the beam, the fit, and its model with maneuvers fitted.

    Each state is charged as half a parameter.
    """
    options, model = problem.options, _model(problem, fit)
    factors = {"noise": "sigma", "quiet": "q", "busy": "q", "jitter": "jitter"}
    held = {factor for factor, name in factors.items() if name in options.stated}
    jitter = fit.fits[0][1].jitter if options.jitter is None else options.jitter
    overall = float(model.q_overall[0])
    found, cost = fit_maneuvers(
        model, problem.parts, problem.dt, overall, held, jitter, problem.noises
    )
    return cost + model.n * fit.charge / 2, fit, revised(model, maneuvers=found)


def _model(problem: Problem, fit: _Fit) -> FittedModel:
    options, dt, position = problem.options, problem.dt, problem.may_be_position
    quiet, gates = [], [least_gate(problem.axes)]
    for likelihood, noise in fit.fits:
        if position and options.may_drift and options.sigma is None and not noise.jitter:
            least = POSITION_NOISE_FLOOR * likelihood.least_noise(smooth=True).mean()
            noise = replace(noise, sigma=max(noise.sigma, least))
        quiet.append(replace(noise, q=quiet_q(likelihood, noise)) if options.q is None else noise)
        gates.append(fitting_gate(likelihood, noise, quiet[-1]))
    jitter = min(quiet[0].jitter, plausible_jitter(dt) if options.space == "globe" else dt)
    return FittedModel(
        fit.kind,
        problem.axes,
        sigma=[noise.sigma for noise in quiet],
        q=[noise.q for noise in quiet],
        q_overall=[max(calm.q, noise.q) for calm, (_, noise) in zip(quiet, fit.fits, strict=True)],
        dt=dt,
        jitter=jitter if options.jitter is None else options.jitter,
        gate=max(gates) if options.gate is None else options.gate,
        stale=problem.stale and fit.kind != "level",
        space=(options.space or "plane") if position and fit.kind == "cv" else None,
    )


class ManeuverCandidate(Candidate):
    """A position with white noise, smoothed by the average over its histories of maneuvers."""

    def __init__(self, model: FittedModel, t: Array, z: Array, folds: list[Array]) -> None:
        super().__init__("white noise and distinct maneuvers", folds)
        self.model, self.t, self.z = model, t, z

    def predict(self, rows: Array) -> Prediction:
        model, shown = self.model, self.z.copy()
        shown[rows] = np.nan
        average = HistoryAverage(Modes(model, model.dt or 1.0), self.t, shown, model.motion.prior())
        P = average.smooth(FOLD_DRAWS)[0]
        average.correct_residuals(P, average.set_aside, model.R[None])
        P = P[rows, ::2, ::2]
        return Prediction(self.z[rows] - average.path[rows, ::2], P + model.R)
