"""The events in a piece of sound: stretches that several channels hear above their noise."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal, stats

from trackkit._base.types import Array

_FRAME = 0.012  # In seconds, as the next are.
LONGEST = 0.3  # Of an event's window, beyond the sound's time across the array.
_TAIL, _FAINTER = (
    0.3,
    0.1,
)  # A sound so soon after another, with this share of its power, is its echo.
_ONSET = 0.1  # The share of its peak power at which an event begins.
_BANDS = 16
_CHANCE, _LEAST_RISE = 1e-6, 2.5  # That noise alone passes the threshold; and the lowest threshold.
_QUORUM = 3  # Channels.


class Listening(NamedTuple):
    windows: list[tuple[int, int]]  # In samples.
    quiet: Array  # For each frame of `hop` samples, whether no event or echo is in it.
    hop: int
    f: Array
    floor: Array  # (channels, f): the noise's power, for a window whose squares sum to 1.


def listen(sound: Array, rate: float, transit: float, band: tuple[float, float]) -> Listening:
    """`sound` is (channels, samples), and `transit` the seconds that it takes across the array."""
    size = min(1 << max(round(np.log2(_FRAME * rate)), 5), sound.shape[1] // 2 * 2)
    hop, f, taper = size // 2, fft.rfftfreq(size, 1 / rate), signal.get_window("hann", size)
    taper = (taper / np.linalg.norm(taper)).astype(np.float32)
    low = int(np.clip(np.searchsorted(f, band[0]) - 1, 1, len(f) - 2))
    high = int(np.clip(np.searchsorted(f, band[1]) + 1, low + 1, len(f)))
    edges = np.unique(np.round(np.linspace(low**0.5, high**0.5, _BANDS + 1) ** 2).astype(int))
    freedom = 2.2 * np.diff(edges)  # Of a band's power over three frames.
    threshold = np.maximum(
        stats.chi2.isf(_CHANCE, freedom) / stats.chi2.median(freedom), _LEAST_RISE
    )
    levels, floors, energy = [], [], 0.0
    for channel in sound:
        spectra = fft.rfft(np.lib.stride_tricks.sliding_window_view(channel, size)[::hop] * taper)
        power = spectra.real**2 + spectra.imag**2
        least = 1e-9 * power.max() + 1e-30
        floors.append(np.median(power[:: len(power) // 200 + 1], axis=0) / np.log(2) + least)
        bands = np.add.reduceat(power[:, :high], edges[:-1], axis=1)
        bands = ndimage.uniform_filter1d(bands, 3, axis=0)
        ratio = bands / (np.median(bands[:: len(bands) // 400 + 1], axis=0) + least)
        levels.append((ratio / threshold).max(axis=1))
        energy = energy + np.maximum(ratio - threshold, 0) @ np.diff(edges)
    across, loud = int(transit * rate / hop) + 1, np.array(levels) > 1
    hearers = ndimage.maximum_filter1d(loud, 2 * across + 1, axis=1).sum(axis=0)
    active = loud.any(axis=0) & (hearers >= min(_QUORUM, len(sound)))
    span, tail = across + int(LONGEST * rate / hop), int(_TAIL * rate / hop)
    frames = _windows(np.where(active, energy, 0.0), span, across, tail)
    windows = [(max(first - 2, 0) * hop, (stop + 3) * hop) for first, stop in frames]
    return Listening(windows, ~active, hop, f, np.array(floors))


def _windows(energy: Array, span: int, across: int, tail: int) -> list[tuple[int, int]]:
    """In frames. A long sound is cut into several."""
    active, found, free, end, last_peak = np.flatnonzero(energy), [], 0, -np.inf, 0.0
    while (k := np.searchsorted(active, free)) < len(active):
        first = active[k]
        peak = energy[first : first + span].max()
        echo = first - end < tail and peak < _FAINTER * last_peak
        onset = first + int(np.argmax(energy[first : first + span] >= _ONSET * peak))
        # A distant channel may be the loudest, so the start goes back by the time across the array.
        first = first if echo else active[np.searchsorted(active, max(onset - across, first))]
        free = first + span if echo else onset + span
        end, last_peak = active[np.searchsorted(active, free) - 1] + 1, energy[first:free].max()
        found += [(int(first), int(end))] * (not echo)
    return found
