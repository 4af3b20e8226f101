"""A record from the arrays or the data frame that a caller holds."""

from collections.abc import Sequence

import numpy as np

from trackkit._base.checks import floats, shape_text
from trackkit._base.errors import TrackkitError, notify
from trackkit._base.samples import Samples, as_times, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._formats.angles import Unwinder, periods_of
from trackkit._formats.names import space_of, with_role


def as_samples(
    z: ArrayLike, t: ArrayLike = None, m: int | None = None, name: str = "z", sort: bool = False
) -> Samples:
    """Check a record. `m` is the number of components that the model expects, if there is one."""
    names: list[str] = []
    if is_labelled(z):
        from trackkit._formats.frames import split_times

        z, t, names = split_times(z, t, m)
    z = floats(z, name)
    given = z.shape
    if z.ndim == 1:
        z = z.reshape(len(z), m if m and not len(z) else 1)
    if z.ndim != 2 or z.shape[1] != (m or z.shape[1] or 1):
        rule = f"(N, {m}) to match H" if m else "(N, m) or (N,)"
        raise TrackkitError(f"{name} must have shape {rule}, got {given}")
    if np.isinf(z).any():
        k = np.isinf(z).any(axis=1).argmax()
        raise TrackkitError(f"{name} is infinite at sample {k}; use NaN for a missing value")

    t = np.arange(len(z), dtype=float) if t is None else as_times(t)
    if t.shape != (len(z),):
        raise TrackkitError(
            f"t must hold {len(z)} times, one per sample, got {shape_text(t.shape)}"
        )
    seconds = seconds_since(t, t[:1])
    if not np.isfinite(seconds).all():
        raise TrackkitError(f"t is missing at sample {np.isfinite(seconds).argmin()}")
    if sort:
        order = np.argsort(seconds, kind="stable")
        z, t, seconds = z[order], t[order], seconds[order]
    if (backwards := seconds[1:] < seconds[:-1]).any():
        k = backwards.argmax() + 1
        raise TrackkitError(f"t goes back at sample {k}, from {t[k - 1]} to {t[k]}; sort by time")
    if len(names) == z.shape[1] and not with_role("latitude", names):
        z = Unwinder().unwind(z, periods_of(names, z))
    return Samples(z, t, seconds, compass_for(names, z), space=space_of(names))


def is_labelled(data: object) -> bool:
    """Whether this is a data frame, or a pandas series with its index."""
    return hasattr(data, "columns") or hasattr(data, "iloc")


def compass_for(names: Sequence[str], z: Array) -> Array | None:
    """The map from the first two of these columns to east and north, if it is not the identity."""
    pair = list(names[:2])
    if (north := with_role("latitude", pair)) and len({*north, *with_role("longitude", pair)}) == 2:
        notify(
            "latitude and longitude are taken as plain numbers here; for metres, speed and course, "
            "use trackkit.read(frame).smooth() or .track()"
        )
        latitudes = z[:, pair.index(north[0])]
        middle = np.median(latitudes[~np.isnan(latitudes)]) if np.isfinite(latitudes).any() else 0.0
        scales = np.diag([abs(np.cos(np.radians(middle))), 1.0])
        return scales[:, ::-1] if north[0] == pair[0] else scales
    if with_role("y", pair[:1]) and with_role("x", pair[1:]):
        return np.eye(2)[::-1]
    return None
