"""The delays between channels in one window of sound, by generalised cross-correlation.

Each cell of time and frequency is whitened (GCC-PHAT), and weighed by how far it is above the noise
and above its own recent past, since an onset comes before its echoes. Each pair's correlation
has several peaks. A *candidate* takes an arrival for each channel, such that all pairs agree.

C. H. Knapp and G. C. Carter, "The Generalized Correlation Method for Estimation of Time Delay",
1976.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from trackkit._base.types import Array

_SHORTEST, _SEGMENT_LAGS = 0.016, 6  # Of a segment: in seconds, and in the longest delay.
_OVERSAMPLING = 4  # Lags in a cycle of the highest frequency.
_PEAKS, _BEAM, CANDIDATES = 5, 24, 6
_AUDIBLE = 8.0  # In standard deviations. The best that noise alone gives a channel is about 5.
_NOISE_MARGIN, _STEADY_WEIGHT = 2.0, 0.05  # The last is that of a cell which is no onset.


class Candidates(NamedTuple):
    """The best first."""

    arrivals: Array  # (candidates, channels) in seconds, with NaN for a channel that hears nothing.
    score: Array


class Correlations:
    """Of every pair of channels. A positive lag means that the second hears the sound later."""

    def __init__(self, spectra: Array, f: Array, reach: Array) -> None:
        """`spectra` (channels, channels, f) are weighted. `reach` has each pair's longest delay."""
        self._spectra, self._f, self.count = spectra, f, len(spectra)
        i, j = np.triu_indices(self.count, 1)
        pairs = spectra[i, j]
        power = (pairs.real**2 + pairs.imag**2).sum(axis=0)
        mass = np.cumsum(power) / (power.sum() + 1e-300)
        self.band = f[np.searchsorted(mass, [0.02, 0.98]).clip(max=len(f) - 1)]
        self.width = max(np.ptp(self.band), 4 * f[1])
        top = min(int(np.searchsorted(mass, 0.995)) + 2, len(f))
        size = fft.next_fast_len(_OVERSAMPLING * top)
        self.step = 1 / (f[1] * size)
        most = min(int((reach.max() + 1 / self.width) / self.step) + 2, size // 2 - 1)
        self.lags = np.arange(-most, most + 1) * self.step
        # Each is in standard deviations of what noise would give.
        pairs = pairs[:, :top] / (np.linalg.norm(pairs, axis=1, keepdims=True) + 1e-30)
        pairs = fft.ifft(pairs, size, norm="forward")
        pairs = np.hstack([pairs[:, -most:], pairs[:, : most + 1]])
        pairs *= np.abs(self.lags) <= reach[i, j, None] + 1 / self.width
        self.curves = np.zeros((self.count, self.count, len(self.lags)), np.complex64)
        self.curves[i, j], self.curves[j, i] = pairs, pairs[:, ::-1].conj()
        self._envelopes = np.abs(self.curves)
        self.reference = int(self._envelopes.max(axis=2).sum(axis=1).argmax())

    @property
    def excess(self) -> float:
        """By how much the usual pair's peak passes that of noise, in standard deviations."""
        peaks = self._envelopes.max(axis=2)[np.triu_indices(self.count, 1)]
        return float(np.median(peaks) - np.sqrt(2 * np.log(2 + np.ptp(self.lags) * self.width)))

    def _at(self, curves: Array, first: Array, second: int, lags: Array) -> Array:
        middle = len(self.lags) // 2
        return np.asarray(
            curves[first, second, (middle + lags).clip(0, 2 * middle)] * (abs(lags) <= middle)
        )

    def candidates(self) -> Candidates | None:
        """By a beam search over the channels. None if fewer than three agree."""
        reference, lobe = self.reference, max(round(1 / (self.width * self.step)), 1)
        order = np.argsort(-self._envelopes[reference].max(axis=1), kind="stable")
        placed, beam, scores = [reference], np.zeros((1, self.count), dtype=int), np.zeros(1)
        for c in order[order != reference]:
            envelope = np.r_[0, self._envelopes[reference, c], 0]
            peaks = np.flatnonzero(envelope == ndimage.maximum_filter1d(envelope, 2 * lobe + 1)) - 1
            peaks = (
                peaks[np.argsort(-envelope[peaks + 1], kind="stable")[:_PEAKS]]
                - len(self.lags) // 2
            )
            beam, scores = beam.repeat(len(peaks), axis=0), scores.repeat(len(peaks))
            beam[:, c] = np.resize(peaks, len(beam))
            scores += self._at(
                self._envelopes, np.array(placed), c, beam[:, [c]] - beam[:, placed]
            ).sum(axis=1)
            best = np.argsort(-scores, kind="stable")[:_BEAM]
            placed, beam, scores = [*placed, c], beam[best], scores[best]
        beam, every, real = beam[:CANDIDATES], np.arange(self.count), self.curves.real
        for c in 2 * placed[1:]:  # From the envelope's peak to the best cycle under it.
            tried = beam[:, c, None] + np.arange(-lobe, lobe + 1)
            sums = self._at(real, every, c, tried[:, :, None] - beam[:, None]).sum(axis=2)
            beam[:, c] = tried[np.arange(len(beam)), sums.argmax(axis=1)]
        pairs = np.stack(
            [self._at(real, every, c, beam[:, [c]] - beam) for c in range(self.count)], axis=1
        )
        heard = np.ones(self.count, dtype=bool)
        while heard.sum() >= min(3, self.count):
            strength = np.where(heard, pairs[0] @ heard * np.sqrt(2 / (heard.sum() - 1)), np.inf)
            if strength.min() > _AUDIBLE:
                score = pairs @ heard @ heard
                best = np.argsort(-score, kind="stable")
                return Candidates(np.where(heard, beam * self.step, np.nan)[best], score[best])
            heard[strength.argmin()] = False
        return None

    def refined(self, arrivals: Array) -> tuple[Array, Array]:
        """Between the lags, by Newton's method; and each one's error, from its phase's scatter."""
        heard = np.flatnonzero(~np.isnan(arrivals))
        inside = slice(*np.searchsorted(self._f, self.band * [0.5, 1.2] + [0, self._f[1]]))
        i, j = np.triu_indices(len(heard), 1)
        spectra = self._spectra[heard[i], heard[j], inside]
        w, ends = np.float32(2 * np.pi) * self._f[inside].astype(np.float32), np.eye(len(heard))
        own, error, pairs = arrivals[heard], np.full(len(arrivals), np.nan), ends[j] - ends[i]
        for _ in range(2):
            phases = own.astype(np.float32)[:, None] * w
            turns = np.cos(phases) + 1j * np.sin(phases)
            aligned = spectra * turns[j] * turns[i].conj()
            bends, slopes = np.maximum(aligned.real @ w**2, 0), aligned.imag * w
            curvature = pairs.T * bends @ pairs
            step = np.linalg.lstsq(curvature, pairs.T @ slopes.sum(axis=1), rcond=1e-6)[0]
            own = own - step.clip(-self.step, self.step)
        # Neighbouring frequencies err alike, so the scatter is that of sums over several.
        edges = np.arange(0, len(w), max(min(len(w) // 24, 64), 1))
        sums = pairs.T @ np.add.reduceat(slopes, edges, axis=1)
        by_phase = np.linalg.norm(sums, axis=1) / (curvature.diagonal() + 1e-300)
        # In a narrow band, the envelope may be too broad to tell one cycle from the next.
        weight = np.abs(spectra).sum(axis=0) + 1e-30
        middle = np.average(w, weights=weight)
        spread = np.sqrt(np.average((w - middle) ** 2, weights=weight)) + self._f[1]
        by_envelope = np.hypot(by_phase * middle, 1 / _AUDIBLE) / spread
        error[heard] = np.where(by_envelope * middle > 1, by_envelope, by_phase)
        (arrivals := arrivals.copy())[heard] = own
        return arrivals, error


def cross_spectra(
    sound: Array, rate: float, longest: float, floor: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Of a window (channels, samples), with their f. `floor` may be the noise's f and power."""
    count, size = (
        sound.shape[1],
        fft.next_fast_len(round(rate * max(_SHORTEST, _SEGMENT_LAGS * longest)), True),
    )
    if count >= 2 * size:
        taper = signal.get_window("hann", size)
        segments = np.lib.stride_tricks.sliding_window_view(sound, size, axis=1)[:, :: size // 2]
    else:
        taper, segments = signal.get_window(("tukey", 0.05), count), sound[:, None]
        size = fft.next_fast_len(count + round(rate * longest) + 1, True)
    spectra = fft.rfft(segments * (taper / np.linalg.norm(taper)).astype(np.float32), size)
    f, power = fft.rfftfreq(size, 1 / rate), spectra.real**2 + spectra.imag**2
    weight = np.ones(power.shape[1:], np.float32)
    if floor:
        smooth = ndimage.uniform_filter1d(power, max(3, len(f) // 128), axis=2)
        noise = np.array([np.interp(f, floor[0], own) for own in floor[1]], np.float32)
        ratio = np.median(smooth / noise[:, None], axis=0)
        weight *= np.maximum(1 - _NOISE_MARGIN / (ratio + 1e-30), 0)
    if len(weight) > 2:
        level = power.mean(axis=0) + 1e-30
        before = signal.lfilter([0, 0.3], [1, -0.7], level, axis=0, zi=level[:1] * (not floor))[0]
        weight *= np.maximum(1 - before / level, 0) ** 2 + _STEADY_WEIGHT
    white = (spectra * (np.sqrt(weight) / np.sqrt(power + 1e-30))).transpose(2, 0, 1)
    cross = (white.conj() @ white.mT).transpose(1, 2, 0).copy()
    cross[np.diag_indices(len(sound))] = cross[:, :, 0] = 0
    return cross, f
