"""Doing the same work on each track of a recording, on threads or processes where that pays."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

from trackkit._base.errors import PluginError, TrackkitError
from trackkit._fitting.spec import FitOptions
from trackkit._ingest.track import Track
from trackkit._models.fitted import FittedModel
from trackkit._parallel.limits import blas_limited
from trackkit._parallel.processes import Progress, ordered_map
from trackkit._parallel.threads import threads
from trackkit._plugins.registry import is_built_in
from trackkit._recordings.job import Job
from trackkit._results.provenance import Skipped, report_skipped

Outcome = TypeVar("Outcome")

# The samples from which a track is worth a thread. Shorter ones are mostly Python's work.
_LONG_TO_SMOOTH, _LONG_TO_TRACK = 600, 5000


def gains_from_threads(job: Job, tracks: Sequence[Track]) -> bool:
    """Never with another package's code, which may count on running in one thread."""
    parts = [part for part in (job.monitor, job.smoother) if part]
    own_model = isinstance(job.spec, FitOptions | FittedModel)
    if not (own_model and all(is_built_in(type(part).__module__) for part in parts)):
        return False
    long = _LONG_TO_SMOOTH if job.smoother or job.blend else _LONG_TO_TRACK
    return sum(map(len, tracks)) >= long * len(tracks)


def for_each(
    tracks: Sequence[Track],
    work: Callable[[Track], Outcome],
    executor: Executor | None = None,
    progress: Progress | None = None,
    threaded: bool = False,
) -> tuple[list[Outcome], Skipped]:
    """What `work` gives for each track, and the tracks for which it could give nothing."""
    outcomes, attempt, progress = [], partial(_attempt, work), progress or (lambda _: None)
    with threads(len(tracks) if threaded and not executor else 1) as each:
        found = ordered_map(attempt, tracks, executor) if executor else each(attempt, tracks)
        for outcome in found:
            outcomes.append(outcome)
            progress(1)
    done = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    skipped = [(t.id, why) for t, why in zip(tracks, outcomes, strict=True) if isinstance(why, str)]
    report_skipped(skipped, len(tracks))
    return done, skipped


def _attempt(work: Callable[[Track], Outcome], track: Track) -> Outcome | str:
    try:
        with blas_limited():
            return work(track)
    except PluginError:
        raise
    except TrackkitError as error:
        return str(error)
