"""Smoothing readings: any smoother, run on their equivalent fixes about the likeliest path."""

from dataclasses import replace
from functools import partial

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples, seconds_since
from trackkit._base.types import Array
from trackkit._filter.fixes import at_distinct_times, motion_map
from trackkit._filter.result import Result
from trackkit._fitting.readings.fit import ReadingsFit, with_maneuvers
from trackkit._models.linear import with_matrices
from trackkit._motion.between import between
from trackkit._sensors.geometry import POSITION
from trackkit._sensors.observability import NO_RANGE
from trackkit._smoothing.contract import Smoother, takes_linearised
from trackkit._smoothing.smooth import run_smoother

# Two paths are compared over a Gaussian window with this deviation, in steps. The excess of χ² is
# one that a smoother path seldom has by chance.
_WINDOW, _CLEARLY_WORSE = 4.0, 28.0


def smooth_readings(fit: ReadingsFit, smoother: Smoother) -> tuple[ReadingsFit, Result, Array]:
    """The fit with any new note, a row per distinct time, and which readings are outliers."""
    path, readings, samples = fit.path, fit.readings, fit.fixes()
    assert path
    per, model = 1 + readings.has_doppler, fit.model
    z, R = _as_positions(fit, samples, per)
    if takes_linearised(smoother):
        start, hindsight = (path.x[0], path.prior.P), partial(with_maneuvers, fit)
        result = run_smoother(samples, model, smoother, *start, for_hindsight=hindsight)
        if not path.holds_at(result.x[per - 1 :: per]):
            fit, result = _along_the_path(fit, result, per)
        else:
            result = _or_the_plain_path(fit, samples, result, per)
    else:
        plain = Samples(z, samples.t, samples.seconds)
        result = run_smoother(plain, with_matrices(model, R=R), smoother)
    outlying = path.errors()[0] > fit.outlier_nis
    result = at_distinct_times(
        replace(result, z=z), readings, outlying, fit.widening, motion_map(model)
    )
    return fit, result, outlying


def _or_the_plain_path(fit: ReadingsFit, samples: Samples, result: Result, per: int) -> Result:
    """Yield to the iterated smoother's path wherever that fits the readings clearly better.

    A beam of histories can lose a maneuver, such as a stop, which a steady process noise follows.
    """
    from scipy.ndimage import gaussian_filter1d

    assert fit.path
    assert samples.reports.H is not None
    x, P = (a.repeat(per, axis=0) for a in (fit.path.x, fit.path.P))
    noise = np.diag(fit.model.R) / fit.calibration.inflation.mean()
    own, plain = (
        np.nansum((samples.z - (samples.reports.H @ each[:, :, None])[:, :, 0]) ** 2 / noise, 1)
        for each in (result.x, x)
    )
    width = _WINDOW * per
    excess = gaussian_filter1d(own - plain, width) * width * np.sqrt(2 * np.pi)
    rows = np.flatnonzero(excess > _CLEARLY_WORSE)
    share, change = 1 - _CLEARLY_WORSE / excess[rows, None], x[rows] - result.x[rows]
    mean, spread, w = result.x.copy(), result.P.copy(), share[:, :, None]
    mean[rows] += share * change
    spread[rows] += w * (P[rows] - spread[rows] + (1 - w) * change[:, :, None] * change[:, None])
    return replace(result, x=mean, P=spread)


def _along_the_path(fit: ReadingsFit, result: Result, per: int) -> tuple[ReadingsFit, Result]:
    """Fall back on the iterated smoother's path, with an error of half its range.

    This is for an estimate too far from the linearisation point for the Jacobians to hold.
    """
    assert fit.path
    path, readings, to_position = fit.path, fit.readings, motion_map(fit.model)[POSITION]
    away = (
        (path.motions[:, POSITION] - readings.sensor_position[readings.first[:-1]])
        @ to_position
        / 2
    )
    x, P = (a.repeat(per, axis=0) for a in (path.x, path.P + away[:, :, None] * away[:, None]))
    notes = (*fit.notes, *[f"{NO_RANGE}, and its error is wide"] * (not fit.blind))
    return replace(fit, notes=notes), replace(result, x=x, P=P, detections=())


def _as_positions(fit: ReadingsFit, samples: Samples, per: int) -> tuple[Array, Array]:
    """The equivalent fixes as positions, with R. An unseen direction takes the path's value."""
    assert fit.path
    assert samples.reports.H is not None
    x, H, m = fit.path.x, samples.reports.H[per - 1 :: per], fit.model.m
    to_position = motion_map(fit.model)[POSITION][:m]
    L, off = (
        H @ to_position.T,
        np.nan_to_num(samples.z[per - 1 :: per] - (H @ x[:, :, None])[:, :, 0]),
    )
    blank = np.isnan(samples.z[per - 1 :: per])[:, :, None] * np.eye(m)
    back = np.linalg.solve(L @ L.mT * (1 + 1e-12 * np.eye(m)) + blank, L).mT
    z, R = np.full(samples.z.shape, np.nan), np.tile(fit.model.R, (len(samples.z), 1, 1))
    z[per - 1 :: per] = x @ to_position.T + (back @ off[:, :, None])[:, :, 0]
    unseen = np.eye(m) - back @ L
    R[per - 1 :: per] = back @ fit.model.R @ back.mT + unseen @ unseen.mT * fit.model.R.trace()
    return z, R


def resampled(result: Result, at: Array) -> Result:
    """A smoothed result at other times."""
    m, model = result.model.m, result.model
    if model.n != 2 * m or len(result) < 2:
        raise TrackkitError("for readings, --every needs the model cv and two times or more")
    t, asked = (seconds_since(times, result.t[:1]) for times in (result.t, at))
    x, P = between(t, result.x, result.P, asked, np.diag(model.Q(1.0))[1::2], np.inf)
    onsets = np.searchsorted(asked, t[[d.onset for d in result.detections]]).tolist()
    pairs = zip(result.detections, onsets, strict=True)
    found = tuple(replace(d, index=k, onset=k) for d, k in pairs if k < len(at))
    z, no = np.full((len(at), m), np.nan), np.zeros(len(at), dtype=bool)
    return Result(t=at, z=z, x=x, P=P, model=model, outlier=no, stale=no, detections=found)
