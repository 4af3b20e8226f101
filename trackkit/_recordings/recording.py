"""What `read` returns, and all that can be done with it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from trackkit._association.contract import DEFAULT_ASSOCIATOR, Associator
from trackkit._association.fit import Held
from trackkit._base import checks
from trackkit._base.errors import TrackkitError, notify
from trackkit._base.types import Array, ArrayLike
from trackkit._base.wording import labelled
from trackkit._fitting.spec import ModelChoice, spec_from
from trackkit._formats.arrays import as_samples
from trackkit._formats.loading import about
from trackkit._formats.names import in_plain_units, with_role
from trackkit._formats.readers.wav import Sound
from trackkit._ingest.microphones import Hearing
from trackkit._ingest.track import Track
from trackkit._location.locate import Location, locate, locate_normalised, locate_sound
from trackkit._models.linear import LinearModel
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._parallel.processes import Progress, executor_for
from trackkit._plugins.registry import chosen, name_of
from trackkit._recordings.association import associated, shared_spec
from trackkit._recordings.fleet import for_each, gains_from_threads
from trackkit._recordings.job import Job
from trackkit._recordings.origin import Origin
from trackkit._recordings.pipeline import estimate, model_for
from trackkit._results.association import NO_TARGETS, Association
from trackkit._results.estimates import Estimates
from trackkit._results.passthrough import Passthrough
from trackkit._results.polylines import Polylines
from trackkit._results.provenance import Provenance
from trackkit._results.sources import Sources
from trackkit._results.summary import notes_of
from trackkit._segmenting.contract import Segmenter
from trackkit._segmenting.polyline import Polyline
from trackkit._segmenting.segment import segment
from trackkit._segmenting.shape import simplified
from trackkit._sensors.clocks import Clocks
from trackkit._smoothing.contract import Smoother


@dataclass(frozen=True)
class Recording:
    """What `read` found. With one track, `t` and `z` are that track's.

    Its methods do what the commands of the same names do, and take their options as keywords.

    Attributes
    ----------
    tracks : tuple of Track
    columns, time_columns : tuple of str
        The columns that were used.
    id_column : str or None
    geographic : bool
        Whether the first two columns are latitude and longitude.
    notes : tuple of str
        What was sorted, skipped or assumed.
    """

    tracks: tuple[Track, ...] = field(repr=False)
    columns: tuple[str, ...]
    time_columns: tuple[str, ...]
    id_column: str | None
    geographic: bool
    notes: tuple[str, ...]
    _name: str = field(default="the recording", repr=False)
    _sound: Sound | None = field(default=None, repr=False)
    _curve: "Callable[[], Recording] | None" = field(default=None, repr=False)
    _window: tuple[float, float] = field(default=(0.0, np.inf), repr=False)  # Of the sound.
    _passthrough: Passthrough | None = field(default=None, repr=False)
    _inputs: tuple[str, ...] = field(default=(), repr=False)  # If there were several.
    _origin: Origin | None = field(default=None, repr=False)
    _association: Association | None = field(default=None, repr=False)
    _clocks: Clocks | None = field(default=None, repr=False)
    _band: tuple[float, float] | None = field(default=None, repr=False)
    _hearing: Hearing | None = field(default=None, repr=False)
    _hear_again: "Callable[..., Recording] | None" = field(default=None, repr=False)

    @property
    def t(self) -> Array:
        return self._only().t

    @property
    def z(self) -> Array:
        return self._only().z

    @property
    def provenance(self) -> Provenance:
        """What was read, for trackkit's own summaries."""
        if self._passthrough is None:
            raise TrackkitError(f"{self._name}: it is sound, which needs --sensors to be tracked")
        return Provenance(
            name=self._name,
            samples=sum(map(len, self.tracks)),
            tracks=len(self.tracks),
            columns=self.columns,
            time_columns=self.time_columns,
            id_column=self.id_column,
            dated=any(track.t.dtype.kind == "M" for track in self.tracks[:1]),
            notes=self.notes,
            inputs=self._inputs or (self._name,),
            passthrough=self._passthrough,
            association=self._association,
            clocks=self._clocks,
            hearing=self._hearing,
        )

    def __str__(self) -> str:
        if self._sound:
            seconds = len(self._sound.samples) / self._sound.rate
            return labelled([("Read", f"{seconds:.1f} s of sound at {self._sound.rate:,} Hz")])
        return labelled(self.provenance.facts())

    def _only(self) -> Track:
        if (tracks := self.provenance.tracks) != 1:
            raise TrackkitError(f"the file holds {tracks} tracks; take one from .tracks")
        return self.tracks[0]

    def associate(
        self,
        *,
        method: Associator | str = DEFAULT_ASSOCIATOR,
        sigma: ArrayLike = None,
        q: ArrayLike = None,
        speed: float | None = None,
        detection_probability: float | None = None,
        clutter: float | None = None,
        births: float | None = None,
        **options: Any,
    ) -> "Recording":
        """Take the rows as unlabelled detections, and find a track for each target.

        Any ids that they have are ignored. The new ones count from 1, and `labels` gives each
        row's. Pure clutter gives no tracks, and a warning.

        Parameters
        ----------
        method : str or Associator
            Further keywords are its options.
        sigma, q, speed : float, optional
            Hold the noise of a position, the process noise, or the targets' usual speed.
        detection_probability : float, optional
        clutter, births : float, optional
            Hold the count of false detections, or of new targets, in a scan.
        """
        associator = chosen("associator", Associator, method, options)
        rates = {"detection_probability": detection_probability, "clutter": clutter}
        held = Held.of({"sigma": sigma, "q": q, "speed": speed, "births": births} | rates)
        with about(self._name):
            if self._origin is None:
                raise TrackkitError("it is sound, which serves only to locate a source")
            table, reading = self._origin.unlabelled()
            tracks, found = associated(table, reading, associator, held)
        if not tracks:
            notify(NO_TARGETS)
        plan = found.rows.plan
        return replace(
            self,
            tracks=tracks,
            columns=plan.channels.names,
            time_columns=tuple(plan.time),
            id_column="id",
            geographic=plan.channels.kind == "geographic",
            notes=tuple(dict.fromkeys(table.notes)),
            _passthrough=Passthrough.of(table, plan, reading.keep),
            _association=found,
        )

    def labels(self) -> pl.DataFrame:
        """After `associate`: the `id` of each of the source's rows, which is null for clutter.

        Beside it stand the `track_probability`, that its track is a target's, and `doubtful_link`,
        which is true where the row might as well belong to another.
        """
        if not self._association:
            raise TrackkitError("labels are those that associate() finds; call that first")
        return self._association.labels()

    def delays(self) -> pl.DataFrame:
        """What `--delays` writes: the arrivals that were measured in sound, with their errors.

        Only their differences within an event count. The table can be read as any other.
        """
        if not self._hearing:
            raise TrackkitError("delays are measured in sound, with a table of --sensors")
        return self._hearing.table.clone()

    def fit(
        self,
        *,
        model: ModelChoice = None,
        sigma: ArrayLike = None,
        q: ArrayLike = None,
        jitter: float | None = None,
        gate: float | None = None,
        drift: float | None = None,
        accuracy: float | None = None,
        agility: float | None = None,
        plain_noise: bool = False,
    ) -> LinearModel:
        """The model of the only track, to save or to give to a `Tracker`. See `track`."""
        spec = spec_from(
            model,
            sigma=sigma,
            q=q,
            jitter=jitter,
            gate=gate,
            drift=drift,
            accuracy=accuracy,
            agility=agility,
            plain_noise=plain_noise,
        )
        with about(self._name):
            return model_for(self._only(), spec, maneuvers=True)

    def track(
        self,
        *,
        monitor: Monitor | str | None = DEFAULT_MONITOR,
        blend: bool = False,
        update: str = "joseph",
        forecast: float | None = None,
        ahead: float | None = None,
        covariance: bool = False,
        detail: float = 1.0,
        model: ModelChoice = None,
        sigma: ArrayLike = None,
        q: ArrayLike = None,
        jitter: float | None = None,
        gate: float | None = None,
        drift: float | None = None,
        accuracy: float | None = None,
        agility: float | None = None,
        plain_noise: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
        x0: ArrayLike = None,
        P0: ArrayLike = None,
        **options: Any,
    ) -> Estimates:
        """Estimate each track sample by sample, and detect its maneuvers.

        Parameters
        ----------
        monitor, blend, update
            As for `trackkit.track`. Further keywords, such as `mtfa`, are the monitor's options.
        forecast : float, optional
            Go on for so many seconds after the last sample.
        ahead : float, optional
            Each row of the table also has the position predicted so many seconds on.
        covariance : bool
            The table also has the velocity's errors, and every correlation.
        detail : float
            Of the legs: 2 tells turns and stops of half the size, and 0.5 only those of twice it.
        model : str, path or LinearModel, optional
            "level", "cv" or "ca" to fit that kind, or a saved model. By default each track gets
            its own fit.
        sigma, q, jitter, gate, drift, accuracy, agility : optional
            The parameters of `FittedModel` to hold. On the globe they are in metres. For
            readings, `sigma` has a value for each of the `columns`, or one for all lengths.
        plain_noise : bool
            Give each plain channel one Gaussian noise, whether or not it holds counts or rounded
            values, or changes its spread.
        jobs, scheduler : int, str
            Spread the tracks over so many processes, or over the Dask cluster at that address.
            By default, long tracks are spread over threads.
        progress : callable, optional
            Called with the number of tracks just finished.
        x0, P0 : optional
            The start of each track, as for `trackkit.track`. Readings need both or neither.
        """
        job = Job(
            spec=spec_from(
                model,
                sigma=sigma,
                q=q,
                jitter=jitter,
                gate=gate,
                drift=drift,
                accuracy=accuracy,
                agility=agility,
                plain_noise=plain_noise,
            ),
            monitor=resolve_monitor(monitor, options),
            update=update,
            blend=blend,
            ahead=ahead,
            forecast=forecast,
            covariance=covariance,
            detail=detail,
            start=(x0, P0),
        )
        return self._estimate(job, jobs, scheduler, progress)

    def smooth(
        self,
        *,
        method: Smoother | str = "jumps",
        every: float | None = None,
        forecast: float | None = None,
        covariance: bool = False,
        detail: float = 1.0,
        model: ModelChoice = None,
        sigma: ArrayLike = None,
        q: ArrayLike = None,
        jitter: float | None = None,
        gate: float | None = None,
        drift: float | None = None,
        accuracy: float | None = None,
        agility: float | None = None,
        plain_noise: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
        x0: ArrayLike = None,
        P0: ArrayLike = None,
        **options: Any,
    ) -> Estimates:
        """Estimate each track with hindsight, and find where its motion changed.

        `method` and its options are those of `trackkit.smooth`. With `every`, the table has a row
        every so many seconds instead of one for each sample. The rest are as for `track`.
        """
        job = Job(
            spec=spec_from(
                model,
                sigma=sigma,
                q=q,
                jitter=jitter,
                gate=gate,
                drift=drift,
                accuracy=accuracy,
                agility=agility,
                plain_noise=plain_noise,
            ),
            smoother=chosen("smoother", Smoother, method, options),
            every=every,
            forecast=forecast,
            covariance=covariance,
            detail=detail,
            start=(x0, P0),
        )
        return self._estimate(job, jobs, scheduler, progress)

    def _estimate(
        self, job: Job, jobs: int | None, scheduler: str | None, progress: Progress | None
    ) -> Estimates:
        provenance, found = self.provenance, self._association
        if not self.tracks:
            raise TrackkitError(f"{self._name}: {NO_TARGETS}")
        if found and found.figures:
            job = replace(
                job, shared=shared_spec(job.spec, found.figures, found.rows.plan.channels)
            )
        threaded = gains_from_threads(job, self.tracks)
        jobs = 1 if jobs is None else min(checks.whole(jobs, "jobs"), len(self.tracks))
        with executor_for(jobs, scheduler) as executor, about(self._name):
            done, skipped = for_each(
                self.tracks, partial(estimate, job), executor, progress, threaded
            )
        for note in notes_of(done):
            notify(note)
        return Estimates(provenance, done, skipped, job.monitor)

    def segment(
        self,
        *,
        method: Segmenter | str = "refined",
        knots: int | None = None,
        tolerance: float | None = None,
        threshold: float | None = None,
        shape: bool = False,
        **options: Any,
    ) -> Polylines:
        """Approximate each track by a polyline, as `trackkit.segment` does.

        With `shape`, only the distance from the path counts, and not when the target was where.
        Further keywords are the method's options.
        """
        segmenter, provenance = chosen("segmenter", Segmenter, method, options), self.provenance
        if shape and (name_of(segmenter) != "refined" or threshold is not None):
            raise TrackkitError("--shape has its own method; give it --knots or --tolerance")
        if len(self.columns) > 1 and not segmenter.multichannel:
            if self.geographic:
                raise TrackkitError(
                    f"{name_of(segmenter)} takes one column; name it with --columns"
                )
            notify(f"used only the first column, {self.columns[0]!r}; --columns names another")
            provenance = replace(provenance, columns=self.columns[:1])

        def fitted(track: Track) -> tuple[Track, Polyline]:
            y = track.z[:, : len(provenance.columns)]
            if shape:
                return track, simplified(as_samples(y, track.t), knots, tolerance)
            return track, segment(
                y, track.t, method=segmenter, knots=knots, tolerance=tolerance, threshold=threshold
            )

        with about(self._name):
            return Polylines(provenance, *for_each(self.tracks, fitted))

    def locate(
        self,
        *,
        wave_speed: float | str | None = None,
        speed: float | None = None,
        carrier: float | None = None,
        model: str | None = None,
        band: tuple[float, float] | None = None,
        sigma: ArrayLike = None,
    ) -> Location | Sources:
        """When a source passed, how close and how fast, from a Doppler curve or from its sound.

        The parameters are those of `trackkit.locate` and `locate_sound`. The frequency is the
        column that is named like one, or else the first. A curve that is normalised, going
        between −1 and 1, needs no wave speed.

        Readings of several sensors give `Sources` instead: where each event or each id is.
        `sigma` holds their noise, as for `track`.
        """
        known: dict[str, Any] = {"speed": speed, "carrier": carrier, "model": model}
        with about(self._name):
            curve = self._curve() if self._curve else self
            if self._hear_again and (band or wave_speed):
                given = {"band": band, "wave_speed": wave_speed}
                curve, band = self._hear_again(**{k: v for k, v in given.items() if v}), None
            if curve.tracks and curve.tracks[0].coordinates.channels.layout:
                if speed or model or band:
                    raise TrackkitError(
                        "--speed, --model and --band are for a single curve or a WAV"
                    )
                for note in set(curve.notes) - set(self.notes):
                    notify(note)
                return Sources(
                    curve.provenance, curve.tracks, sigma, wave_speed=wave_speed, carrier=carrier
                )
            if sigma is not None:
                raise TrackkitError("--sigma is for readings; it needs --sensors")
            if self._sound:
                return locate_sound(
                    *self._sound,
                    wave_speed=wave_speed or "air",
                    band=band or self._band,
                    window=self._window,
                    **known,
                )
            if band:
                raise TrackkitError("--band is for sound, and this is a curve")
            if carrier is None and (found := _as_normalised(curve, speed)):
                return found
            if wave_speed is None:
                raise TrackkitError("a curve needs --wave-speed: light, air, water or m/s")
            coordinates = curve.tracks[0].coordinates
            if (
                coordinates.unit == "sample" and not curve.time_columns
            ) or coordinates.channels.kind != "plain":
                raise TrackkitError(
                    "it needs a time and a frequency; name them with --time and --columns"
                )
            column = (with_role("frequency", curve.columns) or curve.columns)[0]
            hertz = in_plain_units(1.0, curve.provenance.passthrough.table.unit(column))
            frequency = curve.z[:, curve.columns.index(column)] * hertz
            return locate(frequency, curve.t, wave_speed=wave_speed, **known)


def _as_normalised(curve: Recording, speed: float | None) -> Location | None:
    """Its axis is a time, or else a first column that increases, such as a distance."""
    if len(curve.tracks) > 1 or curve.geographic:
        return None
    t, z = curve.t, curve.z
    if not curve.time_columns and z.shape[1] > 1 and (np.diff(z[:, 0]) > 0).all():
        t, z = z[:, 0], z[:, 1:]
    return locate_normalised(z[:, 0], t, speed) if z.shape[1] == 1 else None
