"""The jump-aware smoother.

The beam runs forward once. Whole histories of maneuvers are then drawn from it, each is smoothed
as a linear system that bends only at its own changes, and the results are averaged. Averaging
beats the single best history, since the moment at which a maneuver began is rarely certain.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import typical_step
from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.modes import Modes
from trackkit._filter.result import Detection
from trackkit._filter.tape import inputs_for
from trackkit._fitting.survey import initial_outliers
from trackkit._models.fitted import unwatched
from trackkit._models.linear import per_sample, with_matrices
from trackkit._motion.motion import Prior
from trackkit._sensors.timing import timing_noise
from trackkit._smoothing.contract import Record, Smoothed, Smoother
from trackkit._smoothing.events import find_events
from trackkit._smoothing.histories import draw_histories, smooth_given
from trackkit._smoothing.regimes import significant_onsets
from trackkit._smoothing.rts import Rts, smoothed_tape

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
        model, draws = record.maneuvering_model, self.draws or (24 if N <= 3000 else 8)
        u, dt, events = (
            model.motion.controls(record.u, N, model.dt),
            model.dt or typical_step(t),
            [],
        )
        x, P = np.empty((N, model.n)), np.empty((N, model.n, model.n))
        outlier, stale, maneuver = np.empty(N, bool), np.empty(N, bool), np.empty(N)
        for start in range(0, N, _PIECE):
            first = max(start - _MARGIN, 0)
            rows, skip = slice(first, start + _PIECE + _MARGIN), start - first
            prior = model.motion.prior() if first else model.motion.prior(record.x0, record.P0)
            own = with_matrices(
                model, **{name: stack[rows] for name, stack in per_sample(model).items()}
            )
            piece = _Piece(
                Modes(own, dt), t[rows], record.z[rows], prior, u if u is None else u[rows]
            )
            found, parts = piece.smooth(draws, record.compass)
            for whole, part in zip((x, P, outlier, stale, maneuver), parts, strict=True):
                whole[start : start + _PIECE] = part[skip : skip + _PIECE]
            inside = (d for d in found if skip <= d.onset < skip + _PIECE)
            events += [replace(d, index=d.onset + first, onset=d.onset + first) for d in inside]
        return Smoothed(x, P, model, events, outlier, stale, maneuver)


class _Piece:
    """The smoothing of one stretch. `path` is its best estimate so far."""

    def __init__(self, modes: Modes, t: Array, z: Array, prior: Prior, u: Array | None) -> None:
        self.modes, self.t, model = modes, t, modes.base
        self.maneuvers = model.motion.maneuvers or modes.usual()
        self.abandoned = initial_outliers(model, t, z)
        self.z = np.where(self.abandoned[:, None], np.nan, z)
        self.stretch = Stretch.of(modes, t, self.z, prior, u)
        more = 0, modes.model.n - model.n
        B = None if prior.B is None else np.pad(prior.B, more)
        self.prior = Prior(np.pad(prior.x, more), np.pad(prior.P, more), B)
        plain = unwatched(model)
        inputs = inputs_for(plain, t, self.z, u)
        self.path = smoothed_tape(plain, inputs, prior, trusted=True).x[1:]

    def smooth(self, draws: int, compass: Array) -> tuple[list[Detection], tuple[Array, ...]]:
        """The events; and x, P, the outliers, the stale samples and the chance of a maneuver."""
        weighed = self._weigh()
        # Turns and timing errors are reckoned about the path, so a few draws improve that first.
        if self.modes.can_turn or self.maneuvers.jitter:
            self._average(*weighed, 3)
            weighed = self._weigh() if self.maneuvers.jitter else weighed
        P = self._average(*weighed, draws)

        beam, stretch, trace = weighed
        voters, model = draw_histories(beam, trace, stretch.first, _VOTERS), self.modes.base
        outlier = np.asarray(voters.wild.mean(axis=0) > 0.5) | self.abandoned
        stale = np.asarray(np.isnan(stretch.inputs.z).all(axis=1) & ~np.isnan(self.z).all(axis=1))
        events, maneuver = find_events(self.modes, self.t, self.path, P, voters, compass)
        if not self.modes.can_turn and model.motion.rate is not None and model.n <= 2 * model.m:
            sound, floor = (
                np.where(outlier[:, None], np.nan, self.z),
                np.diag(model.at().R) ** 0.5 / 10,
            )
            onsets = set(
                significant_onsets(
                    self.t, sound, [d.onset for d in events], model.n // model.m - 1, floor
                )
            )
            events = [event for event in events if event.onset in onsets]
        return events, (self.path, P, outlier, stale, maneuver)

    def _weigh(self) -> tuple[Beam, Stretch, Trace]:
        """Run the beam, with each sample's timing error as hindsight now sees it."""
        stretch, inputs, found = self.stretch, self.stretch.inputs, self.maneuvers
        if found.jitter:
            motion = self.modes.base.motion
            assert motion.position is not None
            assert motion.rate is not None
            error = inputs.z - self.path @ motion.position.T
            timing = timing_noise(error, self.path @ motion.rate.T, found.jitter)
            stretch = stretch._replace(inputs=inputs._replace(R=inputs.R + timing / found.noise**2))
        beam, trace = (
            Beam(self.modes, replace(found, jitter=0.0)),
            Trace.blank(1, ancestry=len(self.t)),
        )
        stretch.run(beam, trace)
        return beam, stretch, trace

    def _average(self, beam: Beam, stretch: Stretch, trace: Trace, draws: int) -> Array:
        """Move the path to the mean of so many smoothed histories, and return its covariance."""
        about, (N, n) = _reference(self.modes, self.t, self.path), self.path.shape
        mean, square, mass = np.zeros((N, n)), np.zeros((N, n, n)), np.zeros((N, 1))
        for history in zip(*draw_histories(beam, trace, stretch.first, draws), strict=True):
            x, P, nis = smooth_given(beam, stretch, self.prior, trace.surprise, about, history)
            weight = _history_weight(nis, self.modes.base.m)[:, None]
            mass += weight
            change = x[:, :n] - mean  # Welford's update, which cannot give a negative variance.
            mean += change * (weight / mass)
            spread = change[:, :, None] * (change * (1 - weight / mass))[:, None, :]
            square += weight[:, None] * (P[:, :n, :n] + spread)
        self.path = mean
        return square / mass[:, None]


def _history_weight(nis: Array, m: int) -> Array:
    """A history's weight at each sample: 1, unless it predicts the samples around there badly.

    A change is born of a pool of histories, and may have prospered by one that was not drawn.
    """
    from scipy.ndimage import uniform_filter1d

    degrees = _AROUND * m
    excess = _AROUND * uniform_filter1d(nis, _AROUND) - degrees - 4 * np.sqrt(2 * degrees)
    return np.exp(-np.clip(excess / 2, 0.0, 20.0))


def _reference(modes: Modes, t: Array, path: Array) -> Array:
    """The path with the u that would turn it as it does, in the target's own frame."""
    about = np.pad(path, ((0, 0), (0, modes.model.n - modes.base.n)))
    if modes.can_turn:
        v, dt = path[:, 1] + 1j * path[:, 3], np.diff(t, append=np.inf)
        dt[dt == 0] = np.inf
        ahead = np.roll(v, -1)
        along, across = (abs(ahead) - abs(v)) / dt, np.angle(ahead * v.conj()) * abs(v) / dt
        about[:, modes.base.n], about[:, modes.base.n + 1] = along, across
    return about
