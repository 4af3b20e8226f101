"""Tracking many records at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.kalman import Filter
from trackkit._filter.result import Result
from trackkit._filter.tape import Tape, inputs_for
from trackkit._formats.arrays import as_samples
from trackkit._models.fitted import unwatched
from trackkit._models.linear import LinearModel, check_length
from trackkit._monitoring.choice import DEFAULT_MONITOR
from trackkit._monitoring.contract import Monitor
from trackkit._parallel import threads as pool
from trackkit._parallel.threads import Map, thread_count
from trackkit._sensors.faults import Faults
from trackkit._tracking.record import track


def track_many(
    z: Sequence[ArrayLike] | Array,
    t: ArrayLike = None,
    *,
    model: LinearModel | str | None = None,
    monitor: Monitor | str | None = DEFAULT_MONITOR,
    threads: int | None = None,
    **options: Any,
) -> list[Result]:
    """`track` for each record of `z`, on a thread for each core. `options` are those of `track`.

    `t` is one set of times for all, or a set for each. The plain filter on an array
    (tracks, N, m) with shared times has next to no cost per track.

    Examples
    --------
    >>> from trackkit import local_level
    >>> results = track_many([[1, 3], [2, 6, 7]], model=local_level(), monitor=None)
    >>> [result.x[-1].item() for result in results]
    [2.0, 5.0]
    """
    threads = checks.whole(thread_count() if threads is None else threads, "threads")
    shared = t is None or not len(t) or np.ndim(next(iter(t))) == 0
    if not shared and len(t) != len(z):
        raise TrackkitError(f"t must hold times for each of the {len(z)} tracks, got {len(t)}")

    def one(i: int) -> Result:
        try:
            return track(z[i], t if shared else t[i], model=model, monitor=monitor, **options)
        except TrackkitError as error:
            raise type(error)(f"track {i}: {error}") from None

    with pool.threads(len(z), threads) as each:
        block = isinstance(z, np.ndarray) and z.dtype != object and z.size and shared
        plain = monitor is None and options.keys() <= {"x0", "P0"}
        if block and plain and isinstance(model, LinearModel) and model.sensor.faults == Faults():
            return _filter_block(
                checks.floats(z, "z"), t, unwatched(model), each, threads, **options
            )
        return list(each(one, range(len(z))))


def _filter_block(
    z: Array,
    t: ArrayLike,
    model: LinearModel,
    each: Map,
    threads: int,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
) -> list[Result]:
    """The plain filter, with F and Q made once and each track written straight to its result."""
    samples, prior = as_samples(z[0], t, model.m), model.motion.prior(x0, P0)
    if np.isinf(z).any():
        raise TrackkitError("z is infinite somewhere; use NaN for a missing value")
    count, N, n = len(z), len(samples.z), model.n
    check_length(model, N)
    z, run = z.reshape(count, N, model.m), Filter(model)
    inputs = inputs_for(model, samples.seconds, z[0])
    x, P, score = (np.empty((count, N + 1, *shape)) for shape in ((n,), (n, n), (3,)))
    x[:, 0], P[:, 0], rows = prior.x, prior.P, slice(1, N + 1)

    def share(first: int) -> None:
        scratch = Tape.blank(N + 1, n, model.m)
        scratch.begin(prior)
        for i in range(count * first // threads, count * (first + 1) // threads):
            tape = scratch._replace(x=x[i], P=P[i], score=score[i])
            run(inputs._replace(z=z[i]), 0, tape, 1, N + 1, 0)
            if prior.B is not None:
                tape.widen_unknown(rows, P[i, rows])

    list(each(share, range(threads)))
    tracks = zip(z, x[:, rows], P[:, rows], score[:, rows], np.zeros((count, N), bool), strict=True)
    return [
        Result(t=samples.t, z=z, x=x, P=P, model=model, outlier=no, stale=no, _score=score)
        for z, x, P, score, no in tracks
    ]
