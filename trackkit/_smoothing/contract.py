"""What a smoother is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from trackkit._base.caching import once
from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Detection
from trackkit._models.linear import LinearModel


@dataclass(frozen=True, eq=False)
class Record:
    """The record to be smoothed.

    Attributes
    ----------
    t, z : (N,), (N, m)
        Seconds that do not decrease, and measurements with NaN where they are missing.
    sigma : (m,)
        Each channel's noise: the user's, or a quick estimate.
    model : LinearModel
        The user's, or one that is fitted when it is first asked for.
    maneuvering_model : LinearModel
        The same, with the rates and sizes of its maneuvers fitted too.
    compass : (2, 2)
        The map from the first two axes to east and north, for telling left from right.
    x0, P0, u
        As given to `smooth`, or None.
    """

    t: Array
    z: Array
    _find_sigma: Callable[[], Array] = field(repr=False)
    _find_model: Callable[[], LinearModel] = field(repr=False)
    _find_maneuvers: Callable[[], LinearModel] = field(repr=False)
    x0: ArrayLike = None
    P0: ArrayLike = None
    u: ArrayLike = None
    compass: Array = field(default_factory=lambda: np.eye(2))
    reports: Reports = field(default=NO_REPORTS, repr=False)  # For trackkit's own use.

    @once
    def sigma(self) -> Array:
        return self._find_sigma()

    @once
    def model(self) -> LinearModel:
        return self._find_model()

    @once
    def maneuvering_model(self) -> LinearModel:
        return self._find_maneuvers()


@dataclass(frozen=True, eq=False)
class Smoothed:
    """States (N, n) and covariances (N, n, n), laid out as the states of `model` are.

    `settings` holds what the smoother chose for itself, for the summary.
    """

    x: Array
    P: Array
    model: LinearModel
    detections: Sequence[Detection] = ()
    outlier: Array | None = None
    stale: Array | None = None
    maneuver_probability: Array | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    sensor_jump: Array | None = None


@dataclass(kw_only=True)
class Smoother:
    """Estimates each state from the whole record. A subclass is a dataclass of its options."""

    # Whether the smoother takes linearised readings, with an H for each sample in the record's
    # reports. Any other smoother is given positions.
    _linearised: ClassVar[bool] = False

    def smooth(self, record: Record) -> Smoothed:
        raise NotImplementedError("a smoother must implement smooth")


def takes_linearised(smoother: Smoother) -> bool:
    return smoother._linearised  # noqa: SLF001
