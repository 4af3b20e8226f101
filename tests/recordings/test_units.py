"""Columns and units that are not the plain ones, and the doubts that a reading raises."""

import io
import unicodedata
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from exports import GPS, START, UNIX, lines, table

import trackkit as tk

RNG = np.random.default_rng


def speed(recording):
    return recording.smooth(method="rts").to_frame()["speed"].median()


def scaled(factor):
    return lambda k, t, lat, lon: f"{t},{round(lat * factor)},{round(lon * factor)}"


def clocked(first, step):
    return lambda k, t, lat, lon: f"{first + step * k},{lat},{lon}"


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time,Position,Altitude,Speed", '{iso},"{lat},{lon}",3000,19', {}),
        ("time;where", "{iso};POINT({lon} {lat})", {}),
        ("time;spot", "{iso};({lon}, {lat})", {"position": ("longitude", "latitude")}),
        ("time,gps.lat,gps.lng,accel_lat", "{iso},{lat},{lon},0.1", {}),
        ("t;X;Y", "{iso};{lon};{lat}", {"position": ("Y", "X")}),
        ("time,lat,lon", scaled(1e7), {}),
        ("time,position_lat,position_long", scaled(2**31 / 180), {}),
        ("time,lat,lon", scaled(2**31 / 180), {"units": "semicircles"}),
        ("time,lat,lon", scaled(1e6), {"units": "e6"}),
        ("TimeUS,Lat,Lng", clocked(61_000_000, 1_000_000), {}),
        ("timestamp,lat,lon", clocked(61_000_000, 1_000_000), {}),
        ("time_ms_boot,lat,lon", clocked(61_000, 1000), {}),
    ],
)
def test_the_drive_is_found_at_its_speed(read, header, row, options):
    recording = read(lines(row, head=header + "\n"), **options)
    assert recording.tracks[0].values[0] == pytest.approx([47, 8], abs=1e-4)
    assert speed(recording) == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(
    ("name", "row", "options", "late"),
    [
        ("millisSinceGpsEpoch", clocked(GPS * 1000, 1000), {}, 0),
        ("time", clocked(GPS, 1), {"epoch": "gps"}, 0),
        ("seconds since 2024-05-18 08:00:00", clocked(3600, 1), {}, 0),
        ("gps_time", clocked(UNIX, 1), {}, 0),
        ("time", "{t}Z.250,{lat},{lon}", {}, 0.25),
        ("time", "{t},{lat},{lon}", {"time_zone": "Europe/Berlin"}, -7200),
        ("time", "{t},{lat},{lon}", {"time_zone": "-03:30"}, 12600),
        ("time", "{iso},{lat},{lon}", {"time_zone": "Europe/Berlin"}, 0),
    ],
)
def test_times_count_from_their_own_epoch_and_zone(read, name, row, options, late):
    first = read(lines(row, head=f"{name},lat,lon\n"), **options).t[0]
    assert first == np.datetime64(START + timedelta(seconds=late))


def test_a_clock_that_is_set_back_is_named_and_a_zone_mends_it(read):
    utc = pl.datetime_range(
        pl.datetime(2024, 10, 26, 23), pl.datetime(2024, 10, 27, 2), "1m", eager=True
    )
    local = (
        utc.dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin").dt.strftime("%F %T")
    )
    content = pl.DataFrame({"time": local, "v": range(len(utc))}).write_csv()
    with pytest.raises(tk.TrackkitError, match=r"back one hour.*--time-zone"):
        read(content)
    assert (read(content, time_zone="Europe/Berlin").t == utc.to_numpy()).all()


NORTH = (RNG(0).normal(0, 2, 120) + 180 * (np.arange(120) == 60)) % 360


def off_north(angles):
    return np.abs((np.asarray(angles) + 180) % 360 - 180).max()


@pytest.mark.parametrize(
    "command",
    [
        ["smooth"],
        ["track", "--blend"],
        ["track", "--follow"],
        ["smooth", "--angles", "v"],
        ["bootstrap", "--runs", 5],
    ],
)
def test_north_stays_north(cli, command):
    name = "v" if "v" in command else "heading"
    pl.DataFrame({"time": range(120), name: NORTH}).write_csv("in.csv")
    found = pl.read_csv(io.StringIO(cli(*command, "in.csv", "--out", "-").out))[name]
    assert off_north(found[20:]) < 4
    assert found.is_between(0, 360).all()


def test_angles_wrap_in_a_frame_in_radians_and_in_a_polyline():
    assert off_north(tk.smooth(pl.DataFrame({"course": NORTH})).position) < 3
    spin = pl.DataFrame({"yaw": np.angle(np.exp(1j * RNG(0).normal(0.2 * np.arange(99), 0.01)))})
    assert tk.read(spin).smooth().to_frame()["yaw_rate"].to_numpy() == pytest.approx(0.2, abs=0.01)
    assert len(tk.read(spin).segment()) == 2


def test_a_code_for_no_value_is_doubted_and_then_left_out():
    values = np.where(abs(np.arange(150) - 70) < 10, -127, RNG(0).normal(20, 0.1, 150))
    frame = pl.DataFrame({"time": range(150), "temperature": values})
    assert "--missing=-127" in tk.read(frame).notes[0]
    assert tk.read(frame, missing=-127).smooth().results[0].position == pytest.approx(20, abs=0.2)


def two_drives(**columns):
    both = pl.concat(
        [table(), table().with_columns(pl.col("lat") + 0.1, pl.col("time").dt.offset_by("300ms"))]
    )
    return both.with_columns(**columns).sort("time")


X = RNG(0).uniform(0, 10, 50)


@pytest.mark.parametrize(
    ("frame", "advice"),
    [
        (table().rename({"lon": "X", "lat": "Y"}), "--position Y,X"),
        (table().with_columns(time=pl.int_range(40) * 1000), "--time-unit"),
        (two_drives(), "--id"),
        (two_drives(unit=pl.int_range(80) // 40), "'unit'"),
        (pl.DataFrame({"x": X, "y": abs(X - 5)}), "--time x"),
        (pl.DataFrame({"time": range(50), "Altitude": X, "Speed": X, "Battery": X}), "--columns"),
    ],
)
def test_what_defies_common_sense_names_the_flag_to_try(frame, advice):
    (note,) = tk.read(frame).notes
    assert advice in note


def test_ordinary_files_raise_no_doubt(data):
    paths = [*data.glob("fixes/*[!h].csv"), *data.glob("flights/*.csv"), *data.glob("waveforms/*")]
    assert [note for path in paths for note in tk.read(path).notes if "--" in note] == []


def test_ids_are_one_in_any_spelling_and_an_index_is_no_channel(read):
    names = [unicodedata.normalize(form, "Derinué") for form in ("NFC", "NFD")] + ["Bravo"]
    for ids in (names * 4, [name.encode() for name in names * 4]):
        frame = pl.DataFrame({"time": range(12), "icao24": ids, "v": 1.5, "__index_level_0__": 7})
        frame.write_parquet(out := io.BytesIO())
        recording = read(out.getvalue())
        assert [(k.id, len(k)) for k in recording.tracks] == [("Derinué", 8), ("Bravo", 4)]
        assert recording.columns == ("v",)


def test_two_outings_with_no_noise_and_one_longitude_are_smoothed():
    k = np.arange(80)
    later = k + 266_360 * (k >= 40)
    frame = pl.DataFrame({"time": later, "lat": 48 + k % 40 / 1e4 + (k >= 40) / 2, "lon": 11.0})
    assert speed(tk.read(frame)) == pytest.approx(11.1, abs=0.1)
