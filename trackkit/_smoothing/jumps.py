"""The jump-aware smoother.

The beam runs forward once. Whole histories of maneuvers are then drawn from it, each is smoothed
as a linear system that bends only at its own changes, and the results are averaged. Averaging
beats the single best history, since the moment at which a maneuver began is rarely certain.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.motion import Motion
from trackkit._errors import TrackkitError
from trackkit._fitting.survey import wild_start
from trackkit._model import LinearModel
from trackkit._result import Detection
from trackkit._samples import typical_step
from trackkit._smoothing.contract import Record, Smoothed, Smoother
from trackkit._smoothing.events import find_events
from trackkit._smoothing.histories import draw_histories, smooth_given
from trackkit._smoothing.regimes import lasting
from trackkit._smoothing.rts import Rts, smoothed_tape
from trackkit._tape import Prior
from trackkit._types import Array

# A long record is smoothed in pieces with these margins, which bounds the working memory.
_PIECE, _MARGIN = 10_000, 400
_AROUND = 31  # The samples on which a history is checked.
_VOTERS = 100  # The histories that decide on the events.


@dataclass(kw_only=True)
class Jumps(Smoother):
    """Bends where the motion changed and nowhere else, and reports those changes."""

    draws: Annotated[int | None, "how many histories are averaged; by default 24, or 8 if long"] = (
        None
    )

    def __post_init__(self) -> None:
        if self.draws is not None and not 1 <= self.draws <= 10_000:
            raise TrackkitError(f"draws must be 1 to 10,000, got {self.draws}")

    def smooth(self, record: Record) -> Smoothed:
        N, t = len(record.t), record.t
        if np.count_nonzero(~np.isnan(record.z).all(axis=1)) < 5 or t[0] == t[-1]:
            return replace(Rts().smooth(record), maneuver_probability=np.zeros(N))
        model, draws = record._find_maneuvers(), self.draws or (24 if N <= 3000 else 8)
        u, dt, events = model._controls(record.u, N), model.dt or typical_step(t), []
        x, P = np.empty((N, model.n)), np.empty((N, model.n, model.n))
        outlier, stale, maneuver = np.empty(N, bool), np.empty(N, bool), np.empty(N)
        for start in range(0, N, _PIECE):
            first = max(start - _MARGIN, 0)
            rows, skip = slice(first, start + _PIECE + _MARGIN), start - first
            prior = model._prior() if first else model._prior(record.x0, record.P0)
            own = model._with(**{name: stack[rows] for name, stack in model._per_sample().items()})
            piece = _Piece(
                Motion(own, dt), t[rows], record.z[rows], prior, u if u is None else u[rows]
            )
            found, parts = piece.smooth(draws)
            for whole, part in zip((x, P, outlier, stale, maneuver), parts, strict=True):
                whole[start : start + _PIECE] = part[skip : skip + _PIECE]
            inside = (d for d in found if skip <= d.onset < skip + _PIECE)
            events += [replace(d, index=d.onset + first, onset=d.onset + first) for d in inside]
        return Smoothed(x, P, model, events, outlier, stale, maneuver)


class _Piece:
    """The smoothing of one stretch. `path` is its best estimate so far."""

    def __init__(self, motion: Motion, t: Array, z: Array, prior: Prior, u: Array | None) -> None:
        self.motion, self.t, model = motion, t, motion.base
        self.maneuvers = model._maneuvers or motion.usual()
        self.abandoned = wild_start(model, t, z)
        self.z = np.where(self.abandoned[:, None], np.nan, z)
        self.stretch = Stretch.of(motion, t, self.z, prior, u)
        more = 0, motion.model.n - model.n
        B = None if prior.B is None else np.pad(prior.B, more)
        self.prior = Prior(np.pad(prior.x, more), np.pad(prior.P, more), B)
        plain = model._unwatched()
        inputs = plain._inputs(t, self.z, np.nan, 0, u)
        self.path = smoothed_tape(plain, inputs, prior, trusted=True).x[1:]

    def smooth(self, draws: int) -> tuple[list[Detection], tuple[Array, ...]]:
        """The events; and x, P, the outliers, the stale samples and the chance of a maneuver."""
        weighed = self._weigh()
        # Turns and timing errors are reckoned about the path, so a few draws improve that first.
        if self.motion.can_turn or self.maneuvers.jitter:
            self._average(*weighed, 3)
            weighed = self._weigh() if self.maneuvers.jitter else weighed
        P = self._average(*weighed, draws)

        beam, stretch, trace = weighed
        voters, model = draw_histories(beam, trace, stretch.first, _VOTERS), self.motion.base
        outlier = np.asarray(voters.wild.mean(axis=0) > 0.5) | self.abandoned
        stale = np.asarray(np.isnan(stretch.inputs.z).all(axis=1) & ~np.isnan(self.z).all(axis=1))
        events, maneuver = find_events(self.motion, self.t, self.path, P, voters)
        if not self.motion.can_turn and model._rate is not None and model.n <= 2 * model.m:
            sound, floor = (
                np.where(outlier[:, None], np.nan, self.z),
                np.diag(model.at().R) ** 0.5 / 10,
            )
            onsets = set(
                lasting(self.t, sound, [d.onset for d in events], model.n // model.m - 1, floor)
            )
            events = [event for event in events if event.onset in onsets]
        return events, (self.path, P, outlier, stale, maneuver)

    def _weigh(self) -> tuple[Beam, Stretch, Trace]:
        """Run the beam, with each sample's timing error as hindsight now sees it."""
        stretch, inputs, found = self.stretch, self.stretch.inputs, self.maneuvers
        if found.jitter:
            timing = _timing_noise(self.motion.base, self.path, inputs.z, found.jitter)
            stretch = stretch._replace(inputs=inputs._replace(R=inputs.R + timing / found.noise**2))
        beam, trace = (
            Beam(self.motion, replace(found, jitter=0.0)),
            Trace.blank(1, ancestry=len(self.t)),
        )
        stretch.run(beam, trace)
        return beam, stretch, trace

    def _average(self, beam: Beam, stretch: Stretch, trace: Trace, draws: int) -> Array:
        """Move the path to the mean of so many smoothed histories, and return its covariance."""
        about, (N, n) = _reference(self.motion, self.t, self.path), self.path.shape
        mean, square, mass = np.zeros((N, n)), np.zeros((N, n, n)), np.zeros((N, 1))
        for history in zip(*draw_histories(beam, trace, stretch.first, draws), strict=True):
            x, P, nis = smooth_given(beam, stretch, self.prior, trace.surprise, about, history)
            weight = _credit(nis, self.motion.base.m)[:, None]
            mass += weight
            change = x[:, :n] - mean  # Welford's update, which cannot give a negative variance.
            mean += change * (weight / mass)
            spread = change[:, :, None] * (change * (1 - weight / mass))[:, None, :]
            square += weight[:, None] * (P[:, :n, :n] + spread)
        self.path = mean
        return square / mass[:, None]


def _credit(nis: Array, m: int) -> Array:
    """A history's weight at each sample: 1, unless it predicts the samples around there badly.

    A change is born of a pool of histories, and may have prospered by one that was not drawn.
    """
    from scipy.ndimage import uniform_filter1d

    degrees = _AROUND * m
    excess = _AROUND * uniform_filter1d(nis, _AROUND) - degrees - 4 * np.sqrt(2 * degrees)
    return np.exp(-np.clip(excess / 2, 0.0, 20.0))


def _reference(motion: Motion, t: Array, path: Array) -> Array:
    """The path with the u that would turn it as it does, in the target's own frame."""
    about = np.pad(path, ((0, 0), (0, motion.model.n - motion.base.n)))
    if motion.can_turn:
        v, dt = path[:, 1] + 1j * path[:, 3], np.diff(t, append=np.inf)
        dt[dt == 0] = np.inf
        ahead = np.roll(v, -1)
        along, across = (abs(ahead) - abs(v)) / dt, np.angle(ahead * v.conj()) * abs(v) / dt
        about[:, motion.base.n], about[:, motion.base.n + 1] = along, across
    return about


def _timing_noise(model: LinearModel, path: Array, z: Array, jitter: float) -> Array:
    """Each sample's error along the track. Time stamps are poor in spells, and have long tails."""
    from scipy.ndimage import uniform_filter1d

    assert model._rate is not None
    assert model._position is not None
    v, error = path @ model._rate.T, z - path @ model._position.T
    late = (error * v).sum(axis=1) ** 2 / ((v**2).sum(axis=1) + 1e-300) ** 2
    seen = ~np.isnan(late)
    late = np.where(seen, late, 0.0)
    spell = (
        uniform_filter1d(np.sqrt(late), 21) / np.maximum(uniform_filter1d(seen * 1.0, 21), 0.04)
    ) ** 2
    variance = (3 * np.maximum(spell, 0.1 * jitter**2) + late) / 4
    return variance[:, None, None] * v[:, :, None] * v[:, None, :]
