"""A model for each plain channel, with the noise that the channel has."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trackkit._base.samples import Samples
from trackkit._fitting.signals.laws import discrete_law
from trackkit._fitting.signals.noise import noise_in
from trackkit._fitting.spec import FitOptions
from trackkit._models.fitted import FittedModel, of_axis, revised, side_by_side
from trackkit._parallel.threads import threads
from trackkit._sensors.laws import GAUSSIAN, NoiseLaw

Select = Callable[[Samples, FitOptions], FittedModel]  # For Gaussian noise.

_STEADY = 100  # Samples for each change of rate.
_QUIETER = 100.0


def are_signals(samples: Samples, options: FitOptions) -> bool:
    """Whether the columns are plain channels that have nothing to do with each other."""
    if options.joint or options.R is not None or options.drift or options.agility:
        return False
    space = options.space or samples.space
    return space == "none" or (space is None and samples.z.shape[1] not in (2, 3))


def signals_model(samples: Samples, options: FitOptions, select: Select) -> FittedModel:
    def fitted(j: int) -> FittedModel:
        own = of_axis({"sigma": options.sigma, "q": options.q}, j, count)
        return _channel_model(samples.channel(j), replace(options, **own), select, count)

    with threads(count := samples.z.shape[1]) as each:
        return side_by_side(list(each(fitted, range(count))))


def _channel_model(
    samples: Samples, options: FitOptions, select: Select, among: int
) -> FittedModel:
    y = samples.z[~np.isnan(samples.z)]
    if options.sigma is not None or not len(y):
        return select(replace(samples, reports=replace(samples.reports, std=None)), options)
    law = GAUSSIAN
    if samples.reports.std is None and not options.plain_noise:
        law = found if (found := discrete_law(y)).is_discrete else NoiseLaw(changes=True)
    noise, held = noise_in(samples, law, among), options
    std = noise.samples.reports.std
    if law.changes and not noise.spreads:
        law = GAUSSIAN
    if law.step:
        accuracy = _lasting_error(law) if options.accuracy is None else options.accuracy
        sigma = math.sqrt(law.latent**2 + law.step**2 / 12)
        kind = options.kind or ("cv" if law.run else None)  # Only a drift makes such runs.
        held = replace(options, kind=kind, sigma=sigma, accuracy=accuracy)
    elif std is not None and not np.isnan(std).all():
        # A tracker starts with the model's noise, and follows the changes of spread from there.
        held = replace(options, sigma=std[0] if law.changes else np.nanmedian(std))
    model = revised(select(noise.samples, held), law=law, stated=options.stated)
    if law.dispersion and std is not None and model.kind == "level" and options.q is None:
        steady = len(y) > _STEADY * (1 + np.count_nonzero(np.diff(std[:, 0])))
        return _quieter(model) if steady else model
    return model


def _quieter(model: FittedModel) -> FittedModel:
    """For a rate that stays as it is for longer than the fit's windows can tell.

    A filter with the fitted q would follow a rise in rare counts before they could raise an alarm.
    """
    found = model.maneuvers
    found = found and replace(found, quiet=found.quiet * _QUIETER)
    return revised(model, q=model.q / _QUIETER, q_overall=model.q_overall, maneuvers=found)


def _lasting_error(law: NoiseLaw) -> float:
    """The rounding error that no averaging removes. Noise of half a step all but does."""
    return law.step / math.sqrt(12) * math.exp(-2 * (math.pi * law.latent / law.step) ** 2)
