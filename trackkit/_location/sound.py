"""From the sound of a pass-by to its Doppler curve.

The strongest falling ridge of the spectrogram gives a first fit. Undoing that fit's Doppler shift
lines up every tone of the source, and all of them are then measured together for the final one.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._location.curve import CARRIER, RANGE, SPEED, Pass, Physics, fit_pass, no_pass
from trackkit.kernels import kernel

# A close, fast pass needs short frames, and a slow one long frames. The best fit decides.
_FRAMES = (0.04, 0.1, 0.3, 1.0, 3.0)
_FEWEST_FRAMES, _MOST_FRAMES = 24, 3000
# A peak counts at this many times the noise floor, which noise alone reaches once in 4000 bins.
_CLEAR = 12.0


@dataclass(frozen=True)
class Spectrogram:
    """Power (frames, bins) over the noise floor, and the bins that hold a steady hum."""

    t: Array
    f: Array
    power: Array
    hum: Array
    frame: float

    def without_hum(self) -> Array:
        return np.where(self.hum, np.minimum(self.power, 1.0), self.power)

    def emitted(self, shift: Array) -> Array:
        """The mean log spectrum once each frame's Doppler factor is undone."""
        frames = zip(shift, np.log1p(self.without_hum()), strict=True)
        return np.mean([np.interp(self.f * k, self.f, row, 0, 0) for k, row in frames], axis=0)

    def peaks(self, near: Array) -> tuple[Array, Array]:
        """The frequency and power of the peak by each frame's bin `near`; power 0 if unclear."""
        frames = np.arange(len(self.t))[:, None]
        around = np.clip(near[:, None] + np.arange(-2, 3), 1, len(self.f) - 2)
        top = around[frames[:, 0], self.power[frames, around].argmax(axis=1)]
        left, middle, right = np.log(self.power[frames, top[:, None] + np.arange(-1, 2)] + 1e-300).T
        clear = (middle > np.maximum(np.maximum(left, right), np.log(_CLEAR))) & ~self.hum[top]
        offset = (left - right) / np.where(clear, 2 * (left - 2 * middle + right), np.inf)
        return self.f[top] + offset * (self.f[1] - self.f[0]), np.where(clear, np.exp(middle), 0.0)


@dataclass(frozen=True)
class Heard:
    """A pass, the curve that it was fitted to, and the spectrogram that gave the curve."""

    found: Pass
    t: Array
    frequency: Array
    spectrogram: Spectrogram


def spectrogram_of(
    sound: Array, rate: float, frame: float, band: tuple[float, float]
) -> Spectrogram:
    size = 2 * round(frame * rate / 2)
    hop, f = max(size // 2, len(sound) // _MOST_FRAMES), np.fft.rfftfreq(2 * size, 1 / rate)
    window, power = signal.get_window("hann", size).astype(np.float32), np.float32(1e-30)
    for channel in sound.T:  # Powers are added, since the waves themselves could cancel.
        frames = np.lib.stride_tricks.sliding_window_view(channel, size)[::hop]
        power = power + np.abs(np.fft.rfft(frames * window, 2 * size)) ** 2
    # The floor varies with frequency, and with time as the source's own noise swells. It is kept
    # above the window's side lobes, for a recording that has no noise.
    floor = ndimage.percentile_filter(np.median(power, axis=0), 35, 101, mode="mirror")
    floor = np.log(np.maximum(floor, 1e-5 * np.max(power)), dtype=float)
    ratio = power / np.exp(ndimage.uniform_filter(floor, 31))
    ratio /= np.maximum(np.median(ratio, axis=1, keepdims=True), 1.0)
    # A hum is always there, and is more than what leaks from a louder tone nearby.
    always, often = np.quantile(ratio, [0.08, 0.8], axis=0)
    hum = ndimage.binary_dilation(always > np.maximum(0.02 * ndimage.maximum_filter(often, 15), 3))
    inside = (f >= max(band[0], 3 / frame)) & (f <= band[1])
    t = (np.arange(len(ratio)) * hop + size / 2) / rate
    return Spectrogram(t, f[inside], ratio[:, inside], hum[inside], frame)


def _less_hum(sound: Array, rate: float) -> Array:
    """The sound less its loudest steady sinusoids, which would pull on tones that pass by them."""
    if len(sound) < 100 * _FEWEST_FRAMES:
        return sound
    picture = spectrogram_of(sound, rate, min(len(sound) / rate / 12, 3.0), (0, np.inf))
    level = np.where(picture.hum, np.median(picture.power, axis=0), 0.0)
    lines = signal.find_peaks(level, distance=4)[0]
    if not len(lines):
        return sound
    window, t = signal.get_window("hann", len(sound)), np.arange(len(sound)) / rate
    f, step = np.fft.rfftfreq(len(sound), 1 / rate), picture.f[1] - picture.f[0]
    power = (np.abs(np.fft.rfft(sound.T * window)) ** 2).sum(axis=0)
    for line in picture.f[lines[np.argsort(-level[lines])][:12]]:
        first, last = np.searchsorted(f[:-1], [line - step, line + step])
        top = first + int(power[first:last].argmax())
        left, middle, right = np.sqrt(power[top - 1 : top + 2])
        offset = 2 * (right - left) / (left + 2 * middle + right)  # Exact for this window.
        wave = np.exp(2j * np.pi * (f[top] + offset * f[1]) * t)
        amplitudes = 2 * (wave.conj() * window) @ sound / window.sum()
        sound = sound - np.outer(wave, amplitudes).real.astype(np.float32)
    return sound


def hear_pass(sound: Array, rate: float, physics: Physics, band: tuple[float, float]) -> Heard:
    """The pass in `sound` (samples, channels), from its tones within `band`."""
    results, problem = [], no_pass("no tone falls in pitch; a band around it may help")
    sound = _less_hum(sound, rate)
    for frame in _FRAMES:
        if 16 <= frame * rate <= 2 * len(sound) / (_FEWEST_FRAMES + 1):
            picture = spectrogram_of(sound, rate, frame, band)
            if len(picture.f) > 8:
                with suppress(TrackkitError):
                    results.append(_follow(picture, physics))
    if not results:
        raise problem

    def sharpness(heard: Heard) -> float:
        """How well a fit lines up the tones. A ridge that slid between harmonics does not."""
        p, pictures = heard.found.p, (each.spectrogram for each in results)
        spectra = (s.emitted(physics.frequency(p, s.t) / p[CARRIER]) for s in pictures)
        return sum(float(spectrum.var()) for spectrum in spectra)

    scores = list(map(sharpness, results))
    results = [heard for heard, s in zip(results, scores, strict=True) if s >= 0.98 * max(scores)]
    return min(results, key=lambda heard: heard.found.std[RANGE] / heard.found.p[RANGE])


def _first_fit(picture: Spectrogram, physics: Physics) -> Pass:
    """The fit to the strongest ridge that makes a pass. A low tone may move too little for that."""
    reward, ridge = np.log1p(picture.without_hum()), np.empty(len(picture.t), dtype=np.int64)
    drops = np.clip(0.03 * picture.f / (picture.f[1] - picture.f[0]), 3, 30).astype(np.int64)
    for _ in range(4):
        _best_ridge(reward.copy(), drops, np.zeros(reward.shape, dtype=np.int8), ridge)
        frequency, power = picture.peaks(ridge)
        if np.count_nonzero(clear := power > 0) >= max(_FEWEST_FRAMES / 2, len(power) / 10):
            with suppress(TrackkitError):
                return fit_pass(picture.t[clear], frequency[clear], physics, _weight(power[clear]))
        reward[:, : int(np.median(ridge)) + 5] = 0.0
    raise no_pass("no tone stands out")


def _follow(picture: Spectrogram, physics: Physics) -> Heard:
    unpitched = replace(physics, carrier=None)
    found = _first_fit(picture, unpitched)
    followed = float(found.p[CARRIER])
    for last in (False, True):
        shift = physics.frequency(found.p, picture.t) / found.p[CARRIER]
        # A frame's peak lags the bend of the curve, by the fourth moment of the Hann window.
        sides = physics.frequency(found.p, picture.t + [[-picture.frame / 4], [picture.frame / 4]])
        blur = 1 + 0.21 * (sides.sum(axis=0) / found.p[CARRIER] - 2 * shift) / shift
        tones, pitches = _tones(picture, shift, followed), {}
        total, weights = np.zeros((2, len(shift)))
        for tone in tones:
            frequency, power = picture.peaks(np.searchsorted(picture.f, tone * shift))
            if (weight := _weight(power) * tone**2).any():
                # Each tone's own pitch is measured, so it need not be an exact harmonic.
                pitches[tone] = np.average(frequency / blur / shift, weights=weight)
                total, weights = total + weight * frequency / blur / pitches[tone], weights + weight
        if followed not in pitches:
            raise no_pass("no tone follows the fit")
        pitch = _reported(list(pitches.values()), picture.f[1] - picture.f[0], physics.carrier)
        t, curve = picture.t[weights > 0], pitch * total[weights > 0] / weights[weights > 0]
        found = fit_pass(t, curve, physics if last else unpitched, weights[weights > 0])
    # What the correction leaves of the blur grows as the frame nears the length of the pass.
    blurred = 0.03 * (picture.frame * found.p[SPEED] / found.p[RANGE]) ** 2
    found.std[RANGE] = np.hypot(found.std[RANGE], blurred * found.p[RANGE])
    return Heard(found, t, curve, picture)


def _weight(power: Array) -> Array:
    """A peak's precision grows with its power, until the frame's length limits it instead."""
    return power / (1 + power / 300)


def _tones(picture: Spectrogram, shift: Array, followed: float) -> list[float]:
    """The emitted tones, starting with the one that was followed."""
    steady = picture.emitted(shift)
    lobes = ndimage.maximum_filter(steady, 41) - np.log(100)  # What leaks from a louder tone.
    bins = signal.find_peaks(steady, height=lobes, prominence=0.5, distance=4)[0]
    bins, step = bins[np.argsort(-steady[bins])][:12], picture.f[1] - picture.f[0]
    return [followed] + [float(f) for f in picture.f[bins] if abs(f - followed) > 3 * step]


def _reported(pitches: list[float], step: float, known: float | None) -> float:
    """The fundamental of which most tones are harmonics, or the tone nearest to a `known` one."""
    trials = [pitches[0] / k for k in range(1, 13) if k == 1 or pitches[0] / k > 3 * step]
    fitting = [sum(abs(p - f * round(p / f)) < step / 3 for p in pitches) for f in trials]
    # A finer comb catches more tones by chance, and has to make up for that.
    chance = [len(pitches) * step / f + 0.3 * k for k, f in enumerate(trials)]
    fundamental = trials[int(np.argmax(np.subtract(fitting, chance)))]
    if known is None:
        return fundamental
    return min([fundamental, *pitches], key=lambda pitch: abs(pitch - known))


@kernel
def _best_ridge(reward: Array, drops: Array, moves: Array, ridge: Array) -> None:
    """The path with the most reward that rises at most a bin a frame, and falls at most `drops`."""
    frames, bins = reward.shape
    for k in range(1, frames):
        for j in range(bins):
            best = -np.inf
            for move in range(-1 if j else 0, min(drops[j], bins - 1 - j) + 1):
                score = reward[k - 1, j + move] - (0.6 if move < 0 else 0.08 * move)
                if score > best:
                    best, moves[k, j] = score, move
            reward[k, j] += best
    ridge[-1] = 0
    for j in range(bins):
        ridge[-1] = j if reward[-1, j] > reward[-1, ridge[-1]] else ridge[-1]
    for k in range(frames - 1, 0, -1):
        ridge[k - 1] = ridge[k] + moves[k, ridge[k]]
