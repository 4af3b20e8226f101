"""From the sound at several microphones to places."""

import numpy as np
import polars as pl
import pytest
from scenes import SOUND, errors
from scipy import signal
from scipy.io import wavfile

import trackkit as tk

RATE = 8000
PLACES = np.array([[0.0, 0], [14, 1], [15, 11], [-1, 12], [7, -4], [6, 15]])
SENSORS = pl.DataFrame({"sensor": range(1, 7), "x": PLACES[:, 0], "y": PLACES[:, 1]})
SOURCES = np.array([[4.0, 3], [11, 8], [7, 10.5]])


def received(sound, path, seconds):
    """(samples, channels), of a source that is at `path(t)`."""
    t, fine = np.arange(int(seconds * RATE)) / RATE, signal.resample_poly(sound, 8, 1)
    left = t[:, None] + np.zeros(6)
    for _ in range(3):
        left = t[:, None] - np.linalg.norm(path(left) - PLACES, axis=-1) / SOUND
    return np.interp(left, np.arange(len(fine)) / RATE / 8, fine, 0, 0)


def claps(band=(100, 3000), echo=0.0, noise=0.02):
    """The echo is off a wall at x = −3, and is louder than the clap in the first two channels."""
    rng = np.random.default_rng(0)
    whole = rng.normal(0, noise, (4 * RATE, 6))
    for k, source in enumerate(SOURCES):
        burst = np.r_[
            np.zeros((2 * k + 1) * RATE // 2), rng.normal(size=400) * np.hanning(400), np.zeros(400)
        ]
        burst = signal.sosfilt(signal.butter(4, band, "bandpass", fs=RATE, output="sos"), burst)
        image = np.array([-6 - source[0], source[1]])
        whole += received(burst, lambda _, at=source: at, 4)
        whole += received(burst, lambda _, at=image: at, 4) * echo * np.array([3, 3, 1, 1, 1, 1])
    return whole


def written(sound, path):
    wavfile.write(path, RATE, np.round(30_000 * sound / np.abs(sound).max()).astype(np.int16))
    return path


@pytest.mark.parametrize(
    "sound",
    [{}, {"echo": 0.4}, {"band": (2400, 3000), "noise": 0.15}],
    ids=["plain", "echo", "faint"],
)
def test_each_clap_is_located(tmp_path, sound):
    found = (
        tk.read(written(claps(**sound), tmp_path / "a.wav"), sensors=SENSORS).locate().to_frame()
    )
    assert errors(found, SOURCES).max() < 0.1


def test_the_delays_are_a_table_that_gives_the_same_places(cli):
    written(claps(), "a.wav")
    SENSORS.write_csv("s.csv")
    heard = cli(
        "locate", "a.wav", "--sensors", "s.csv", "--delays", "d.csv", "--plot", "p.png", "--json"
    )
    again = cli("locate", "d.csv", "--sensors", "s.csv", "--wave-speed", "air", "--json")
    assert [s["x"] for s in heard.json["sources"]] == pytest.approx(
        [s["x"] for s in again.json["sources"]]
    )
    delays = pl.read_csv("d.csv")
    off = (
        delays["arrival_time"].to_numpy().reshape(3, 6)
        - np.linalg.norm(SOURCES[:, None] - PLACES, axis=2) / SOUND
    )
    assert (
        0.2 < np.std(off - off.mean(axis=1, keepdims=True)) / delays["arrival_time_std"].mean() < 2
    )


@pytest.mark.parametrize("left", [0.0, 1.0])
def test_a_dead_channel_is_named_and_left_out(tmp_path, left):
    sound = claps()
    sound[:, 2] = left * np.random.default_rng(1).normal(0, 0.1, len(sound))
    recording = tk.read(written(sound, tmp_path / "a.wav"), sensors=SENSORS)
    assert "channel 3 hears only 0 of 3" in recording.notes[0]
    assert errors(recording.locate().to_frame(), SOURCES).max() < 0.05


def test_a_file_for_each_recorder_in_pieces_and_in_a_window(tmp_path, monkeypatch):
    monkeypatch.setattr("trackkit._location.hearing._PIECE", 1)
    sound = np.tile(claps(), (4, 1))
    files = [
        written(own[: len(own) - 9 * k], tmp_path / f"m{k}.wav") for k, own in enumerate(sound.T)
    ]
    sensors = SENSORS.with_columns(sensor=pl.Series([file.stem for file in files]))
    found = tk.read(files, sensors=sensors, start=1).locate().to_frame()
    assert errors(found, np.tile(SOURCES, (4, 1))[1:]).max() < 0.05


def test_a_band_chooses_between_two_sounds(tmp_path):
    sound = claps((200, 800)) + claps((2400, 3200))[:, ::-1]
    recording = tk.read(written(sound, tmp_path / "a.wav"), sensors=SENSORS)
    assert errors(recording.locate(band=(100, 900)).to_frame(), SOURCES).max() < 0.1


def test_a_steady_source_is_followed_as_a_track(tmp_path):
    def path(t):
        return np.stack([2 + 0.8 * t, 5 + 2 * np.sin(t / 3)], axis=-1)

    rng = np.random.default_rng(0)
    hum = signal.sosfilt(signal.butter(4, 900, fs=RATE, output="sos"), rng.normal(size=13 * RATE))
    sound = received(hum, path, 12) + rng.normal(0, 0.4, (12 * RATE, 6))
    found = tk.read(written(sound, tmp_path / "a.wav"), sensors=SENSORS).smooth().to_frame()
    assert len(found) > 40
    assert np.median(errors(found, path(found["time"].to_numpy()))) < 0.15


def test_what_cannot_be_heard_is_refused(cli):
    written(np.random.default_rng(0).normal(size=(8 * RATE, 6)), "noise.wav")
    SENSORS.write_csv("s.csv")
    SENSORS.with_columns(pl.col("sensor") + 10).write_csv("other.csv")
    assert cli("locate", "noise.wav", "--sensors", "s.csv").refused("no sound is shared")
    assert cli("locate", "noise.wav", "--sensors", "other.csv").refused("which are 1, 2, 3")
    assert cli("locate", "noise.wav", "noise.wav", "--sensors", "s.csv").refused("same name")
    assert cli("smooth", "noise.wav").refused("--sensors")
