"""A scenario's truth, and one noisy realisation of it at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.arrays import as_samples
from trackkit._formats.building import frame_of
from trackkit._formats.names import axis_names
from trackkit._recordings.read import read
from trackkit._sensors.polar import from_polar
from trackkit.evaluation._legs import follow_legs
from trackkit.evaluation._scenario import Leg, Scenario, Sensor, Truth
from trackkit.evaluation._stations import Stations


class Plots(NamedTuple):
    """A radar's ranges and bearings (N, 2), and where it stands."""

    values: Array
    origin: Array


@dataclass(frozen=True, repr=False)
class Realisation:
    """One run of a scenario.

    Attributes
    ----------
    t, z : (N,), (N, m)
        The times and measurements, with NaN for dropouts.
    R, polar : (N, m, m), bool
        The noise of each sample, and whether it comes from range and bearing, and so varies.
    truth : (N, m)
        The true positions.
    changes : array of int
        The first sample of each leg but the first.
    steady : (N,) of bool
        Where the truth is known to move straight and steadily.
    names : list of str
    readings : polars table or None
        What several sensors read, in the place of `z` and `R`.
    """

    t: Array
    z: Array
    R: Array
    polar: bool
    truth: Array
    changes: Array
    steady: Array
    names: list[str]
    readings: pl.DataFrame | None = None
    plots: Plots | None = None  # For trackkit's own use.

    def to_frame(self) -> pl.DataFrame:
        """The times and measurements, as a table that `trackkit track` reads."""
        if self.readings is not None:
            return self.readings
        return frame_of(
            {"time": self.t}, *({name: z} for name, z in zip(self.names, self.z.T, strict=True))
        )


class World:
    """A scenario's truth and sensor. A recorded truth is read once, and travels with it."""

    @staticmethod
    def of(scenario: Scenario) -> "World":
        return World(
            scenario.truth, scenario.sensor, Stations(scenario) if scenario.sensors else None
        )

    def __init__(self, truth: Truth, sensor: Sensor, stations: Stations | None = None) -> None:
        self.stations = stations
        self.truth, self.sensor, self._recorded = truth, sensor, None
        if truth.file:
            recording = read(truth.file)
            samples = as_samples(recording.z, recording.t)
            known = ~np.isnan(samples.z).any(axis=1)
            self.t, self._recorded = samples.seconds[known] - samples.seconds[0], samples.z[known]
            self.axes = samples.z.shape[1]
        else:
            steps = int(sum(leg.duration for leg in truth.legs) / truth.dt + 1e-9)
            self.t, self.axes = np.arange(steps + 1) * truth.dt, truth.axes
        if sensor.sigma and len(sensor.sigma) not in (1, self.axes):
            raise TrackkitError(f"sensor.sigma must hold one value, or {self.axes}: one per axis")
        if sensor.range_sigma and (self.axes != 2 or len(sensor.position or [0, 0]) != 2):
            raise TrackkitError("sensor.range_sigma needs a truth and a position with two axes")
        if truth.file and sensor.uneven:
            raise TrackkitError("sensor.uneven needs legs: a recorded truth has its own times")

    def realise(self, seed: int, run: int) -> Realisation:
        """Run number `run`. It depends on nothing else, so any machine makes the same."""
        rng, t = np.random.default_rng([seed, run]), self.t.copy()
        if self._recorded is None:
            t[1:] += self.sensor.uneven * self.truth.dt * rng.uniform(-0.5, 0.5, len(t) - 1)
            truth, bias, leg = follow_legs(self.truth, t)
            changes = np.flatnonzero(np.diff(leg)) + 1
            steady = np.array([each.is_steady for each in self.truth.legs])[leg]
        else:
            truth, bias = self._recorded, np.zeros_like(self._recorded)
            changes, steady = np.empty(0, dtype=int), np.zeros(len(t), dtype=bool)
        names = self.truth.names or axis_names(self.axes)
        if self.stations:
            z, R = np.full(truth.shape, np.nan), np.full((*truth.shape, self.axes), np.nan)
            return Realisation(
                t, z, R, False, truth, changes, steady, names, self.stations.sense(t, rng)
            )
        # Correlated errors have their own generator, so adding them leaves the other noise
        # unchanged.
        bias = bias + _correlated_errors(
            self.sensor, t, self.axes, np.random.default_rng([seed, run, 1])
        )
        z, R, plots = _sense(self.sensor, truth + bias, rng)
        return Realisation(t, z, R, bool(plots), truth, changes, steady, names, plots=plots)

    def without_changes(self, samples: int) -> "World":
        """The same sensor on a target that keeps its first velocity for `samples` samples."""
        dt = float(np.median(np.diff(self.t))) if self.truth.file else self.truth.dt
        start = self.truth.position if self._recorded is None else self._recorded[0].tolist()
        # The target stands still if the sensor's noise would grow without limit with the range.
        velocity = (self.sensor.sigma and not self.truth.file and self.truth.velocity) or [
            0.0
        ] * self.axes
        legs = [Leg(duration=samples * dt)]
        return World(Truth(dt=dt, position=start, velocity=velocity, legs=legs), self.sensor)


def simulate(scenario: Scenario, run: int = 0) -> Realisation:
    """One realisation of a scenario, the same that `compare` uses as that run."""
    return World.of(scenario).realise(scenario.seed, run)


def _correlated_errors(sensor: Sensor, t: Array, axes: int, rng: np.random.Generator) -> Array:
    """The drift, which is Gauss-Markov with Student's steps, and the bursts."""
    errors = np.zeros((len(t), axes))
    if sensor.drift:
        kept = np.exp(-np.diff(t, prepend=-np.inf) / sensor.drift_time)[:, None]
        tails = np.sqrt(2 / rng.chisquare(4, (len(t), 1)))  # Their mean square is 1.
        errors = sensor.drift * np.sqrt(1 - kept**2) * tails * rng.standard_normal(errors.shape)
        for k in range(1, len(t)):
            errors[k] += kept[k] * errors[k - 1]
    size = sensor.outlier_size * np.array(sensor.sigma or sensor.range_sigma)
    for first in np.flatnonzero(rng.random(len(t)) < sensor.bursts):
        direction = rng.standard_normal(axes)
        errors[first : first + sensor.burst_length] += size * direction / np.linalg.norm(direction)
    return errors


def _sense(sensor: Sensor, x: Array, rng: np.random.Generator) -> tuple[Array, Array, Plots | None]:
    noise, plots = np.asarray(rng.standard_normal(x.shape)), None
    noise[rng.random(len(x)) < sensor.outliers] *= sensor.outlier_size
    if sensor.sigma:
        z = x + noise * sensor.sigma
        R = np.tile(np.eye(x.shape[1]) * np.square(sensor.sigma), (len(x), 1, 1))
    else:
        assert sensor.range_sigma
        assert sensor.bearing_sigma
        origin, sigmas = (
            np.array(sensor.position or [0.0, 0.0]),
            (sensor.range_sigma, sensor.bearing_sigma),
        )
        east, north = (x - origin).T
        polar = np.c_[np.hypot(east, north), np.degrees(np.arctan2(east, north))] + noise * sigmas
        z, R = from_polar(polar, *sigmas)
        z, plots = z + origin, Plots(polar, origin)
    lost = rng.random(len(x)) < sensor.dropouts
    z[1:][lost[1:]] = np.nan
    if plots:
        plots.values[np.isnan(z)] = np.nan
    return z, R, plots
