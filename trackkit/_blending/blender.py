"""The beam beside the tracker, which gives it its start and tells it what is stale."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.modes import Modes, Noises
from trackkit._filter.kalman import Filter
from trackkit._filter.screening import as_judged, in_burst
from trackkit._filter.tape import DIFFUSE, VERDICT, Inputs, Tape, inputs_for, reported, resized
from trackkit._models.linear import LinearModel, with_matrices
from trackkit._motion.motion import Prior
from trackkit._sensors.outliers import OUTLIER, STALE

# A random walk overstates a drift that comes back. The beam, which can afford to doubt a fix,
# follows this share of it.
_DRIFT_FOLLOWED = 0.3


def without_stale(z: Array, status: Array) -> Array:
    return np.where(status[:, VERDICT, None] == STALE, np.nan, z)


class Blender:
    """The blended estimate of one track. It passes the tracker's on until that has settled."""

    def __init__(self, model: LinearModel, linearised: bool = False, wait: int = 0) -> None:
        """If the samples are `linearised` readings, the inputs have their H and z, not the tape.

        The beam begins only after the first `wait` samples.
        """
        self._wait = wait
        self._model, self._linearised = model, linearised
        self._beam: Beam | None = None
        self._seed: tuple[float, Array, Array] | None = None
        self._time, self._unsettled = np.nan, True

    def advance(self, tape: Tape, rows: slice, first: int, u: Array | None, given: Inputs) -> Trace:
        """The trace of the samples in these rows of the tracker's tape, which are `first` on."""
        t, n, status = tape.t[rows], self._model.n, tape.status[rows]
        R = given.R
        trace = Trace.blank(n + self._model.D.shape[1], len(t))
        trace.x[:, :n] = tape.x[rows, :n]
        tape.covariances(rows, out=trace.P[:, :n, :n])
        diffuse = status[:, DIFFUSE] != 0
        passed = diffuse | np.append(self._unsettled, diffuse[:-1])
        passed |= first + np.arange(len(t)) < self._wait
        if self._beam is None:
            # Its sizes are reckoned from a step in time, so it cannot begin before one.
            origin = self._time if self._time == self._time else t[0]
            passed |= t == origin
            if not passed.all():
                k = int(passed.argmin())
                dt = self._model.dt or float(t[k] - (t[k - 1] if k else origin)) or 1.0
                modes = Modes(with_matrices(self._model, R=R[k if len(R) > 1 else 0]), dt)
                self._beam = Beam(modes, self._model.motion.maneuvers or modes.usual())

        if self._beam:
            inputs, noises = self._judged(self._beam.modes, tape, rows, first, u, given)
        edges = [0, *(np.flatnonzero(passed[1:] != passed[:-1]) + 1).tolist(), len(t)]
        for start, stop in pairwise(edges):
            if passed[start] or self._beam is None:
                row = rows.start + stop - 1
                self._seed = tape.t[row], tape.x[row, :n].copy(), tape.P[row, :n, :n].copy()
                continue
            if self._seed:
                self._beam.seed(*self._seed)
            self._seed = None
            self._beam.advance(inputs, noises, start, stop, trace)
            dropped = np.isnan(inputs.z).all(axis=1) & (status[:, VERDICT] == OUTLIER)
            trace.outlier[start:stop][dropped[start:stop]] = 1.0
        self._time, self._unsettled = t[-1], bool(diffuse[-1])
        return trace

    def _judged(
        self, modes: Modes, tape: Tape, rows: slice, first: int, u: Array | None, given: Inputs
    ) -> tuple[Inputs, Noises]:
        """The beam's inputs, with what the filter made of the sensor's faults."""
        faults, z = self._model.sensor.faults, without_stale(tape.z[rows], tape.status[rows])
        inputs, noises = modes.inputs(tape.t[rows], z, self._time, first, u)
        inputs = inputs._replace(
            R=given.R, velocity=given.velocity, velocity_std=given.velocity_std
        )
        if self._linearised:
            return inputs._replace(z=given.z, H=resized(given.H, modes.model.n)), noises
        if not faults.jumps:
            return inputs, noises
        judged, extra = as_judged(modes.model, inputs, tape, rows, _DRIFT_FOLLOWED)
        if not faults.drift:  # The beam tells a lone outlier from a maneuver better by itself.
            z = np.where(in_burst(tape, rows)[:, None], np.nan, z)
            judged = judged._replace(z=z, R=given.R)
        return judged, noises._replace(extra=extra)


class Stretch(NamedTuple):
    """A whole record made ready for the beam, which takes over after sample `first`."""

    inputs: Inputs
    noises: Noises
    first: int
    x: Array
    P: Array

    @staticmethod
    def of(
        modes: Modes,
        t: Array,
        z: Array,
        prior: Prior,
        u: Array | None = None,
        reports: Reports = NO_REPORTS,
    ) -> "Stretch":
        model, reports = modes.base, Reports(H=reports.H, std=reports.std)
        tape = Filter(model).through(
            inputs_for(model, t, z, u, reports=reports), prior, trusted=True
        )
        # Every kind of model starts at the same sample, so that their likelihoods compare.
        settled = np.flatnonzero(tape.status[2:, DIFFUSE] == 0)
        k = int(settled[0]) + 1 if len(settled) else len(t) - 1
        inputs, noises = modes.inputs(t, without_stale(z, tape.status[1:]), np.nan, 0, u)
        return Stretch(
            reported(inputs, reports), noises, k, tape.x[k + 1].copy(), tape.P[k + 1].copy()
        )

    def cut(self, count: int) -> "Stretch":
        """One that ends after so many samples."""
        t = self.inputs.t[: max(count, self.first + 1)]
        return self._replace(inputs=self.inputs._replace(t=t))

    def run(self, beam: Beam, trace: Trace) -> float:
        beam.seed(self.inputs.t[self.first], self.x, self.P)
        return beam.advance(self.inputs, self.noises, self.first + 1, len(self.inputs.t), trace)
