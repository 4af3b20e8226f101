"""`segment`: a record through a segmenter."""

from typing import Any

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import PluginError, TrackkitError
from trackkit._base.samples import Samples
from trackkit._base.types import Array, ArrayLike
from trackkit._fitting.initial import noise_of
from trackkit._formats.arrays import as_samples
from trackkit._plugins.errors import plugin_error
from trackkit._plugins.registry import name_of, registry
from trackkit._segmenting.contract import Knots, Segmenter, checked
from trackkit._segmenting.polyline import Polyline


def make_segmenter(name: str = "refined", /, **options: Any) -> Segmenter:
    """The segmenter of that name. `rls1`, `rls2`, `glr` and `glr-m` also have a `stream` method."""
    return registry().make("segmenter", name, Segmenter, options)


def segment(
    y: ArrayLike,
    t: ArrayLike = None,
    *,
    method: Segmenter | str = "refined",
    knots: int | None = None,
    tolerance: float | None = None,
    threshold: float | None = None,
) -> Polyline:
    """Approximate a record by a polyline whose knots lie at its samples.

    Give at most one of `knots`, `tolerance` and `threshold`. With none, the noise is estimated and
    the knots are those that give the shortest description.

    Parameters
    ----------
    y : (N,) or (N, m)
        The values, with NaN for gaps. Several channels share their knots.
    t : (N,), optional
        Seconds or datetimes. Samples at equal times are averaged.
    method : Segmenter or str
        A name, or what `make_segmenter` made with options.
    knots : int, optional
        How many knots, the two ends included.
    tolerance : float, optional
        The largest error allowed at any sample.
    threshold : float, optional
        The method's own threshold.

    Examples
    --------
    >>> y = np.abs(np.arange(200) - 80) + np.random.default_rng(0).normal(0, 0.5, 200)
    >>> segment(y).t
    array([  0.,  80., 199.])
    """
    if sum(wish is not None for wish in (knots, tolerance, threshold)) > 1:
        raise TrackkitError("give only one of knots, tolerance and threshold")
    segmenter = method if isinstance(method, Segmenter) else make_segmenter(method)
    name = name_of(segmenter)
    samples = as_samples(y, t, name="y")
    rows, times, values = _distinct(samples)
    if values.shape[1] > 1 and not segmenter.multichannel:
        raise TrackkitError(
            f"{name!r} takes one channel, not {values.shape[1]}; choose one, or use 'refined'"
        )
    if knots is not None and checks.whole(knots, "knots", least=2) > len(rows):
        raise TrackkitError(f"knots must be at most the {len(rows)} distinct times, got {knots}")
    if tolerance is not None:
        tolerance = checks.positive(tolerance, "tolerance", or_zero=True)
    if threshold not in (None, np.inf):
        checks.positive(threshold, "threshold", or_zero=True)

    given = values if segmenter.multichannel else values[:, 0]
    try:
        if len(rows) == 2:
            found = Knots(np.arange(2), given)
        elif knots is not None:
            found = segmenter.to_count(times, given, int(knots))
        elif tolerance is not None:
            found = segmenter.to_tolerance(times, given, _margin(samples, times, values, tolerance))
        elif threshold is not None:
            found = segmenter.split(times, given, float(threshold))
        else:
            # The estimate is rough on a short record, and one that is too low invents knots.
            sigma = noise_of(times, values) * (1 + 2 / len(times) ** 0.5)
            found = segmenter.to_noise(times, given, sigma)
        found = checked(found, given)
    except PluginError as error:
        raise PluginError(f"segmenter {name!r} {error}") from None
    except Exception as error:
        raise plugin_error(f"segmenter {name!r}", error) from error
    index, ordinates = rows[found.samples], found.ordinates.reshape(len(found.samples), -1)
    return Polyline(
        samples.t[index], ordinates[:, 0] if np.ndim(y) == 1 else ordinates, index, name, samples
    )


def _distinct(samples: Samples) -> tuple[Array, Array, Array]:
    """The first row, the time and the mean values of each time at which something was measured."""
    z, t, rows = samples.z, samples.seconds, np.arange(len(samples.z))
    missing = np.isnan(z)
    if gaps := missing.any():
        rows = rows[~missing.all(axis=1)]
        z, t, missing = z[rows], t[rows], missing[rows]
    if (ties := t[1:] == t[:-1]).any():
        first = np.flatnonzero(np.r_[True, ~ties])
        counts = np.add.reduceat((~missing).astype(float), first)
        z = np.add.reduceat(np.nan_to_num(z), first) / np.where(counts, counts, np.nan)
        t, rows, missing = t[first], rows[first], counts == 0
    if len(rows) < 2 or missing.all(axis=0).any():
        raise TrackkitError(
            "a polyline needs values at two different times or more, in every channel"
        )
    for channel, absent in zip(z.T, missing.T, strict=True) if gaps else ():
        channel[absent] = np.interp(t[absent], t[~absent], channel[~absent])
    return rows, t, z


def _margin(samples: Samples, times: Array, means: Array, tolerance: float) -> float:
    """The tolerance that is left for the means of samples at equal times."""
    if len(times) == len(samples.z):
        return tolerance
    own = means[np.searchsorted(times, samples.seconds).clip(max=len(times) - 1)]
    if (scatter := float(np.nanmax(np.abs(samples.z - own)))) > tolerance:
        raise TrackkitError(
            f"samples at equal times lie {scatter:.4g} from their mean; raise the tolerance"
        )
    return tolerance - scatter
