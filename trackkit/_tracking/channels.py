"""Tracking plain channels one by one, with one alarm for a change that several share."""

import copy
import dataclasses
from collections import deque
from dataclasses import replace
from itertools import groupby

import numpy as np

from trackkit._base.blocks import variances
from trackkit._base.samples import Samples
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.channels import shared, stacked, starts_of
from trackkit._filter.result import Detection, Result
from trackkit._models.fitted import channels_of
from trackkit._models.linear import LinearModel
from trackkit._monitoring.contract import Monitor
from trackkit._parallel.progress import finished, listening
from trackkit._tracking.run import Run

_NEAR = 2  # Samples between two onsets of one change, beside the delays of their alarms.


def goes_by_channel(model: LinearModel, monitor: Monitor | None) -> bool:
    """A monitor with an option for each direction must see all the channels together."""
    options = [getattr(monitor, f.name) for f in dataclasses.fields(monitor)] if monitor else []
    listed = any(isinstance(option, list | tuple | np.ndarray) for option in options)
    return bool(channels_of(model)) and not listed


class ChannelRun:
    """It is used as `Run` is. The channels share the false alarms that the monitor allows."""

    def __init__(
        self,
        model: LinearModel,
        monitor: Monitor | None,
        update: str,
        blend: bool,
        start: tuple[ArrayLike, ArrayLike],
        capacity: int,
    ) -> None:
        if monitor:
            monitor = copy.copy(monitor)
            monitor.mtfa *= model.m
        self._runs = [
            Run(
                own,
                monitor,
                update,
                blend,
                *own_start,
                max(capacity // model.m, min(capacity, 1024)),
            )
            for own, own_start in zip(channels_of(model), starts_of(model, *start), strict=True)
        ]
        self.model, self.loop = model, self._runs[0].loop
        # The latest changes that were told: each one's onset, its alarm, and the channels in it.
        self._told: deque[tuple[int, int, set[int]]] = deque(maxlen=2 * model.m)

    def take(self, samples: Samples, u: Array | None = None) -> Result:
        first, count = self.loop.count, len(samples.z)
        with listening(lambda _: None):
            each = [run.take(samples.channel(j)) for j, run in enumerate(self._runs)]
        finished(count)
        x, P = stacked(self.model, count, ((own.x, own.P) for own in each))
        errors = variances(P)[:, :: self.model.n // self.model.m]
        return replace(
            each[0],
            z=samples.z,
            x=x,
            P=P,
            model=self.model,
            detections=tuple(self._news(each, first, errors)),
            outlier=np.any([own.outlier for own in each], axis=0),
            statistic=_statistic(each),
            maneuver_probability=_largest([own.maneuver_probability for own in each]),
            _score=_score(each),
        )

    def _news(self, each: list[Result], first: int, errors: Array) -> list[Detection]:
        """The alarms, but for those that only show a change again that has been told."""
        alarms = [(j, alarm) for j, own in enumerate(each) for alarm in own.detections]
        alarms.sort(key=lambda pair: (pair[1].index, -pair[1].statistic))
        news = []
        for index, together in groupby(alarms, key=lambda pair: pair[1].index):
            if new := [pair for pair in together if not self._is_told(*pair, first)]:
                self._told.append((first + new[0][1].onset, first + index, {j for j, _ in new}))
                news.append(shared(new, errors[index]))
        return news

    def _is_told(self, channel: int, alarm: Detection, first: int) -> bool:
        onset, index = first + alarm.onset, first + alarm.index
        for told_onset, told_index, channels in reversed(self._told):
            delays = index - onset + told_index - told_onset
            if channel not in channels and abs(onset - told_onset) <= _NEAR + delays:
                channels.add(channel)
                return True
        return False


def _largest(values: list[Array | None]) -> Array | None:
    present = [each for each in values if each is not None]
    return np.max(present, axis=0) if present else None


def _statistic(each: list[Result]) -> Array | None:
    """The largest, each as a share of its own threshold, on the scale of the first channel's."""
    levels = [own.threshold if own.threshold and np.isfinite(own.threshold) else 1 for own in each]
    return _largest(
        [
            None if own.statistic is None else own.statistic * (levels[0] / level)
            for own, level in zip(each, levels, strict=True)
        ]
    )


def _score(each: list[Result]) -> Array:
    nis, roots, counts = np.transpose([own._score for own in each], (2, 0, 1))  # noqa: SLF001
    total = np.where(counts.any(axis=0), np.nansum(nis, axis=0), np.nan)
    root = np.exp(np.log(roots).sum(axis=0).clip(-700, 700))
    return np.c_[total, root, counts.sum(axis=0)]
