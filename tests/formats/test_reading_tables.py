import gzip

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import trackkit as tk

ROWS = [(k, 1.5 + k * 0.25, -20.75 + k) for k in range(12)]
BODY = "".join(f"{t},{x},{y}\n" for t, x, y in ROWS)
CLEAN = "time,x,y\n" + BODY
MOMENTS = np.datetime64("2024-03-13T10:20:30") + np.arange(12) * np.timedelta64(15, "s")


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Größe\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "blanks": "  " + CLEAN.replace(",", "   ").replace("\n", "\n  "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.split()),
    "case and padding": " TIME , X , Y \n" + BODY.replace(",", " , "),
    "units": "Time [s],x (m),y_m\n" + BODY,
    "a row of units": "time,x,y\ns,m,m\n" + BODY,
    "title and comments": 'A "long" log, part 2\nRate,100\n\n# more\n'
    + CLEAN.replace("\n5,", "\n# note\n5,"),
    "commented header": "# time x y\n" + BODY.replace(",", " "),
    "no header": BODY,
    "an index": ",time,x,y\n" + "".join(f"{k},{line}\n" for k, line in enumerate(BODY.split())),
    "empty rows": CLEAN.replace("\n3,", "\n\n,,\n3,") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header again": CLEAN.replace("\n6,", "\ntime,x,y\n6,"),
    "footer": CLEAN + "End of log\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "cut off": CLEAN + "12,4.",
    "cut off in a number": CLEAN + "12,4.5,-8.",
    "unicode minus": CLEAN.replace("-", "−"),
    "backwards": "time,x,y\n" + "\n".join(BODY.split()[::-1]) + "\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_result_as_from_a_clean_file(read, form):
    recording = read(FORMS[form])
    assert_allclose(np.c_[recording.t, recording.z], ROWS)


def test_parquet_is_known_by_its_content(read, tmp_path):
    when = (
        pl.Series(MOMENTS.astype("datetime64[ms]"))
        .dt.replace_time_zone("UTC")
        .dt.convert_time_zone("Asia/Tokyo")
    )
    pl.DataFrame(
        {"id": ["007"] * 12, "when": when, "x": range(12), "tags": [[1]] * 12}
    ).write_parquet(tmp_path / "p")
    (track,) = read((tmp_path / "p").read_bytes()).tracks
    assert track.id == "007"
    assert_array_equal(track.t, MOMENTS)
    assert_array_equal(track.z[:, 0], range(12))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("v\n1,5\n2,25\n3\n", [1.5, 2.25, 3]),
        ("v\n1\n\nNA\n#N/A\n4\n", [1, np.nan, np.nan, 4]),
        ("NaN\n2\n3\n4\n", [np.nan, 2, 3, 4]),
        ("v\n(m)\n1\n2\n", [1, 2]),
        ('t,v\n0,"1,234.5"\n1,\n2,7\n', [1234.5, np.nan, 7]),
        ("t;v\n0;1.234,5\n1;2 000,5\n", [1234.5, 2000.5]),
    ],
)
def test_cells_as_people_write_them(read, content, expected):
    assert_allclose(read(content).z[:, 0], expected)


def test_a_word_among_numbers_is_missing_and_is_reported(read):
    recording = read(CLEAN.replace("2.25", "oops"))
    assert np.isnan(recording.z[3, 0])
    assert "'oops' on line 5" in recording.notes[0]


SECONDS = (MOMENTS - np.datetime64(0, "s")).astype(int)
STAMPS = {
    "iso": [f"{m}" for m in MOMENTS],
    "zone": [f"{m + np.timedelta64(330, 'm')}+05:30" for m in MOMENTS],
    "nine decimals": [f"{m}.000000000Z" for m in MOMENTS],
    "mixed": [f"{m}" + ("Z", ".0", "+00:00")[k % 3] for k, m in enumerate(MOMENTS)],
    "epoch s": SECONDS,
    "epoch ms": SECONDS * 10**3,
    "epoch us": SECONDS * 10**6,
    "epoch ns": SECONDS * 10**9,
} | {
    form: [f'"{m.item():{form}}"' for m in MOMENTS]
    for form in (
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y/%m/%d %H:%M:%S",
    )
}


@pytest.mark.parametrize("form", STAMPS)
def test_times_in_common_spellings(read, form):
    assert_array_equal(
        read("time,v\n" + "".join(f"{stamp},1.5\n" for stamp in STAMPS[form])).t, MOMENTS
    )


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time,v", "%Y-%m-%d,%H:%M:%S,1"),
        ("date,time,v", "%Y%m%d,%H:%M:%S,1"),
        ("time v", "%Y-%m-%d %H:%M:%S 1"),
        ("year,month,day,hour,minute,second,v", "%Y,%m,%d,%H,%M,%S,1"),
        ("time_of_export,timestamp,v", "2025-01-01,%Y-%m-%dT%H:%M:%S,1"),
    ],
)
def test_times_in_several_columns(read, header, form):
    recording = read(header + "\n" + "".join(f"{m.item():{form}}\n" for m in MOMENTS))
    assert_array_equal(recording.t, MOMENTS)
    assert recording.columns == ("v",)


def test_day_numbers_years_clocks_and_units(read):
    assert read("MJD,v\n60000.5,1\n60000.75,2\n").t[1] == np.datetime64("2023-02-25T18")
    assert_array_equal(read("year,v\n1871,5\n1872,3\n").t, [1871, 1872])
    assert_allclose(read("time,v\n23:59:59.5,1\n00:00:01,2\n").t, [86399.5, 86401])
    assert_allclose(read("time_ms,v\n0,1\n250,2\n").t, [0, 0.25])
    assert_allclose(read("t,v\n0,1\n2,2\n", time_unit="min").t, [0, 120])


def test_an_ambiguous_date_is_never_guessed(read):
    content = "date,v\n01/02/2024,1\n02/02/2024,2\n"
    with pytest.raises(tk.TrackkitError, match=r"'01/02/2024'.*--date-order"):
        read(content)
    assert read(content, date_order="mdy").t[0] == np.datetime64("2024-01-02")


def test_identifiers_stay_text_and_split_the_tracks(read):
    recording = read("icao24,t,x\n3946e4,0,1\n007,0,2\n3946e4,1,3\n007,1,4\n")
    assert {track.id: track.z.ravel().tolist() for track in recording.tracks} == {
        "3946e4": [1, 3],
        "007": [2, 4],
    }
    assert len(read("id,t,x\n1,0,1\n2,1,2\n3,2,2\n").tracks) == 1


def test_angles_in_degrees_and_minutes_and_fixes_that_are_none(read):
    recording = read(
        "t,lat,lon\n0,52°30'N,4°15'W\n1,52.5 N,4.25 W\n2,91,181\n3,0,0\n4,52.5,-4.25\n"
    )
    assert_allclose(recording.tracks[0].values[:, 1], [-4.25, -4.25, np.nan, np.nan, -4.25])
    assert "2 positions" in recording.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,x\n", "no rows of numbers"),
        ("time,name\n0,a\n1,b\n", "no column of numbers"),
        (CLEAN.replace("2.25", "2,25"), "line 5 has more than the 3 fields"),
        ('t,v\n0,"1,120"\n1,963\n', "--decimal"),
        ("t;v\n0;1.120\n1;963\n", "--decimal"),
        ("t,lat,lon\n" + "0,5000,100\n" * 4, "not degrees"),
        (bytes(range(256)) * 9 + bytes(99), "binary|no rows"),
        (b"PK\x03\x04", "damaged zip"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"1," * (2 << 20), "longer than the limit"),
        (gzip.compress(bytes(1 << 24), mtime=0) * 20, "unpacks to more than"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_is_explained(read, content, message):
    with pytest.raises(tk.TrackkitError, match=f"file: .*({message})"):
        read(content)


def test_hemispheres_in_columns_of_their_own(read):
    found = read("time,lat,NS,lon,EW\n0,0.001,N,70,W\n1,0.002,S,70,W\n")
    assert_allclose(found.tracks[0].values, [[0.001, -70], [-0.002, -70]])


def test_a_clock_in_two_parts(read):
    content = "time,v\n00:00,0\n00:05,5\n01:10,9\n"
    assert_allclose(read(content).t, [0, 300, 4200])
    assert "hours:minutes" in read(content).notes[0]
    assert_allclose(read(content, time_unit="s").t, [0, 5, 70])


def test_a_clock_without_colons(read):
    rows = "".join(f"12{k // 60:02}{k % 60:02},{k % 7}\n" for k in range(200))
    assert_allclose(read("time,v\n" + rows).t, 12 * 3600 + np.arange(200))
    plain = "".join(f"{120000 + k},{k % 7}\n" for k in range(200))
    assert_allclose(read("time,v\n" + plain).t, 120000 + np.arange(200))


def test_frame_numbers_keep_their_gaps(read):
    assert_allclose(read("frame,x,y\n3,1,1\n4,2,1\n9,7,1\n").t, [3, 4, 9])


@pytest.mark.parametrize(
    ("content", "note", "columns"),
    [
        ("time,x,y\n0,1,\n1,2,\n2,3,\n", "left out 'y'", ("x",)),
        ("time,v\n" + "2020-01-01 10:00:00 CET,1\n" * 3, "'time' holds no times", ("v",)),
        ("time,site,v\n" + "".join(f"{k},a,1\n{k},b,2\n" for k in range(5)), "'site'", ("v",)),
    ],
)
def test_what_is_passed_over_is_reported(read, content, note, columns):
    found = read(content)
    assert found.columns == columns
    assert note in " ".join(found.notes)
