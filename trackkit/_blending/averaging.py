"""Smoothing by an average over histories of maneuvers.

The beam runs forward once. Whole histories are then drawn from it, each is smoothed as a linear
system that bends only at its own changes, and the results are averaged. Averaging beats the single
best history, since the moment at which a maneuver began is rarely certain.

Choose it for white noise, and motion that is quiet between its changes.
"""

from dataclasses import replace

import numpy as np

from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.histories import draw_histories
from trackkit._blending.lanes import Lanes
from trackkit._blending.modes import Modes
from trackkit._blending.residual_correction import misses
from trackkit._filter.kalman import Filter
from trackkit._filter.rts import smooth_backward, smoothed_tape
from trackkit._filter.screening import maps_of
from trackkit._filter.start import initial_outliers
from trackkit._filter.tape import Inputs, inputs_for, resized
from trackkit._models.fitted import unwatched
from trackkit._models.linear import trusting
from trackkit._motion.limits import SHARP, reach_before
from trackkit._motion.motion import Prior
from trackkit._sensors.bursts import screened
from trackkit._sensors.timing import timing_noise
from trackkit.kernels import LANES

_AROUND = 31  # The samples on which a history is checked.
# The first draws only improve the path about which turns and timing are linearised.
_FIRST_DRAWS = 3


class HistoryAverage:
    """The smoothing of one stretch. `path` is the best estimate so far, at first the RTS one."""

    def __init__(
        self,
        modes: Modes,
        t: Array,
        z: Array,
        prior: Prior,
        u: Array | None = None,
        reports: Reports = NO_REPORTS,
    ) -> None:
        self.modes, self.t, self._prior, self._u, model = modes, t, prior, u, modes.base
        self.maneuvers = model.motion.maneuvers or modes.usual()
        self.set_aside = initial_outliers(model, t, z) | _bursts(modes, t, z)
        self.z = np.where(self.set_aside[:, None], np.nan, z)
        self.stretch = Stretch.of(modes, t, self.z, prior, u, reports)
        R = reports.scaled(self.stretch.inputs.R)
        self.stretch = self.stretch._replace(inputs=self.stretch.inputs._replace(R=R))
        self.lanes = Lanes(len(t), modes.model.n)
        plain, H = unwatched(model), resized(self.stretch.inputs.H, model.n)
        inputs = inputs_for(plain, t, self.z, u)._replace(R=R, H=H)
        self.plain = smoothed_tape(plain, inputs, prior, trusted=True)
        self.path = self.plain.x[1:]

    def smooth(self, draws: int) -> tuple[Array, tuple[Beam, Stretch, Trace]]:
        """Move `path` to the average. Returns its covariance, and the beam's run to draw from."""
        weighed = self._weigh()
        if self.modes.can_turn or self.maneuvers.jitter:
            self._average(*weighed, _FIRST_DRAWS, covariances=False)
            weighed = self._weigh() if self.maneuvers.jitter else weighed
        return self._average(*weighed, draws).copy(), weighed

    def correct_residuals(self, P: Array, ignored: Array, R: Array) -> None:
        """Move the path where its residuals lie to one side, and widen `P` by as much."""
        model, dt = self.modes.base, self.modes.dt
        to_position, to_velocity, _ = maps_of(model)
        residuals = np.where(ignored[:, None], np.nan, self.z - self.path @ to_position.T)
        missed = misses(residuals, 1 / np.einsum("kii->ki", R))
        rate = np.gradient(missed, axis=0) / np.maximum(np.gradient(self.t), dt)[:, None]
        change = missed @ to_position + rate @ to_velocity * (model.n > model.m)
        self.path += change
        rows = np.flatnonzero(change.any(axis=1))
        P[rows] += change[rows, :, None] * change[rows, None, :]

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

    def _average(
        self, beam: Beam, stretch: Stretch, trace: Trace, draws: int, covariances: bool = True
    ) -> Array:
        """Move the path to the mean of `draws` smoothed histories.

        Returns the path's covariance, which is valid only with `covariances`.
        """
        about, n = _reference(self.modes, self.t, self.path), self.modes.base.n
        first, head = stretch.first, self._head(beam, stretch)
        tape = Filter(trusting(self.modes.base)).through(head, self._prior)
        drawn, lanes = draw_histories(beam, trace, first, draws), self.lanes
        along, start = (stretch.noises.wander, trace.surprise, about), (tape.x[-1], tape.P[-1])
        lanes.clear()
        for begun in range(0, draws, LANES):
            chosen = np.arange(begun, begun + LANES)
            history = tuple(
                np.take(part, chosen, axis=1, mode="clip").astype(float)[:, None, None]
                for part in drawn
            )
            lanes.smooth(beam, stretch.inputs, along, history, first, start, covariances)
            lanes.include(_history_weight(lanes.nis, self.modes.base.m) * (chosen < draws), first)
        mean, square = lanes.mean[:, :n].copy(), lanes.covariance[:, :n, :n]

        # The first samples have no history, so the later estimate is smoothed back through them.
        tape.x[-1], tape.P[-1] = mean[first], square[first]
        smooth_backward(head, tape)
        mean[: first + 1] = tape.x[1:]
        tape.covariances(slice(1, None), out=square[: first + 1])
        self.path = mean
        return square

    def _head(self, beam: Beam, stretch: Stretch) -> Inputs:
        """The samples before the beam takes over, in which the target is steady."""
        rows, (quiet, _, _, noise) = slice(stretch.first + 1), beam.tables.factors
        given, model = stretch.inputs, self.modes.base
        u = self._u if self._u is None else self._u[rows]
        own = inputs_for(model, self.t[rows], given.z[rows], u)
        return own._replace(
            Q=own.Q * quiet, H=resized(given.H[rows], model.n), R=given.R[rows] * noise
        )


def _bursts(modes: Modes, t: Array, z: Array) -> Array:
    model = modes.base
    if not model.sensor.faults.jumps or model.sensor.faults.gate == np.inf:
        return np.zeros(len(t), dtype=bool)
    far = reach_before(t, z, model.motion.limits.metres, modes.dt, SHARP)
    return screened(t, z, far, model.sensor.faults.stale, model.at().R[0, 0] ** 0.5).outlier


def _history_weight(nis: Array, m: int) -> Array:
    """A history's weight at each sample: 1, unless it predicts the samples around there badly.

    The beam starts a change from a pool of histories, so the change may owe its weight to a history
    other than the one drawn.
    """
    from scipy.ndimage import uniform_filter1d

    degrees = _AROUND * m
    nis = np.fmax(nis, 0.0).clip(max=1e6)
    excess = _AROUND * uniform_filter1d(nis, _AROUND, axis=0) - degrees - 4 * np.sqrt(2 * degrees)
    return np.exp(-np.clip(excess / 2, 0.0, 20.0))


def _reference(modes: Modes, t: Array, path: Array) -> Array:
    """The path, with the input u that explains its turning, in the target's own frame."""
    about = np.pad(path, ((0, 0), (0, modes.model.n - modes.base.n)))
    if modes.can_turn:
        v, dt = path[:, 1] + 1j * path[:, 3], np.diff(t, append=np.inf)
        dt[dt == 0] = np.inf
        ahead = np.roll(v, -1)
        along, across = (abs(ahead) - abs(v)) / dt, np.angle(ahead * v.conj()) * abs(v) / dt
        about[:, modes.base.n], about[:, modes.base.n + 1] = along, across
    return about
