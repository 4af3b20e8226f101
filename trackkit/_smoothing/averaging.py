"""The smoother for white noise.

The beam runs forward once. Whole histories of maneuvers are then drawn from it, each is smoothed
as a linear system that bends only at its own changes, and the results are averaged. Averaging
beats the single best history, since the moment at which a maneuver began is rarely certain.
"""

from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.modes import Modes
from trackkit._filter.kalman import Filter
from trackkit._filter.rts import smooth_backward
from trackkit._filter.screening import maps_of
from trackkit._filter.tape import Inputs, inputs_for, resized
from trackkit._fitting.initial import initial_outliers
from trackkit._models.fitted import FittedModel, unwatched
from trackkit._models.linear import trusting
from trackkit._motion.limits import SHARP, reach_before
from trackkit._motion.rest import Rest, runs, stops
from trackkit._sensors.bursts import screened
from trackkit._sensors.timing import timing_noise
from trackkit._smoothing.events import VOTERS, find_events, share_of, without_sensor_jumps
from trackkit._smoothing.histories import draw_histories
from trackkit._smoothing.lanes import Lanes
from trackkit._smoothing.pieces import Findings, Piece
from trackkit._smoothing.regimes import significant_onsets
from trackkit._smoothing.residual_correction import misses
from trackkit._smoothing.rts import smoothed_tape
from trackkit.kernels import LANES

_AROUND = 31  # The samples on which a history is checked.


def smooth_by_histories(piece: Piece, draws: int) -> Findings:
    return _Averaging(piece).smooth(draws)


class _Averaging:
    """The smoothing of one stretch. `path` is its best estimate so far."""

    def __init__(self, piece: Piece) -> None:
        modes, t, prior, u = piece.modes, piece.t, piece.prior, piece.u
        self.piece, self.modes, self.t, model = piece, modes, t, modes.base
        self.maneuvers = model.motion.maneuvers or modes.usual()
        self.abandoned = initial_outliers(model, t, piece.z) | _bursts(piece)
        self.z = np.where(self.abandoned[:, None], np.nan, piece.z)
        self.stretch = Stretch.of(modes, t, self.z, prior, u, piece.reports)
        R = piece.reports.scaled(self.stretch.inputs.R)
        self.stretch = self.stretch._replace(inputs=self.stretch.inputs._replace(R=R))
        self.lanes = Lanes(len(t), modes.model.n)
        plain = unwatched(model)
        inputs = inputs_for(plain, t, self.z, u)._replace(
            R=R, H=resized(self.stretch.inputs.H, model.n)
        )
        self.plain = smoothed_tape(plain, inputs, prior, trusted=True)
        self.path = self.plain.x[1:]

    def smooth(self, draws: int) -> Findings:
        weighed = self._weigh()
        # Turns and timing errors are reckoned about the path, so a few draws improve that first.
        if self.modes.can_turn or self.maneuvers.jitter:
            self._average(*weighed, 3, covariances=False)
            weighed = self._weigh() if self.maneuvers.jitter else weighed
        P = self._average(*weighed, draws).copy()

        beam, stretch, trace = weighed
        voters, model = draw_histories(beam, trace, stretch.first, VOTERS), self.modes.base
        outlier = (share_of(voters.outlying) > 0.5) | self.abandoned
        stale = np.asarray(np.isnan(stretch.inputs.z).all(axis=1) & ~np.isnan(self.z).all(axis=1))
        events, maneuver = find_events(self.modes, self.t, self.path, P, voters, self.piece.compass)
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
        self._correct_residuals(P, outlier | stale, stretch.inputs.R * self.maneuvers.noise**2)
        jump = np.zeros(len(self.t), dtype=bool)
        if model.sensor.faults.jumps:
            events, jump = without_sensor_jumps(events, self.t, model.sensor.faults.gap)
            self._come_to_rest(P, outlier)
        if model.sensor.faults.offset or self.piece.reports.offset is not None:
            to_position = maps_of(model)[0]
            offset = self.piece.reports.offset_variance(model.sensor.faults.offset, np.ones(len(P)))
            P += offset[:, None, None] * (to_position.T @ to_position)
        return Findings(events, self.path, P, maneuver, outlier, stale, jump)

    def _correct_residuals(self, P: Array, ignored: Array, R: Array) -> None:
        model, t = self.modes.base, self.t
        if not isinstance(model, FittedModel) or self.piece.reports.H is not None:
            return
        to_position, to_velocity, _ = maps_of(model)
        residuals = np.where(ignored[:, None], np.nan, self.z - self.path @ to_position.T)
        missed = misses(residuals, 1 / np.einsum("kii->ki", R))
        rate = np.gradient(missed, axis=0) / np.maximum(np.gradient(t), self.modes.dt)[:, None]
        change = missed @ to_position + rate @ to_velocity * (model.n > model.m)
        self.path += change
        rows = np.flatnonzero(change.any(axis=1))
        P[rows] += change[rows, :, None] * change[rows, None, :]

    def _come_to_rest(self, P: Array, outlier: Array) -> None:
        """In each stop, the velocity is zero and the position one place."""
        m, tape = self.z.shape[1], self.plain
        slow = (self.path[:, 1::2] ** 2).sum(axis=1) < 4 * np.einsum("kii->k", P[:, 1::2, 1::2])
        if not slow.any():
            return
        z, scatter = (
            np.where(outlier[:, None], np.nan, self.z),
            tape.R[1:].trace(axis1=1, axis2=2) / m,
        )
        evidence, _ = Rest(m).advance(z, scatter, np.zeros(len(z)), tape.score[1:])
        for first, end in runs(stops(evidence) & slow):
            self.path[first:end, ::2] = self.path[first:end, ::2].mean(axis=0)
            self.path[first:end, 1::2] = 0.0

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
        """Move the path to the mean of so many smoothed histories. Returns its covariance, which
        is of use only with `covariances`."""
        about, n = _reference(self.modes, self.t, self.path), self.modes.base.n
        first, head = stretch.first, self._head(beam, stretch)
        tape = Filter(trusting(self.modes.base)).through(head, self.piece.prior)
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

        # The first samples have no history. What the rest has shown is carried back to them.
        tape.x[-1], tape.P[-1] = mean[first], square[first]
        smooth_backward(head, tape)
        mean[: first + 1] = tape.x[1:]
        tape.covariances(slice(1, None), out=square[: first + 1])
        self.path = mean
        return square

    def _head(self, beam: Beam, stretch: Stretch) -> Inputs:
        """The samples before the beam takes over, in which the target is steady."""
        rows, (quiet, _, _, noise) = slice(stretch.first + 1), beam.tables.factors
        piece, given, model = self.piece, stretch.inputs, self.modes.base
        u = piece.u if piece.u is None else piece.u[rows]
        own = inputs_for(model, self.t[rows], given.z[rows], u)
        return own._replace(
            Q=own.Q * quiet, H=resized(given.H[rows], model.n), R=given.R[rows] * noise
        )


def _bursts(piece: Piece) -> Array:
    model = piece.modes.base
    if not model.sensor.faults.jumps or model.sensor.faults.gate == np.inf:
        return np.zeros(len(piece.t), dtype=bool)
    far = reach_before(piece.t, piece.z, model.motion.limits.metres, piece.modes.dt, SHARP)
    return screened(
        piece.t, piece.z, far, model.sensor.faults.stale, model.at().R[0, 0] ** 0.5
    ).outlier


def _history_weight(nis: Array, m: int) -> Array:
    """A history's weight at each sample: 1, unless it predicts the samples around there badly.

    A change is born of a pool of histories, and may have prospered by one that was not drawn.
    """
    from scipy.ndimage import uniform_filter1d

    degrees = _AROUND * m
    nis = np.fmax(nis, 0.0).clip(max=1e6)
    excess = _AROUND * uniform_filter1d(nis, _AROUND, axis=0) - degrees - 4 * np.sqrt(2 * degrees)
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
