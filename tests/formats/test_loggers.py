"""The tables of drones, avionics and loggers: their units, dates and zones, and their positions."""

import io
import json
import re

import exports
import numpy as np
import polars as pl
import pytest
from exports import START, UNIX, lines
from numpy.testing import assert_allclose

import trackkit as tk

PLACES = exports.table()["lat", "lon"].to_numpy()


def seconds(recording):
    return (recording.t - np.datetime64(START)) / np.timedelta64(1, "s")


def check_drive(recording, step=1.0, start=0.0):
    assert_allclose(recording.tracks[0].values[:, :2], PLACES, rtol=0, atol=2e-6)
    assert_allclose(seconds(recording), start + step * np.arange(40), atol=2e-3)


def elevation(cli, tmp_path, content):
    (tmp_path / "in").write_text(content)
    assert cli("smooth", "in", "--out", "out.gpx").status == 0
    return float(re.search("<ele>(.*?)<", (tmp_path / "out.gpx").read_text())[1])


@pytest.mark.parametrize("boot", [30, 700, 5000])
def test_an_autopilot_counts_microseconds_however_long_it_has_run(read, boot):
    log = lines(
        lambda k, t, a, o: f"{boot * 10**6 + k * 100_003},{a},{o}", 40, "timestamp,lat,lon\n"
    )
    assert_allclose(read(log).t, boot + np.arange(40) / 10, atol=1e-3)


def test_so_does_its_local_position(read):
    log = lines(lambda k, t, a, o: f"{700_000_000 + k * 20_003},{k},0", 40, "timestamp,x,y\n")
    assert_allclose(read(log).t, 700 + np.arange(40) / 50, atol=1e-3)


def test_unix_times_that_are_hours_apart_stay_dates(read):
    log = lines(lambda k, t, a, o: f"{UNIX + k * 7210},{a},{o}", 40, "timestamp,lat,lon\n")
    check_drive(read(log), step=7210)


def test_a_local_position_is_chosen_over_its_origin(read):
    head = "timestamp,timestamp_sample,ref_lat,ref_lon,x,y,z\n"
    rows = (
        f"{9e8 + 8000 * k:.0f},{9e8 + 8000 * k:.0f},47.{k // 20},8,{k},2,-3\n" for k in range(40)
    )
    recording = read(head + "".join(rows))
    assert recording.columns == ("x", "y", "z")
    assert_allclose(recording.t, 900 + 0.008 * np.arange(40))


@pytest.mark.parametrize("columns", [(), ("y", "x", "z")])
def test_an_autopilots_turns_and_climbs_are_told_as_it_flew_them(read, columns):
    t = np.arange(300) / 5
    course = np.radians(np.clip(6 * (t - 20), 0, 90))  # North, and then to the right, to the east.
    path = np.c_[np.cumsum(2 * np.cos(course)), np.cumsum(2 * np.sin(course)), -t]
    path += np.random.default_rng(0).normal(0, 0.1, path.shape)
    rows = (f"{k * 200_000},{k},47,{x},{y},{z}\n" for k, (x, y, z) in enumerate(path))
    recording = read("timestamp,timestamp_sample,ref_lat,x,y,z\n" + "".join(rows), columns=columns)
    legs = recording.smooth().legs()
    assert legs["course_change"].sum() == pytest.approx(90, abs=5)
    assert legs["course"][-1] == pytest.approx(90, abs=2)
    assert legs["climb"].sum() == pytest.approx(60, abs=1)
    assert "right" in recording.track().events()["description"][0]


def test_a_position_that_never_changes_gives_way(read):
    site = lines("{k},47.5,8.5,{k},3", 40, "t,lat,lon,east,north\n")
    assert read(site).columns == ("east", "north")
    assert "lat and lon never change" in read(site).notes[0]
    assert read(site, position=["lat", "lon"]).geographic
    two = lines("{iso},47.5,8.5,{lat},{lon}", 40, "time,pilot_lat,pilot_lon,uav_lat,uav_lon\n")
    check_drive(read(two))
    assert read(lines("{k},47.5,8.5,{k}", 40, "t,lat,lon,battery\n")).geographic


@pytest.mark.parametrize("locked", [0, 7])
def test_an_autopilots_receiver_gives_dates_and_millimetres(read, cli, tmp_path, locked):
    def row(k, t, lat, lon):
        utc = (UNIX + k) * 10**6 * (k >= locked)
        return f"{(80 + k) * 10**6},{utc},{lat * 1e7:.0f},{lon * 1e7:.0f},412500"

    log = lines(row, 40, "timestamp,time_utc_usec,lat,lon,alt\n")
    check_drive(read(log))
    assert elevation(cli, tmp_path, log) == 412.5


def test_a_drones_milliseconds_are_dated_by_its_coarser_clock(read, cli, tmp_path):
    head = "time(millisecond),datetime(utc),latitude,longitude,altitude_above_seaLevel(feet)\n"
    log = lines(lambda k, t, a, o: f"{200 * k},2024-05-18 09:00:0{k // 5},{a},{o},1000", 40, head)
    check_drive(read(log), step=0.2)
    assert elevation(cli, tmp_path, log) == pytest.approx(304.8)
    astray = read(log.replace("09:00:07", "09:30:07"))
    assert_allclose(astray.t, np.arange(40) / 5)
    assert "took the time from 'time(millisecond)'" in astray.notes[0]


def test_a_count_of_time_is_not_added_to_a_bare_date_unasked(read):
    log = lines(lambda k, t, a, o: f"2024-05-18,{32400 + k},{a},{o}", 40, "date,time_s,lat,lon\n")
    assert read(log).t[0] == 32400
    check_drive(read(log, time="date,time_s"))


_NAMES = "  Lcl Date, Lcl Time, UTCOfst, AtvWpt, Latitude, Longitude, AltMSL, OAT\n"
_UNITS = "#yyy-mm-dd, hh:mm:ss, hh:mm, ident, degrees, degrees, ft msl, deg C\n"
_LONG = "Date (y-m-d),Time (hh:mm:ss),Offset (hh:mm),To,Lat (deg),Lon (deg),Height (ft),OAT (C)\n"


@pytest.mark.parametrize("head", [_UNITS + _NAMES, _NAMES + _UNITS, _LONG + _NAMES])
def test_avionics_state_their_units_and_zone_apart(read, cli, tmp_path, head):
    waiting = "          ,         ,       ,  ,   ,   ,   , 11.5\n"
    row = "2024-05-18, 04:30:{k:02}, -04:30, , {lat}, {lon}, 2500.0, 11.5"
    log = lines(row, 40, '#airframe_info, log_version="1.00"\n' + head + waiting)
    check_drive(read(log))
    assert elevation(cli, tmp_path, log) == pytest.approx(762)
    check_drive(read(log, time_zone="UTC"), start=-4.5 * 3600)


@pytest.mark.parametrize(
    ("name", "clock", "zone"),
    [
        ("time", "11:00:{k:02}", "Europe/Berlin"),
        ("time", "14:30:{k:02}", "5.5"),
        ("time", "01:00:{k:02}", "-0800"),
        ("time", "09:00:{k:02}Z", "+02:00"),
        ("time_utc", "09:00:{k:02}", "+02:00"),
        ("Time (GMT-05:00)", "04:00:{k:02}", ""),
    ],
)
def test_a_zone_is_taken_from_a_column_or_a_name(read, name, clock, zone):
    head = f"{name},timezone,lat,lon\n"
    check_drive(read(lines(f"2024-05-18 {clock},{zone},{{lat}},{{lon}}", 40, head)))


def test_a_zone_that_is_not_understood_is_told(read):
    recording = read(lines("{t},120,{lat},{lon}", 40, "time,tz_offset,lat,lon\n"))
    check_drive(recording)
    assert "'tz_offset' holds no zones" in recording.notes[0]


_LOGGER = "INDEX,TAG,DATE,TIME,LATITUDE N/S,LONGITUDE E/W,HEIGHT\n"


@pytest.mark.parametrize("day", ["240518", "240518.0", "20240518", "45430", "2024-05-18"])
@pytest.mark.parametrize("clock", ["0900", "09:00:"])
def test_a_date_and_a_clock_in_bare_digits(read, day, clock):
    check_drive(read(lines(f"{{k}},T,{day},{clock}{{k:02}},{{lat}}N,00{{lon}}E,5", 40, _LOGGER)))


def test_the_order_of_six_digits_is_told_by_the_next_day_or_by_the_user(read):
    log = lines("{k},T,180524,900{k:02},{lat}N,{lon}E,5", 40, _LOGGER)
    assert "2018-05-24; --date-order dmy" in read(log).notes[0]
    check_drive(read(log, date_order="dmy"))
    longer = read(log + "40,T,190524,90000,47N,8E,5\n")
    assert seconds(longer)[[0, -1]].tolist() == [0, 86400]


def test_cells_may_be_padded_with_nuls(read):
    row = "{k}\0\0\0\0,T,240518,0900{k:02},{lat}N,{lon}E,5\0\0\0"
    check_drive(read(lines(row, 40, _LOGGER)))


def test_a_spreadsheets_days_are_dates_but_fast_seconds_are_not(read):
    def log(step):
        return lines(
            lambda k, t, a, o: f"{45430.375 + k * step:.10f},{a},{o}", 40, "time,lat,lon\n"
        )

    check_drive(read(log(5 / 86400)), step=5)
    check_drive(read(log(5 / 86400), time_zone="+02:00"), step=5, start=-7200)
    assert read(log(0.001)).t[1] == pytest.approx(45430.376)
    assert "--time-unit day --epoch 1899-12-30" in read(log(0.0001)).notes[0]


def test_rows_of_another_sensor_need_no_time(read):
    recording = read(lines("{iso},{lat},{lon},", 40, "time,lat,lon,beat\n", ",,,812\n" * 90))
    check_drive(recording)
    assert "90 rows with no time" in recording.notes[0]
    with pytest.raises(tk.TrackkitError, match="does not hold times"):
        read(lines("{iso},{lat},{lon}", 5, "time,lat,lon\n", ",47,8\n" * 90))


def test_a_quoted_line_break_stays_in_its_cell(read):
    recording = read('"the\nname",id,t,x\nu,"a\nb",0,1\nu,c,1,2\nu,c,2,3\nu,c,3,3\n')
    assert [(track.id, len(track)) for track in recording.tracks] == [("a\nb", 1), ("c", 3)]


def test_a_no_break_space_does_not_split_an_id(read):
    mixed = "id,t,x\n" + "".join(f"bus{gap}7,{k},1\n" for k, gap in enumerate(" \xa0 \u202f"))
    blanks = "id t x\n" + "".join(f"bus\xa07 {k} 1\n" for k in range(4))
    tabs = mixed.replace(",", "\t")
    for recording in (read(mixed), read(blanks), read(tabs), read(mixed, ids="bus\xa07")):
        assert [(track.id, len(track)) for track in recording.tracks] == [("bus 7", 4)]


def test_flysight_gives_its_fixes_and_counts_its_other_rows(read):
    head = "$FLYS,1\n$VAR,ID,7\n$COL,BARO,time,pressure\n$UNIT,BARO,s,Pa\n"
    head += "$COL,GNSS,time,lat,lon,hMSL\n$UNIT,GNSS,,deg,deg,m\n$DATA\n"
    log = lines("$BARO,{k},99{k:03}\n$GNSS,{iso},{lat},{lon},400.5\n$BARO,{k}.5,99000", 40, head)
    check_drive(read(log))
    assert read(log).notes == ("left out 80 BARO rows, beside those of GNSS",)
    assert read(log, columns="pressure").z[2, 0] == 99001
    check_drive(read(log + "$GNSS,2024-05-18T09:00:40Z,47.0"))
    with pytest.raises(tk.TrackkitError, match="line 9 has more"):
        read(log.replace("400.5", "400,5"))


def test_owntracks_gives_its_locations_and_counts_the_rest(read):
    def line(k, t, lat, lon):
        fix = {"_type": "location", "lat": lat, "lon": lon, "acc": 9, "tst": UNIX + k}
        return f"2024-05-19T00:00:00Z\t*         \t{json.dumps(fix)}"

    will = '2024-05-18T08:00:00Z\tlwt       \t{"_type":"lwt","tst":1}\n'
    recording = read(lines(line, 40, will, '2024-05-19T00:00:00Z\t*\t{"_ty'))
    check_drive(recording)
    assert "1 other message and 1 unreadable line" in recording.notes[0]


_ERRORS = "  2  9  0.0200 0.0200 0.0500 0.0000 0.0000 0.0000  1.00  3.1"


@pytest.mark.parametrize("clock", ["2024/05/18 09:00:{:02}.000", "2314 5508{:02}.000"])
def test_rtklib_needs_no_header(read, clock):
    log = lines(lambda k, t, a, o: f"{clock.format(k + 18)}  {a:.9f}  {o:.9f}  400.0000{_ERRORS}")
    check_drive(read(log))
    assert "GPS time" in read(log).notes[0]
    check_drive(read(log, time_zone="UTC"), start=18)


def test_rtklibs_form_of_position_shows_in_its_numbers(read):
    def first(place):
        return read("".join(f"2314 {k}.000 {place}{_ERRORS}\n" for k in range(3)))

    assert_allclose(first("0.0000 6378137.0000 0.0000").tracks[0].values[0], [0, 90], atol=1e-9)
    assert first("-33 30 0.00000 8 15 0.00000 4.0000").tracks[0].values[0, 0] == -33.5
    assert first("12.5000 3.2500 0.1000").columns == ("east", "north", "up")


def test_sentences_may_follow_gpsds_greeting(read):
    recording = read('{"class":"VERSION","release":"3"}\n' * 200 + exports.nmea(20))
    assert len(recording.t) == 20


def test_sleap_may_have_a_row_for_each_point_or_frame(read):
    head = "video_path,frame_idx,track,instance_idx,instance_score,node,x,y,score\n"
    rows = "v,{k},m,0,1,ear,{k},1,1.1\nv,{k},m,0,1,paw,{k},5,0.8\nv,{k},f,1,1,ear,9,{k},0.8"
    assert [track.id for track in read(lines(rows, 9, head)).tracks] == ["m.ear", "m.paw", "f.ear"]
    wide = "frame_idx,video_path,inst0.ear.x,inst0.ear.y,inst1.ear.x,inst1.ear.y\n"
    tracks = read(lines("{k},v,{k},1,2,{k}", 9, wide)).tracks
    assert [(track.id, len(track)) for track in tracks] == [("inst0.ear", 9), ("inst1.ear", 9)]


def test_a_feed_has_the_zone_and_the_digits_of_its_file(cli, tmp_path):
    log = lines("240518,1100{k:02},+02:00,{lat},{lon}", 40, "date,time,UTCOfst,lat,lon\n")
    (tmp_path / "in").write_text(log)
    found = pl.read_csv(io.StringIO(cli("track", "in", "--follow", "--sigma", 0.3, "--q", 1).out))
    assert found["time"][-1].startswith("2024-05-18T09:00:39")


def test_a_feed_may_be_padded_with_nuls_too(cli, tmp_path):
    (tmp_path / "plain.csv").write_text(lines("{k},{lat},{lon}", 40, "t,lat,lon\n"))
    (tmp_path / "padded.csv").write_text(lines("\0{k}\0\0,{lat},{lon}\0\0", 40, "t,lat,lon\n"))
    plain, padded = (cli("track", f"{name}.csv", "--follow") for name in ("plain", "padded"))
    assert padded.out == plain.out
    assert len(padded.out.splitlines()) == 41
