import wave
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from oracles import car_pass, emission_times
from scipy.io import wavfile

import trackkit as tk
from trackkit._location.curve import Physics

TRUTH = np.array([5, 25, 30, 440])


def heard(t):
    u = 30 * (emission_times(t, 30, 5, 25) - 5)
    return 440 / (1 + 30 * u / np.hypot(u, 25) / 343)


def figures(found, end=""):
    return np.array([getattr(found, name + end) for name in ("time", "range", "speed", "carrier")])


def test_reference_frequencies_of_an_acoustic_pass():
    expected = [481.648827, 473.230811, 443.391892, 413.552973, 405.134957]
    assert_allclose(
        Physics(343, True).frequency(TRUTH, np.array([0, 4, 5, 6, 10])), expected, atol=1e-6
    )


@pytest.mark.parametrize(
    ("start", "end", "bound"),
    [
        (0, 10, [0.0036, 0.24, 0.052, 0.054]),
        (3.5, 6.5, [0.0059, 0.68, 0.26, 0.17]),
        (4, 10, [0.0077, 0.49, 0.20, 0.19]),
    ],
)
def test_errors_reach_the_bound_and_are_reported_as_they_are(start, end, bound):
    t, rng = np.arange(start, end + 0.01, 0.02), np.random.default_rng(0)
    runs = [tk.locate(heard(t) + rng.normal(size=len(t)), t, wave_speed="air") for _ in range(60)]
    assert_allclose(
        np.sqrt(np.mean([(figures(run) - TRUTH) ** 2 for run in runs], axis=0)), bound, rtol=0.3
    )
    assert_allclose(np.median([figures(run, "_std") for run in runs], axis=0), bound, rtol=0.15)


def test_wild_points_and_disorder_change_nothing_much():
    t, rng = np.linspace(0, 10, 200), np.random.default_rng(0)
    f, order = heard(t) + rng.normal(size=200), rng.permutation(200)
    f[[0, 50, 101, 199]] = 880, 100, 500, 2000
    found = tk.locate(f[order], t[order], wave_speed=343)
    assert np.flatnonzero(found.outlier).tolist() == [0, 50, 101, 199]
    assert (abs(figures(found) - TRUTH) < 3 * figures(found, "_std")).all()


def test_what_is_known_is_held_and_narrows_the_range():
    t = np.linspace(4, 6, 100)
    f = heard(t) + np.random.default_rng(0).normal(size=100)
    free, held = (
        tk.locate(f, t, wave_speed="air"),
        tk.locate(f - 440, t, wave_speed="air", speed=30, carrier=440),
    )
    assert (held.speed, held.speed_std, held.carrier) == (pytest.approx(30), 0, 440)
    assert abs(held.range - 25) < 3 * held.range_std < free.range_std * 1.5


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "shape",
    [lambda t: 0 * t, lambda t: -3 * t, lambda t: -heard(t) + 440],
    ids=["flat", "drift", "rising"],
)
def test_a_curve_without_a_pass_gets_a_plain_statement(shape, seed):
    t = np.linspace(0, 10, 200)
    with pytest.raises(tk.TrackkitError, match="no pass can be located"):
        tk.locate(
            440 + shape(t) + np.random.default_rng(seed).normal(size=200), t, wave_speed="air"
        )


@pytest.mark.parametrize("end", [3, 4.3, 5])
def test_half_a_pass_is_never_confidently_wrong(end):
    t, rng, wrong = np.linspace(0, end, 150), np.random.default_rng(0), 0
    for _ in range(25):
        try:
            found = tk.locate(heard(t) + rng.normal(size=150), t, wave_speed="air")
        except tk.TrackkitError:
            continue
        wrong += abs(found.range - 25) > 3 * found.range_std or not found.notes
    assert wrong <= 1


@pytest.mark.parametrize(
    ("speed", "distance", "pitch", "hum"), [(20, 12, 110, 0), (30, 25, 90, 1), (14, 6, 200, 2)]
)
def test_a_car_at_zero_decibels(speed, distance, pitch, hum):
    found = tk.locate_sound(car_pass(8000, speed, distance, pitch, hum), 8000)
    assert found.speed == pytest.approx(speed, rel=0.01)
    assert found.range == pytest.approx(distance, rel=0.05)
    assert found.carrier == pytest.approx(pitch, rel=0.005)
    assert found.time == pytest.approx(4, abs=0.03)


def test_a_band_chooses_the_tone():
    assert tk.locate_sound(car_pass(), 8000, band=(290, 380)).carrier == pytest.approx(
        330, rel=0.005
    )


@pytest.mark.parametrize("level", [0, 3])
def test_noise_and_hum_alone_hold_no_pass(level):
    t = np.arange(64_000) / 8000
    with pytest.raises(tk.TrackkitError, match="no pass"):
        tk.locate_sound(
            level * np.sin(2 * np.pi * 300 * t) + np.random.default_rng(0).normal(size=len(t)), 8000
        )


@pytest.mark.parametrize("form", ["8-bit", "16-bit, opposed channels", "24-bit, cut off", "float"])
def test_every_usual_wav_is_read(cli, form):
    rate = 44_100 if form == "float" else 8000
    sound = car_pass(rate) / 10
    if form.startswith("24"):
        with wave.open("car.wav", "wb") as file:
            file.setparams((1, 3, rate, 0, "NONE", ""))
            file.writeframes(
                (sound * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
            )
        Path("car.wav").write_bytes(Path("car.wav").read_bytes()[:-100])
    else:
        pcm = {
            "8": (128 + 120 * sound).astype("u1"),
            "1": (3e4 * np.c_[sound, -sound]).astype("i2"),
        }
        wavfile.write("car.wav", rate, pcm.get(form[0], sound.astype("f4")))
    assert cli("locate", "car.wav", "--plot", "car.png", "--json").json["speed"] == pytest.approx(
        20, rel=0.01
    )


def test_a_table_in_kilohertz_needs_only_the_wave_speed(cli):
    t = np.linspace(0, 10, 100)
    pl.DataFrame({"level": 0 * t + 1, "Time (s)": t, "Freq (kHz)": heard(t) / 1e3}).write_csv(
        "f.csv"
    )
    found = cli("locate", "f.csv", "--wave-speed", "air", "--out", "fit.csv", "--json").json
    assert_allclose([found[name] for name in ("time", "range", "speed", "carrier")], TRUTH)
    assert_allclose(pl.read_csv("fit.csv")["fitted"], heard(t))
    assert cli("locate", "f.csv").refused("--wave-speed")


def test_real_satellite_passes(cli, data):
    for row in pl.read_csv(data / "doppler" / "reference.csv").to_dicts():
        found = cli(
            "locate", data / "doppler" / row["file"], "--wave-speed", "light", "--json"
        ).json
        late = (np.datetime64(found["time"][:-1]) - np.datetime64(row["tca_utc"])) / np.timedelta64(
            1, "s"
        )
        off = found["range"] - 1e3 * row["cpa_range_km"]
        seconds = 86400 * (np.loadtxt(data / "doppler" / row["file"])[:, 0] - row["tca_mjd"])
        if len(seconds) >= 25 and min(-seconds.min(), seconds.max()) >= 170:
            assert abs(late) < 5
            assert abs(off) < 0.04e3 * row["cpa_range_km"]
        else:
            assert abs(late) < 3 * found["time_std"]
            assert abs(off) < 3 * found["range_std"]
            assert abs(found["speed"] - row["effective_speed_m_s"]) < 3 * found["speed_std"]
