"""What tracking and smoothing return."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain
from typing import TYPE_CHECKING, Any

import numpy as np

from trackkit._base.blocks import BlockDiagonal, concatenated, variances
from trackkit._base.errors import TrackkitError
from trackkit._base.samples import as_times, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.forecast import ahead, each_ahead
from trackkit._models.linear import LinearModel

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


@dataclass(frozen=True, slots=True, eq=False)
class Detection:
    """A change in the motion.

    Attributes
    ----------
    index : int
        The sample at which the alarm was raised. With hindsight it equals `onset`.
    onset : int
        The first sample whose state includes the jump.
    statistic : float
        The monitor's statistic at the alarm. With hindsight, the probability of the change.
    jump, covariance : (p,), (p, p)
        The jump's estimated size and its covariance.
    kind : {"state", "position", "rate", "acceleration", "spread"}
        What `jump` is a change in: the state along the model's directions D, or else one of the
        others, on each axis. The spread is the noise's standard deviation. Of plain channels, those
        that did not change have a jump of zero.
    onset_std : float or None
        With hindsight, the uncertainty of the onset in seconds.
    description : str
        With hindsight, the change in plain words.
    """

    index: int
    onset: int
    statistic: float
    jump: Array
    covariance: Array = field(repr=False)
    kind: str = field(default="state", repr=False)
    onset_std: float | None = field(default=None, repr=False)
    description: str = ""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state `x` and its covariance `P` after one sample; see `Result` for the rest."""

    x: Array
    P: Array = field(repr=False)
    detection: Detection | None
    statistic: float
    nis: float
    outlier: bool
    stale: bool
    maneuver_probability: float | None = None
    sensor_jump: bool = False


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """A tracked or smoothed record, with a row per sample.

    Attributes
    ----------
    t, z : (N,), (N, m)
        The times and measurements.
    x, P : (N, n), (N, n, n)
        The states and their covariances. Until a diffuse start has seen a direction, its
        variance is given as 1e12 times the measurement's. For dozens of plain channels in a long
        record, P keeps only each channel's block; it is indexed as an array is.
    detections : tuple of Detection
    model : LinearModel
        The model used, fitted or given.
    statistic, threshold : (N,), float
        The monitor's statistic and its threshold; None without a monitor.
    outlier, stale : (N,) of bool
        The samples that were ignored as wild, or as a repeat of the one before.
    maneuver_probability : (N,) or None
        When blending or with hindsight, that a maneuver is under way or a jump has just fallen.
    sensor_jump : (N,) of bool
        Where the position jumped and the velocity did not, which no vehicle does.
    settings : dict
        What a smoother chose for itself.
    """

    t: Array
    z: Array
    x: Array
    P: Array
    model: LinearModel
    outlier: Array
    stale: Array
    detections: tuple[Detection, ...] = ()
    statistic: Array | None = None
    threshold: float | None = None
    maneuver_probability: Array | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    sensor_jump: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    _score: Array | None = None  # As on the filter's tape.
    _maneuver: Array | None = None  # What a forecast carries on with; see `carried_on`.
    _input: Array | None = None  # The known input on the way to each row.

    def __post_init__(self) -> None:
        if not len(self.sensor_jump):
            object.__setattr__(self, "sensor_jump", np.zeros(len(self.t), dtype=bool))

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"Result(samples={len(self)}, detections={len(self.detections)}, model={self.model})"

    @property
    def nis(self) -> Array | None:
        """(N,): the normalised innovation squared, NaN where there was none. None if smoothed."""
        return None if self._score is None else self._score[:, 0]

    @property
    def log_likelihood(self) -> float | None:
        """Of the innovations, but for outliers and those spent on a diffuse start."""
        if self._score is None:
            return None
        nis, roots, counts = self._score[(self._score[:, 2] > 0) & ~self.outlier].T
        return float(np.log(roots).sum() - (nis.sum() + counts.sum() * np.log(2 * np.pi)) / 2)

    @property
    def position(self) -> Array:
        """(N, m): the estimate of what is measured."""
        return self.x @ position_map(self.model).T

    @property
    def velocity(self) -> Array:
        """(N, m): its rate of change per second, for ready and continuous-time models."""
        return self.x @ _known(self.model.motion.rate, "rate").T

    @property
    def position_std(self) -> Array:
        """(N, m): the standard deviation of `position`."""
        H = position_map(self.model)
        if (np.count_nonzero(H, axis=1) == 1).all():
            return np.sqrt(np.maximum(variances(self.P) @ (H * H).T, 0.0))
        weights = (H[:, :, None] * H[:, None, :]).reshape(len(H), -1)
        return np.sqrt(np.maximum(self.P.reshape(len(self), weights.shape[1]) @ weights.T, 0.0))

    def forecast(self, t: ArrayLike, *, u: ArrayLike = None) -> "Result":
        """The estimates at later times, with their uncertainty.

        A fitted position goes on with its maneuver, and its error allows for others to come. A
        known input is held at its last value, unless `u` gives one value or one for each time.
        """
        if not len(self):
            raise TrackkitError("there is no sample to forecast from")
        t, last = np.atleast_1d(as_times(t)), self.t[-1:]
        seconds = seconds_since(t, last) - seconds_since(last, last)
        maneuver = None if self._maneuver is None else self._maneuver[-1:]
        held = None if self._input is None else self._input[-1:].repeat(len(t), axis=0)
        x, P = ahead(
            self.model, self.x[-1], self.P[-1], seconds, held if u is None else u, maneuver
        )
        z, no = np.full((len(t), self.model.m), np.nan), np.zeros(len(t), dtype=bool)
        return Result(t=t, z=z, x=x, P=P, model=self.model, outlier=no, stale=no, _input=held)

    def to_frame(self, names: list[str] | None = None) -> "pl.DataFrame":
        """A polars table: `time`, then NAME, NAME_rate and NAME_std for each measured component.

        For a model that has no rates, the columns are its states instead: x0, x0_std, and so on.
        """
        from trackkit._results.tables import result_frame

        return result_frame(self, names)

    def plot(self) -> "Figure":
        """A matplotlib figure of the estimate, its detections and the monitor's statistic."""
        from trackkit._plots.tracks import plot_result

        return plot_result(self)


def position_map(model: LinearModel) -> Array:
    return _known(model.motion.position, "position")


def _known(matrix: Array | None, name: str) -> Array:
    if matrix is None:
        raise TrackkitError(f"this model does not say which states give the {name}; use x")
    return matrix


def _arrays(result: Result) -> dict[str, Any]:
    kinds = np.ndarray, BlockDiagonal
    return {name: value for name, value in vars(result).items() if isinstance(value, kinds)}


def shifted(detections: Iterable[Detection], rows: int) -> list[Detection]:
    if not rows:
        return list(detections)
    return [replace(d, index=d.index + rows, onset=d.onset + rows) for d in detections]


def joined(results: Sequence[Result]) -> Result:
    """Consecutive results with the same states as one, which has the last one's model."""
    if len(results) == 1:
        return results[0]
    starts = accumulate(map(len, results), initial=0)
    found = (shifted(each.detections, k) for each, k in zip(results, starts, strict=False))
    names = set.intersection(*(set(_arrays(each)) for each in results))
    arrays: dict[str, Any] = dict.fromkeys(_arrays(results[-1]))
    arrays |= {name: concatenated([getattr(each, name) for each in results]) for name in names}
    return replace(results[-1], detections=tuple(chain.from_iterable(found)), **arrays)


def only_rows(result: Result, rows: Array) -> Result:
    """These rows alone, in increasing order. A detection moves to the first at or after it."""
    places = ((d, np.searchsorted(rows, [d.index, d.onset]).tolist()) for d in result.detections)
    moved = tuple(replace(d, index=i, onset=onset) for d, (i, onset) in places if i < len(rows))
    return replace(result, detections=moved, **{k: a[rows] for k, a in _arrays(result).items()})


def with_forecast(result: Result, t: Array) -> Result:
    """The result, followed by its forecast for the times `t`."""
    arrays, later = _arrays(result), _arrays(result.forecast(t))
    for name, values in arrays.items():
        more = later[name] if name in later else np.full((len(t), *values.shape[1:]), np.nan)
        arrays[name] = concatenated([values, more])
    return replace(result, **arrays)


def maneuver_of(result: Result) -> Array | None:
    """A row per sample, for a fitted position that was tracked."""
    return result._maneuver  # noqa: SLF001


def with_input(result: Result, u: Array | None) -> Result:
    """The result, remembering these known inputs for its forecasts."""
    return result if u is None or not len(u) else replace(result, _input=np.array(u))


def predicted(result: Result, seconds: float) -> Result:
    """Each row's estimate carried so far ahead."""
    given = result._maneuver, result._input  # noqa: SLF001
    x, P = each_ahead(result.model, result.x, result.P, seconds, *given)
    return replace(result, x=x, P=P)
