"""Turning a scenario's contenders into estimators."""

import itertools
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import typical_step
from trackkit._base.types import Array
from trackkit._filter.result import Result
from trackkit._fitting.spec import FitOptions
from trackkit._formats.building import frame_of
from trackkit._ingest.track import Track
from trackkit._models import kinematic
from trackkit._models.linear import LinearModel, altered
from trackkit._monitoring.choice import make_monitor, resolve_monitor
from trackkit._monitoring.thresholds.search import find_threshold
from trackkit._plugins.options import parse_options
from trackkit._recordings.job import Job
from trackkit._recordings.pipeline import estimate, followed
from trackkit._recordings.read import read
from trackkit._recordings.readings import Network
from trackkit._sensors.readings import Readings
from trackkit._smoothing.smooth import make_smoother, smooth
from trackkit._tracking.record import track
from trackkit.evaluation._extended import Bound, Extended
from trackkit.evaluation._imm import Imm
from trackkit.evaluation._legs import motions_of
from trackkit.evaluation._scenario import Contender, Model, Scenario
from trackkit.evaluation._simulation import Realisation, World

Estimator = Callable[[Realisation], Result]


def model_for(spec: Model, world: World) -> LinearModel | None:
    """The model that `spec` describes; None if it is to be fitted to each run."""
    if spec.kind == "fitted":
        return None
    common = world.axes, spec.q, spec.sigma or world.sensor.sigma or world.sensor.range_sigma or 1.0
    makers: dict[str, Callable[[], LinearModel]] = {
        "level": lambda: kinematic.local_level(*common),
        "cv": lambda: kinematic.constant_velocity(*common),
        "ca": lambda: kinematic.constant_acceleration(*common),
        "singer": lambda: kinematic.singer(*common, tau=spec.tau),
        "turn": lambda: kinematic.constant_turn(*common, rate=np.radians(spec.turn_rate)),
    }
    model = altered(makers[spec.kind](), dt=typical_step(world.t)).with_agility(spec.agility)
    return model.with_bias() if spec.bias else model


@dataclass(frozen=True)
class Entrant:
    """A contender with all that it needs to run anywhere. Plugins are named, not carried."""

    spec: Contender
    model: LinearModel | None
    options: dict[str, Any]
    world: World | None = None  # If it has several sensors.

    @property
    def detects(self) -> bool:
        return self.spec.method == "track" and self.spec.monitor != "none"

    def estimator(self) -> Estimator:
        if self.world:
            return self._of_readings(self.world)
        if self.spec.method == "imm":
            imm = Imm(**parse_options(Imm, self.options))
            return lambda run: imm.run(run.z, run.t, run.R)

        def arguments(run: Realisation) -> dict[str, Any]:
            # Only a sensor of range and bearing tells each sample's noise.
            return {"z": run.z, "t": run.t, "model": self.model, "R": run.R if run.polar else None}

        if self.spec.method == "smooth":
            smoother = make_smoother(self.spec.smoother, **self.options)
            return lambda run: smooth(**arguments(run), method=smoother)
        monitor = resolve_monitor(self.spec.monitor, self.options)
        if self.spec.follow:
            job = Job(spec=self.model or FitOptions(), monitor=monitor, blend=self.spec.blend)
            return partial(_followed_fixes, job)
        return lambda run: track(**arguments(run), monitor=monitor, blend=self.spec.blend)

    def _of_readings(self, world: World) -> Estimator:
        """The estimator for several sensors. One with a stated model is given the true noise."""
        if self.spec.method == "bound":
            raise TrackkitError("the bound is no estimator")
        if self.spec.method == "ekf":
            ekf = Extended(**parse_options(Extended, self.options))

            def informed(run: Realisation) -> Result:
                readings, truth = _informed(world, run)
                luck = np.random.default_rng(zlib.crc32(readings.value.tobytes()))
                return ekf.run(readings, truth[0], luck)

            return informed
        smoothing = self.spec.method == "smooth"
        job = Job(
            spec=self.model or FitOptions(),
            smoother=make_smoother(self.spec.smoother, **self.options) if smoothing else None,
            monitor=None if smoothing else resolve_monitor(self.spec.monitor, self.options),
            blend=self.spec.blend,
        )
        estimator = followed if self.spec.follow else estimate
        return lambda run: estimator(job, _track_of(world, run, bool(self.model))).result

    def with_options(self, **options: object) -> "Entrant":
        return replace(self, options=self.options | options)


def _followed_fixes(job: Job, run: Realisation) -> Result:
    """As a feed, which has a radar's own ranges and bearings, and is not told their noise."""
    if run.plots is None:
        return followed(job, read(run.to_frame(), time="time", columns=run.names).tracks[0]).result
    table = frame_of(
        {"time": run.t, "range": run.plots.values[:, 0], "bearing": run.plots.values[:, 1] % 360}
    )
    result = followed(job, read(table).tracks[0]).result
    return replace(result, x=result.x + run.plots.origin @ np.linalg.pinv(result.model.H).T)


def _track_of(world: World, run: Realisation, stated: bool) -> Track:
    assert world.stations
    return world.stations.recording(run.to_frame(), stated).tracks[0]


def _informed(world: World, run: Realisation) -> tuple[Readings, Array]:
    """The readings with their true noise, and the true motions."""
    track = _track_of(world, run, True)
    network = Network(track.coordinates.channels, Job(spec=FitOptions()))
    return network.readings(network.rows_of(track)), motions_of(world.truth, run.t)


def bound_of(contender: Contender, world: World, run: Realisation) -> Array:
    """The least RMS error at each sample."""
    return Bound(**parse_options(Bound, contender.options)).errors(*_informed(world, run))


def entrant_for(contender: Contender, scenario: Scenario, world: World) -> Entrant:
    """The contender, checked, and with its threshold set for the scenario's false-alarm rate."""
    try:
        entrant = Entrant(
            contender,
            model_for(contender.model or scenario.model, world),
            contender.options,
            world if world.stations else None,
        )
        entrant.estimator()
        if not entrant.detects or "threshold" in entrant.options:
            return entrant
        entrant = entrant.with_options(mtfa=entrant.options.get("mtfa", scenario.scoring.mtfa))
        if entrant.model is None or world.stations:
            return entrant
        return entrant.with_options(threshold=_equalised(entrant, world))
    except TrackkitError as error:
        raise type(error)(f"contender {contender.name!r}: {error}") from None


@dataclass(frozen=True)
class _SteadyNull:
    """An entrant's runs on the scenario's sensor, with a target that never maneuvers."""

    entrant: Entrant
    world: World

    def _results(self, length: int, threshold: float, seed: int) -> Iterator[Result]:
        steady = self.world.without_changes(length)
        estimate = self.entrant.with_options(threshold=threshold).estimator()
        return (estimate(steady.realise(seed, 2**32 + run)) for run in itertools.count())

    def statistics(self, length: int) -> Iterator[Array]:
        return (np.array(result.statistic) for result in self._results(length, np.inf, 0))

    def alarms(self, threshold: float) -> Iterator[tuple[int, int]]:
        return ((len(r.detections), len(r)) for r in self._results(4000, threshold, 1))


def _equalised(entrant: Entrant, world: World) -> float:
    """The threshold for the entrant's `mtfa` on this sensor and a target that never maneuvers.

    The usual calibration trusts the model. Here the model's process noise is only a setting, and
    trusting it would give each monitor a different rate of false alarms.
    """
    monitor = make_monitor(entrant.spec.monitor, **entrant.options)
    unblended = entrant.spec.model_copy(update={"blend": False})
    threshold = find_threshold(
        _SteadyNull(replace(entrant, spec=unblended), world), monitor.mtfa, None, None
    )
    if not 0 < threshold < np.inf:
        raise TrackkitError("its monitor fills no statistic to calibrate; give it a threshold")
    return threshold
