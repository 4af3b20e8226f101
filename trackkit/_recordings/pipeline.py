"""From a track to its model or its estimate. Fixes and readings are told apart here alone."""

from dataclasses import replace

from trackkit._fitting.constants import FEW_SAMPLES
from trackkit._fitting.spec import ModelSpec
from trackkit._ingest.columns import Channels
from trackkit._ingest.track import Track
from trackkit._models.linear import LinearModel
from trackkit._recordings.estimator import Estimator
from trackkit._recordings.fixes import Fixes
from trackkit._recordings.follower import Follower
from trackkit._recordings.job import Job
from trackkit._recordings.readings import Network
from trackkit._results.track_estimate import TrackEstimate

_SHORT = 100  # With fewer samples, a track's own fit is less sure than that of its scene.


def estimator_for(channels: Channels, job: Job, live: bool = False) -> Estimator:
    return Network(channels, job, live) if channels.layout else Fixes(channels, job, live)


def model_for(track: Track, spec: ModelSpec, maneuvers: bool = False) -> LinearModel:
    return estimator_for(track.coordinates.channels, Job(spec=spec)).model(track, maneuvers)


def estimate(job: Job, track: Track) -> TrackEstimate:
    if job.shared and len(track) < _SHORT:
        found = _estimate(replace(job, spec=job.shared), track)
        if not job.smoother or len(track) < FEW_SAMPLES or not _leaves_its_detections(found):
            return found
    return _estimate(job, track)


def _leaves_its_detections(found: TrackEstimate) -> bool:
    """Association has passed each of them. So where the scene's model rejects two in a row, or
    needs the sensor to jump, this target maneuvers harder than the others."""
    outlier, jump = found.result.outlier, found.result.sensor_jump
    return bool((outlier[1:] & outlier[:-1]).any() or jump.any())


def _estimate(job: Job, track: Track) -> TrackEstimate:
    estimator = estimator_for(track.coordinates.channels, job)
    if not job.smoother:
        return Follower(estimator).whole(track)
    return _without_idle_changes(replace(estimator.smooth(track), covariance=job.covariance))


def followed(job: Job, track: Track) -> TrackEstimate:
    """As if its rows had come one by one, with nothing fitted beforehand."""
    return Follower(estimator_for(track.coordinates.channels, job, live=True)).take(track)


def _without_idle_changes(found: TrackEstimate) -> TrackEstimate:
    """A change that lies well inside a stop is the sensor's."""
    if not (legs := found.leg_table):
        return found
    rows = found.rows
    if rows and (kept := legs.without_idle_changes(rows.result)) is not rows.result:
        rows = replace(rows, result=kept)
    done = replace(found, result=legs.without_idle_changes(found.result), rows=rows)
    vars(done).update(columns=found.columns, leg_table=legs)  # Neither depends on the changes.
    return done
