"""Smoothing plain channels one by one, each sample with its own noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trackkit._base.blocks import variances
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._filter.channels import shared, stacked, starts_of
from trackkit._filter.result import Detection
from trackkit._fitting.signals.noise import noise_in
from trackkit._models.fitted import channels_of
from trackkit._models.linear import LinearModel, per_sample
from trackkit._motion.words import spread_words
from trackkit._parallel.progress import finished, listening
from trackkit._parallel.threads import threads
from trackkit._sensors.laws import GAUSSIAN
from trackkit._sensors.partition import Cost, gains
from trackkit._sensors.spread import SHORTEST, Spreads
from trackkit._smoothing.contract import Record, Smoothed
from trackkit._smoothing.regimes import Regimes

Smooth = Callable[[Record, LinearModel], Smoothed]

_NEAR = 2  # Samples. Changes that lie closer are always one.
_REACH = 1000  # Samples to each side of a change, on which its onset is judged.
_PLAUSIBLE = 14.0  # In −2 log L: about what a change saves by sharing another's onset.


class _Change(NamedTuple):
    channel: int
    detection: Detection
    earliest: int  # The first and the last sample at which it may have begun.
    latest: int
    evidence: float  # By how much it lowers −2 log L.


def smooth_by_channel(record: Record, model: LinearModel, smooth: Smooth, tell: bool) -> Smoothed:
    """By `smooth`, which takes any other model whole. With `tell`, changes are reported."""
    if not (channels := channels_of(model)):
        if model.sensor.law == GAUSSIAN or per_sample(model):
            return smooth(record, model)
        found, changes = _smoothed(record, model, smooth, tell, 0, 1)
        return replace(found, detections=_told(changes, found.P[:, :1, 0]))
    samples = Samples(record.z, record.t, record.t, reports=record.reports)
    starts = starts_of(model, record.x0, record.P0)

    def smoothed(j: int) -> tuple[Smoothed, list[_Change]]:
        own, (x0, P0) = samples.channel(j), starts[j]
        alone = replace(record, z=own.z, reports=own.reports, x0=x0, P0=P0)
        with listening(lambda _: None):
            found = _smoothed(alone, channels[j], smooth, tell, j, model.m)
        finished((j + 1) * len(own.z) // model.m - j * len(own.z) // model.m)
        return found

    with threads(model.m) as each:
        parts, changes_of_each = zip(*each(smoothed, range(model.m)), strict=True)
    x, P = stacked(model, len(record.t), ((part.x, part.P) for part in parts))
    errors = variances(P)[:, :: model.n // model.m]
    detections = _told([change for own in changes_of_each for change in own], errors)
    outlier = np.any([part.outlier for part in parts], axis=0)
    chance = np.max([part.maneuver_probability for part in parts], axis=0) if tell else None
    return Smoothed(x, P, model, detections, outlier, maneuver_probability=chance)


def _smoothed(
    record: Record, model: LinearModel, smooth: Smooth, tell: bool, channel: int, among: int
) -> tuple[Smoothed, list[_Change]]:
    """One channel `among` so many."""
    law, t, y = model.sensor.law, record.t, record.z[:, 0]
    noise = noise_in(Samples(record.z, t, t, reports=record.reports), law, among)
    found = smooth(replace(record, z=noise.samples.z, reports=noise.samples.reports), model)
    if law.dispersion:
        found.x[:, 0] = found.x[:, 0].clip(min=0)
    if law.run:  # The truth is within half a step.
        off = np.nan_to_num(y - found.x[:, 0])
        found.x[:, 0] += (off - off.clip(-law.step / 2, law.step / 2)) * (abs(off) < law.step)
    if not tell:
        return found, []
    changes, within = [], _PLAUSIBLE + 2 * math.log(among)
    inliers = y if found.outlier is None else np.where(found.outlier, np.nan, y)
    R = np.broadcast_to(noise.samples.reports.scaled(model.at().R[None])[:, 0, 0], t.shape)
    edges = [0, *(each.onset for each in found.detections), len(t)]
    for a, each, b in zip(edges, found.detections, edges[2:], strict=False):
        a, b = max(a, each.onset - _REACH), min(b, each.onset + _REACH)
        degree = int(model.n > 1 or each.kind != "position")
        cost = Regimes(t[a:b], inliers[a:b], R[a:b], degree).cost
        first, last, gain = _plausible(cost, 0, each.onset - a, b - a, 1 + degree, within)
        evidence = max(gain, each.jump[0] ** 2 / (each.covariance[0, 0] + 1e-300))
        changes.append(_Change(channel, each, a + first, a + last, evidence))
    if noise.spreads:
        changes += _of_spread(noise.spreads, t, np.flatnonzero(~np.isnan(y)), channel, within)
    return found, changes


def _plausible(
    cost: Cost, a: int, onset: int, b: int, shortest: int, within: float
) -> tuple[int, int, float]:
    """The range of the cuts from `a` to `b` that fit about as well as the `onset`, and its gain."""
    cuts, gain = gains(cost, a, b, shortest)
    if onset not in cuts:
        return onset, onset, math.inf
    own = float(gain[onset - cuts[0]])
    near = cuts[np.abs(gain - own) <= min(within, abs(own) / 2)]
    return int(near[0]), int(near[-1]), own


def _of_spread(
    spreads: Spreads, t: Array, seen: Array, channel: int, within: float
) -> list[_Change]:
    changes, edges = [], spreads.edges
    for i, (a, cut, b) in enumerate(zip(edges, edges[1:], edges[2:], strict=False)):
        cuts, gain = gains(spreads.cost, a, b, SHORTEST)
        weights, onset = np.exp((gain - gain.max()) / 2), int(seen[cut])
        onset_std = math.sqrt(np.average((t[seen[cuts]] - t[onset]) ** 2, weights=weights))
        old, new = spreads.sigma[i : i + 2]
        variance = 0.6 * (old**2 / (cut - a) + new**2 / (b - cut))
        probability = 1 / (1 + math.exp(min(math.log(len(seen)) - gain.max() / 2, 50)))
        size = np.array([new - old]), np.array([[variance]])
        change = Detection(
            onset, onset, probability, *size, "spread", onset_std, spread_words(new / old)
        )
        first, last, _ = _plausible(spreads.cost, a, cut, b, SHORTEST, within)
        changes.append(_Change(channel, change, int(seen[first]), int(seen[last]), math.inf))
    return changes


def _told(changes: list[_Change], errors: Array) -> list[Detection]:
    """A detection for each set of changes that can have begun together.

    The change that is placed most sharply gathers the others. `errors` (N, m) are the variances of
    the estimates.
    """
    changes = sorted(changes, key=lambda change: change.latest - change.earliest)
    onsets = np.array([change.detection.onset for change in changes], dtype=int)
    earliest, latest = (np.array([change[k] for change in changes], dtype=int) for k in (2, 3))
    earliest, latest = np.minimum(earliest, onsets - _NEAR), np.maximum(latest, onsets + _NEAR)
    free, told = np.ones(len(changes), dtype=bool), []
    for seed in range(len(changes)):
        if not free[seed]:
            continue
        alike = latest - earliest <= 3 * (latest - earliest)[seed]
        voters = free & alike & (onsets >= earliest[seed]) & (onsets <= latest[seed])
        onset = int(np.sort(onsets[voters])[(voters.sum() - 1) // 2])
        members: dict[tuple[int, bool], int] = {}  # A channel's level, and its spread.
        near = np.flatnonzero(free & (earliest <= onset) & (onset <= latest))
        for i in [seed, *near[np.argsort(np.abs(onsets[near] - onset), kind="stable")]]:
            members.setdefault((changes[i].channel, changes[i].detection.kind == "spread"), i)
        chosen = [i for _, i in sorted((key[1], i) for key, i in members.items())]
        free[chosen] = False
        # Among many channels, one or another will show a slight change by chance.
        least = 2.5 * math.log(errors.size) * (errors.shape[1] > 1)
        if sum(changes[i].evidence for i in chosen) < least:
            continue
        onset = onset if len(chosen) > 2 else int(onsets[chosen[0]])
        change = shared([(changes[i].channel, changes[i].detection) for i in chosen], errors[onset])
        told.append(replace(change, index=onset, onset=onset))
    return sorted(told, key=lambda change: change.onset)
