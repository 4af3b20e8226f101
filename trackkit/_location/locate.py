"""`locate` and `locate_sound`, and what they return."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.samples import elapsed, later
from trackkit._base.types import Array, ArrayLike
from trackkit._formats.arrays import as_samples
from trackkit._sensors.waves import wave_speed_of

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

    from trackkit._location.curve import Pass, Physics
    from trackkit._location.sound import Spectrogram


@dataclass(frozen=True, eq=False, kw_only=True)
class Location:
    """A closest approach in SI units, with standard errors. The side of the pass is unknowable.

    Attributes
    ----------
    time : float or datetime64
        When the source was closest, as seconds or a date like the times given.
    range, speed, carrier : float
        How close it came, how fast it went, and the frequency that it emitted. A normalised curve
        gives its time and range in the unit of its own axis, and NaN for what it cannot tell.
    t, frequency, fitted, outlier : (N,)
        The curve in time order, the fit to it, and the points that were ignored as outliers.
    notes : tuple of str
        Reasons for caution.
    """

    time: Any
    time_std: float
    range: float
    range_std: float
    speed: float
    speed_std: float
    carrier: float
    carrier_std: float
    notes: tuple[str, ...]
    t: Array = field(repr=False)
    frequency: Array = field(repr=False)
    fitted: Array = field(repr=False)
    outlier: Array = field(repr=False)
    _smooth: tuple[Array, Array] = field(repr=False)
    _spectrogram: "Spectrogram | None" = field(repr=False)

    def to_frame(self) -> "pl.DataFrame":
        """A polars table of the curve and the fit."""
        from trackkit._formats.building import frame_of

        curve = {"time": self.t, "frequency": self.frequency, "fitted": self.fitted}
        return frame_of(curve, {"residual": self.frequency - self.fitted, "outlier": self.outlier})

    def plot(self, title: str = "") -> "Figure":
        """A matplotlib figure of the curve or the spectrogram, the fit and the residuals."""
        from trackkit._plots.passes import plot_location

        return plot_location(self, self._smooth, self._spectrogram, title)


def locate(
    frequency: ArrayLike,
    t: ArrayLike,
    *,
    wave_speed: float | str,
    speed: float | None = None,
    carrier: float | None = None,
    model: str | None = None,
) -> Location:
    """The closest approach of a source that passes straight and steadily.

    A curve that does not fix one raises `TrackkitError`, which says why.

    Parameters
    ----------
    frequency : (N,)
        What was received, in hertz. With a `carrier`, it may be the shift from that instead.
    t : (N,)
        Seconds or datetimes, in any order.
    wave_speed : float or {"light", "air", "water"}
        In m/s. For a radar's echo, give half of it.
    speed, carrier : float, optional
        The source's speed or emitted frequency, if known.
    model : {"radio", "acoustic"}, optional
        "acoustic" is exact for a source that moves through the medium, and the default below
        1e6 m/s. "radio" is of first order, and exact for a receiver that moves instead.

    Examples
    --------
    >>> t = np.linspace(0, 10, 101)
    >>> f = 1e9 * (1 - 200 / 299_792_458 * (t - 4) / np.hypot(t - 4, 300 / 200))
    >>> found = locate(f, t, wave_speed="light")
    >>> round(found.time, 3), round(found.range), round(found.speed)
    (4.0, 300, 200)
    """
    from trackkit._location.curve import fit_pass

    physics = _physics(wave_speed, speed, carrier, model)
    samples = as_samples(frequency, t, 1, "frequency", sort=True)
    seen = ~np.isnan(samples.z[:, 0])
    f, t, seconds = samples.z[seen, 0], samples.t[seen], samples.seconds[seen]
    if len(f) and carrier and abs(np.median(f)) < carrier / 2:
        f = f + carrier
    if len(f) and np.quantile(f, 0.1) <= 0:
        raise TrackkitError(
            "the frequencies are not all positive; if they are shifts, give the carrier"
        )
    return _location(fit_pass(seconds - seconds[:1], f, physics), physics, t, f, None)


def locate_sound(
    sound: ArrayLike,
    rate: float,
    *,
    wave_speed: float | str = "air",
    band: tuple[float, float] | None = None,
    speed: float | None = None,
    carrier: float | None = None,
    model: str | None = None,
    window: tuple[float, float] = (0.0, math.inf),
) -> Location:
    """`locate`, from the tones in a recording (N,) or (N, channels) of `rate` samples a second.

    `band` limits the search to those frequencies, and `window` to those seconds. The
    carrier reported is the fundamental.
    """
    from trackkit._location.curve import TIME
    from trackkit._location.sound import hear_pass

    physics, wave = _physics(wave_speed, speed, carrier, model), np.asarray(sound, dtype=np.float32)
    if wave.ndim not in (1, 2) or not wave.size or not np.isfinite(wave).all():
        raise TrackkitError(
            f"sound must be finite, of shape (N,) or (N, channels); got {wave.shape}"
        )
    low, high = band_of(band, rate)
    first, last = np.clip(np.multiply(window, rate), 0, len(wave)).astype(int).tolist()
    if first >= last:
        raise TrackkitError(f"no sound is in the window; it lasts {len(wave) / rate:.1f} s")
    wave = wave.reshape(len(wave), -1)[first:last]
    wave = (wave - wave.mean(axis=0)) / (np.abs(wave).max() or 1)
    heard = hear_pass(wave, rate, physics, (low, high))
    heard.found.p[TIME] -= heard.t[0]
    picture = replace(heard.spectrogram, t=heard.spectrogram.t + first / rate)
    return _location(heard.found, physics, heard.t + first / rate, heard.frequency, picture)


def band_of(band: ArrayLike, rate: float) -> tuple[float, float]:
    low, high = (0.0, math.inf) if band is None else checks.vector(band, "band", 2)
    if not 0 <= low < min(high, checks.positive(rate, "rate") / 2):
        raise TrackkitError(f"band must be LOW, HIGH with LOW below both HIGH and {rate / 2:g} Hz")
    return float(low), float(high)


def locate_normalised(z: Array, t: Array, speed: float | None) -> Location | None:
    """From a curve that goes between −1 and 1, along a path or a line array. None if it does not.

    With a `speed`, the axis is time.
    """
    from trackkit._location.normalised import doppler, noise_in, refined_fix

    samples = as_samples(z, t, 1, "frequency", sort=True)
    seen = ~np.isnan(samples.z[:, 0])
    z, t, s = samples.z[seen, 0], samples.t[seen], samples.seconds[seen]
    if len(z) < 8 or s[0] == s[-1]:
        return None
    spacing, half = (s[-1] - s[0]) / (len(s) - 1), len(s) // 2
    s, sign = s - s[0] + spacing, 1.0 if z[half:].mean() > z[:half].mean() else -1.0
    grid = spacing * np.arange(1, len(s) + 1)
    if (fix := refined_fix(s, sign * z, np.interp(grid, s, sign * z), spacing)) is None:
        return None
    fitted = sign * doppler(fix.x, s)[0]
    scatter = 1.483 * np.median(np.abs(z - fitted))
    if fix.std is None or not scatter < 1.3 * noise_in(z) + 0.01:
        return None
    scale = 1.0 if speed is None else checks.positive(speed, "speed")
    note = "the curve is taken as normalised"
    return Location(
        time=_moment(t, -fix.x[0] - spacing),
        time_std=float(fix.std[0]),
        range=float(fix.x[1] * scale),
        range_std=float(fix.std[1] * scale),
        speed=speed or math.nan,
        speed_std=0.0 if speed else math.nan,
        carrier=math.nan,
        carrier_std=math.nan,
        notes=(note if speed else f"{note}, and the range is in the unit of its axis",),
        t=t,
        frequency=z,
        fitted=fitted,
        outlier=np.abs(z - fitted) > 5 * scatter + 1e-6,
        _smooth=(t, fitted),
        _spectrogram=None,
    )


def _moment(t: Array, seconds: float) -> Any:
    """The time `seconds` after `t[0]`: a date, or a plain float."""
    moment = later(t[0], seconds)
    return moment if t.dtype.kind == "M" else float(moment)


def _physics(
    wave: float | str, speed: float | None, carrier: float | None, model: str | None
) -> "Physics":
    from trackkit._location.curve import Physics

    c = wave_speed_of(wave)
    if model not in (None, "radio", "acoustic"):
        raise unknown("model", model, ("radio", "acoustic"))
    if speed is not None and checks.positive(speed, "speed") >= c:
        raise TrackkitError(f"speed must be below the wave speed of {c:g} m/s, got {speed:g}")
    if carrier is not None:
        checks.positive(carrier, "carrier")
    return Physics(c, model == "acoustic" if model else c < 1e6, speed, carrier)


def _location(
    found: "Pass", physics: "Physics", t: Array, f: Array, picture: "Spectrogram | None"
) -> Location:
    """The result, from a pass whose time is counted from `t[0]`."""
    seconds = elapsed(t)
    (time, distance, speed, carrier), std, notes = found.p.tolist(), found.std.tolist(), []
    if min(time, seconds[-1] - time) < distance / speed:
        notes.append("only part of the pass was recorded, so the range and speed are less certain")
    grid = np.linspace(0, seconds[-1], 500)
    return Location(
        time=_moment(t, time),
        time_std=std[0],
        range=distance,
        range_std=std[1],
        speed=speed,
        speed_std=std[2],
        carrier=carrier,
        carrier_std=std[3],
        notes=tuple(notes),
        t=t,
        frequency=f,
        fitted=physics.frequency(found.p, seconds),
        outlier=found.outlier,
        _smooth=(later(t[0], grid), physics.frequency(found.p, grid)),
        _spectrogram=picture,
    )
