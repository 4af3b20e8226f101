"""Delays and directions in simulated rooms beside pyroomacoustics, and a long recording."""

import tempfile
import warnings
import wave
from pathlib import Path

import numpy as np
import polars as pl
import pyroomacoustics as pra
from scipy import signal

import trackkit as tk
from benchmarks.common import report
from benchmarks.files import run

RATE, SOUND, ROOMS = 16_000, 343.0, 40


def sensors_at(places):
    return pl.DataFrame({"sensor": range(1, len(places) + 1), "x": places[:, 0], "y": places[:, 1]})


def write(path, pieces, channels, rate):
    with wave.open(str(path), "wb") as file:
        file.setparams((channels, 2, rate, 0, "NONE", ""))
        for piece in pieces:
            file.writeframesraw(piece.astype("<i2").tobytes())


def room(seed, small):
    """A burst of coloured noise, with 0.2 to 0.7 s of reverberation and noise 5 to 30 dB below."""
    rng = np.random.default_rng(seed)
    size, angles = rng.uniform([6, 5, 2.6], [11, 8, 4]), np.arange(6) * np.pi / 3
    spread = 0.06 if small else 0.42 * size[:2]
    places = size[:2] / 2 + spread * np.c_[np.cos(angles), np.sin(angles)]
    way, far = rng.uniform(0, 2 * np.pi), rng.uniform(1.2, 2.2) if small else rng.uniform(0, 2)
    source = size[:2] / 2 + far * np.array([np.cos(way), np.sin(way)])
    absorption, order = pra.inverse_sabine(rng.uniform(0.2, 0.7), size)
    box = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 20))
    burst = signal.lfilter([1], [1, -rng.uniform(0, 0.95)], rng.normal(size=rng.integers(80, 4000)))
    box.add_source([*source, 1.3], signal=burst)
    box.add_microphone_array(np.c_[places, np.full(6, 1.3)].T)
    box.simulate()
    heard = np.pad(box.mic_array.signals, ((0, 0), (RATE // 2, 2 * RATE)))[:, : 2 * RATE]
    loudest = np.sqrt(signal.convolve(heard[0] ** 2, np.ones(800) / 800).max())
    heard += rng.normal(0, loudest * 10 ** -rng.uniform(0.25, 1.5), heard.shape)
    return (
        places,
        source,
        heard / np.abs(heard).max(),
        slice(RATE // 2, RATE // 2 + len(burst) + 1024),
    )


def ours(folder, places, heard):
    write(folder / "room.wav", [30_000 * heard.T], len(places), RATE)
    return tk.read(folder / "room.wav", sensors=sensors_at(places))


def delay_errors(folder, seed):
    """Of each channel against the first, in metres. The peer is told where the burst is."""
    places, source, heard, burst = room(seed, small=False)
    true = np.linalg.norm(places - source, axis=1)
    theirs = [SOUND * pra.experimental.tdoa(x[burst], heard[0, burst], 8, RATE) for x in heard]
    found = np.full(6, np.inf)
    try:
        first = ours(folder, places, heard).delays().filter(event=1)
        found[first["sensor"].cast(int) - 1] = SOUND * first["arrival_time"]
    except tk.TrackkitError:
        pass
    return [
        np.nan_to_num(abs((x - true) - (x[0] - true[0])), nan=np.inf)[1:] for x in (found, theirs)
    ]


def direction_errors(folder, seed):
    places, source, heard, burst = room(seed, small=True)
    try:
        row = ours(folder, places, heard).locate().to_frame()[0]
        ways = [np.angle(([row["x"][0], row["y"][0]] - places.mean(axis=0)) @ [1, 1j])]
    except tk.TrackkitError:
        ways = [np.nan]
    spectra = np.array([pra.transform.stft.analysis(x[burst], 256, 128).T for x in heard])
    for name in ("SRP", "MUSIC", "NormMUSIC"):
        finder = pra.doa.algorithms[name](places.T, RATE, 256, c=SOUND, n_grid=1440)
        finder.locate_sources(spectra, freq_range=[300, 7000])
        ways.append(finder.azimuth_recon[0])
    true = (source - places.mean(axis=0)) @ [1, 1j]
    return np.nan_to_num(np.degrees(abs(np.angle(np.exp(1j * np.array(ways)) / true))), nan=180)


def long_recording(folder, minutes, steady):
    """Eight channels at 48 kHz, with a clap each two seconds, or else with a sound all the time."""
    rng, rate = np.random.default_rng(0), 48_000
    places = rng.uniform(0, 10, (8, 2))
    delays = np.round(np.linalg.norm(places - [4, 5], axis=1) / SOUND * rate).astype(int)
    sound = rng.normal(0, 2000, 60 * rate) * (steady or np.arange(60 * rate) % (2 * rate) < 2000)
    channels = (np.roll(sound, d) + rng.normal(0, 300, len(sound)) for d in delays)
    minute = np.transpose([channel.astype("<i2") for channel in channels])
    write(folder / "long.wav", [minute] * minutes, 8, rate)
    sensors_at(places).write_csv(folder / "sensors.csv")
    return run("-m", "trackkit", "locate", folder / "long.wav", "--sensors", folder / "sensors.csv")


def rooms(folder, first=1000):
    seeds = range(first, first + ROOMS)
    found, theirs = np.hstack([delay_errors(folder, seed) for seed in seeds])
    peer = 1e3 * np.median(theirs), 100 * np.mean(theirs > 0.1)
    report("delays: median error in mm", 1e3 * np.median(found), at_most=peer[0])
    report("  per cent that are over 10 cm", 100 * np.mean(found > 0.1), at_most=peer[1])
    found, *theirs = np.transpose([direction_errors(folder, seed) for seed in seeds])
    for name, figure in (("median", np.median), ("mean", np.mean)):
        best = min(map(figure, theirs))
        report(f"directions: {name} error in degrees", figure(found), at_most=best)


def main(minutes=60):
    print("Each target of accuracy is the figure of pyroomacoustics' best method.")
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        for words, steady in (("claps", False), ("a steady source", True)):
            seconds, gigabytes = long_recording(Path(name), minutes, steady)
            report(
                f"{minutes} minutes of {words}: share of that time",
                seconds / 60 / minutes,
                at_most=0.1,
            )
            report("  gigabytes", gigabytes, at_most=1)
        rooms(Path(name))
