"""From recordings of sound and a table of sensors to a table of arrivals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count, rounded, time_span
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.wav import Sound, WavFile
from trackkit._ingest.selection import seconds_heard
from trackkit._ingest.sensor_layout import read_sensor_table
from trackkit._location.locate import band_of
from trackkit._sensors.geometry import Space
from trackkit._sensors.waves import wave_speed_of

if TYPE_CHECKING:
    from trackkit._location.hearing import Shown

_SELDOM = 0.2  # A channel that hears a smaller share of the events is named.
_FEWEST_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Hearing:
    table: pl.DataFrame  # A row for each event and each sensor that heard it.
    sensors: list[str]
    seconds: float
    rate: int
    band: Array  # The usual one of an event.
    shown: "list[Shown]"
    notes: list[str]

    def facts(self) -> list[tuple[str, str]]:
        low, high = (rounded(float(edge), 2) for edge in self.band)
        sound = f"{time_span(self.seconds)} of sound on {count(len(self.sensors), 'channel')}"
        events = count(self.table["event"].n_unique(), "event")
        return [
            ("Read", f"{sound} at {self.rate:,} Hz"),
            ("Heard", f"{events}, mostly at {low} to {high} Hz"),
        ]


def hear(sounds: Sequence[tuple[str, Sound | WavFile]], options: ReadOptions) -> Hearing:
    """`sounds` has each file's name. Their recorders must have begun at the same moment."""
    from trackkit._location.hearing import Microphones

    places, rate = read_sensor_table(options.sensors, options, []), sounds[0][1].rate
    if len(rates := {sound.rate for _, sound in sounds}) > 1 or rate <= 0:
        raise TrackkitError(f"the files must have one sample rate, not {sorted(rates)} Hz")
    names = _channel_names(sounds)
    used = [k for k, name in enumerate(names) if name in places.names]
    if len(used) < 3:
        raise TrackkitError(
            f"a place needs three microphones, and the table of sensors names {len(used)} of its "
            f"channels, which are {', '.join(names[:12])}"
        )
    notes = [
        f"left out channel {name}, which the table of sensors lacks"
        for name in names
        if name not in places.names
    ]
    names, (tangent, points) = [names[k] for k in used], places.frame()
    high = np.isfinite(places.values[:, 2]).any() and options.height is None
    curvatures = tangent.curvatures if tangent else (0.0, 0.0)
    slowness = 1 / wave_speed_of(options.wave_speed)
    space = Space(2 + int(high), float(options.height or 0), curvatures[0], curvatures[1], slowness)
    frames = max(sound.frames for _, sound in sounds)
    first, stop = np.clip(np.multiply(seconds_heard(options), rate), 0, frames).astype(int).tolist()
    if stop - first < _FEWEST_SAMPLES:
        raise TrackkitError(f"no sound is in the window; it lasts {frames / rate:.1f} s")

    def piece(begin: int, end: int) -> Array:
        """A recorder that has stopped is silent."""
        channels = [own for _, sound in sounds for own in sound.piece(begin, end).T]
        whole = np.zeros((len(used), end - begin), np.float32)
        for row, k in zip(whole, used, strict=True):
            row[: len(channels[k])] = channels[k]
        if not np.isfinite(whole.sum(axis=1)).all():
            raise TrackkitError("its samples are not all finite")
        return whole

    where = points[[places.names.index(name) for name in names]]
    if not np.ptp(where, axis=0).any():
        raise TrackkitError("its microphones are all at one place")
    found = Microphones(where, space, rate, band_of(options.band, rate)).hear(piece, first, stop)
    if not found.start:
        raise TrackkitError(
            "no sound is shared by three of its channels; check that the recordings begin at the "
            "same moment, the sensors' places and --wave-speed, or give --band"
        )
    delay, start = np.array(found.delay), np.array(found.start)
    event, channel = np.nonzero(~np.isnan(delay))
    notes += [
        f"channel {name} hears only {heard:,} of {count(len(start), 'event')}; it may be dead"
        for name, heard in zip(names, np.bincount(channel, minlength=len(names)), strict=True)
        if heard <= math.floor(_SELDOM * len(start))
    ]
    table = {
        "time": start[event].round(6),
        "event": event + 1,
        "sensor": np.array(names)[channel],
        "arrival_time": start[event].round(6) + delay[event, channel],
        "arrival_time_std": np.array(found.std)[event, channel],
    }
    band = np.median(found.band, axis=0)
    return Hearing(
        pl.DataFrame(table), names, (stop - first) / rate, rate, band, found.shown, notes
    )


def _channel_names(sounds: Sequence[tuple[str, Sound | WavFile]]) -> list[str]:
    """Their numbers from 1; or of several files, each one's name, and then `:1` if it has more."""
    counts = [sound.piece(0, 1).shape[1] for _, sound in sounds]
    if len(sounds) == 1:
        return [str(k + 1) for k in range(counts[0])]
    names = [
        Path(name).stem + f":{k + 1}" * (channels > 1)
        for (name, _), channels in zip(sounds, counts, strict=True)
        for k in range(channels)
    ]
    if len(set(names)) < len(names):
        raise TrackkitError("two of the files have the same name, so their sensors would too")
    return names
