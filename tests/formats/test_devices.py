"""The files that devices and other programs write."""

import gzip
import io
import json
import struct
import warnings
from contextlib import suppress

import exports
import numpy as np
import polars as pl
import pytest
from exports import DRIVES, START, lines, zipped
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import gga, gpx, rmc, sentence

import trackkit as tk

PLACES = exports.table()["lat", "lon"].to_numpy()
FILES = {
    name: make() for name, make in (DRIVES | {"dlc": exports.dlc, "sleap": exports.sleap}).items()
}
FILES = {name: data.encode() if isinstance(data, str) else data for name, data in FILES.items()}


def is_the_drive(recording, late=0.0):
    (track,) = recording.tracks
    seconds = (track.t - np.datetime64(START)) / np.timedelta64(1, "s")
    near = np.allclose(track.values, PLACES, rtol=0, atol=2e-5)
    return recording.geographic and near and np.allclose(seconds, np.arange(40) + late, atol=2e-3)


@pytest.mark.parametrize("name", DRIVES)
def test_every_format_gives_the_same_drive(read, name):
    assert is_the_drive(read(FILES[name]))
    assert name == "zipped fit" or is_the_drive(read(gzip.compress(FILES[name])))


@pytest.mark.parametrize("name", ["tcx", "json lines", "gnsslogger", "geolife", "fit", "nmea"])
def test_every_format_can_be_followed(cli, tmp_path, name):
    (tmp_path / "in").write_bytes(FILES[name])
    found = pl.read_csv(io.StringIO(cli("track", "in", "--follow", "--sigma", 0.3, "--q", 1).out))
    np.testing.assert_allclose(found["latitude", "longitude"].to_numpy(), PLACES, atol=2e-5)


def test_gpx_is_read_whatever_its_namespaces_and_spelling(read):
    plain = exports.gpx()
    prefixed = plain.replace("xmlns=", "xmlns:p=")
    for tag in ("gpx", "trk", "name", "ele", "time", "extensions"):
        prefixed = prefixed.replace(f"<{tag}", f"<p:{tag}").replace(f"</{tag}", f"</p:{tag}")
    padded = plain.replace("<time>", "<fix>3D</fix><time>\n ").replace("</time>", "\n</time>")
    assert is_the_drive(read(prefixed))
    assert is_the_drive(read(padded))
    twice = gpx("a", "b").replace("<trk><name>b", '<trk xmlns="urn:other"><name>b')
    assert [len(track) for track in read(twice).tracks] == [6, 6]


def test_a_plan_beside_a_recording_is_skipped_with_a_note(read):
    plan = lines('<trkpt lat="{lat}" lon="{lon}"/>', 60, "<trk><trkseg>", "</trkseg></trk>")
    recording = read(exports.gpx().replace("<trk>", plan + "<trk>"))
    assert is_the_drive(recording)
    assert "60 rows with no time" in recording.notes[0]


def test_each_body_part_is_a_track_and_doubtful_frames_count_for_little(read):
    found = read(FILES["dlc"]).smooth().to_frame()
    assert found["id"].unique(maintain_order=True).to_list() == ["nose", "tail"]
    assert found.filter(id="nose", time=54)["x"].item() == pytest.approx(208, abs=5)
    nose = read(FILES["dlc"], columns=["nose.x", "nose.y"]).smooth().to_frame()
    assert nose["nose.x"][54] == pytest.approx(208, abs=5)


def test_sleaps_animals_are_apart_and_timed_by_frame(read):
    recording = read(FILES["sleap"], columns=["nose.x", "nose.y"])
    assert [(k.id, k.t[-1]) for k in recording.tracks] == [("track_0", 78), ("track_1", 78)]
    assert [k.id for k in read(FILES["sleap"]).tracks] == ["track_0.nose", "track_1.nose"]


def days(recording):
    return recording.t.astype("datetime64[D]").astype(str).tolist()


def test_nmea_dates_each_outing_by_its_own_sentences(read):
    late = "".join(
        gga(f"12000{k}") + rmc(f"12000{k}", day) * (k > 0)
        for day in ("010524", "040524")
        for k in range(4)
    )
    assert days(read(late)) == ["2024-05-01"] * 4 + ["2024-05-04"] * 4
    zda = "".join(
        sentence(f"GPZDA,12000{k},{day},05,2024,,") + gga(f"12000{k}")
        for day in ("01", "04")
        for k in range(2)
    )
    assert days(read(zda)) == ["2024-05-01"] * 2 + ["2024-05-04"] * 2


def test_nmea_leaves_out_what_was_not_measured(read):
    reckoned = sentence("GPRMC,120003,A,4830.0,N,01130.0,W,0,0,010524,,,E")
    recording = read(
        gga("120000")
        + gga("120001", quality=6)
        + rmc("120001", "010524")
        + gga("120002")
        + reckoned
    )
    assert len(recording.t) == 2
    assert "2 unmeasured fixes" in recording.notes[0]


def test_nmea_keeps_its_talkers_apart(read):
    other = "INGGA,12000{},4900.0,N,01100.0,E,1,08,0.9,500.0,M,46.9,M,,"
    content = "".join(gga(f"12000{k}") + sentence(other.format(k)) for k in range(3))
    assert read(content).tracks[0].values[:, 0].tolist() == [48.5] * 3
    assert "--id talker" in read(content).notes[-1]
    assert [track.values[0, 0] for track in read(content, id="talker").tracks] == [48.5, 49]


def test_a_wav_is_read_by_its_chunks(read):
    tags = struct.pack("<4sI", b"bext", 13) + b"fmt and data!\0"
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16)
    body = b"WAVE" + tags + form + struct.pack("<4sI", b"data", 0) + bytes(16001)
    assert "1.0 s of sound at 8,000 Hz" in str(read(b"RIFF" + bytes(4) + body))


def workbook_with(old, new):
    with exports.zipfile.ZipFile(io.BytesIO(FILES["xlsx"])) as book:
        return zipped(**{name: book.read(name).replace(old, new) for name in book.namelist()})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89HDF\r\n\x1a\n1,2\n3,4\n", "HDF5"),
        (b"SQLite format 3\x001,2\n", "GeoPackage"),
        ("FMT, 128, 89, FMT\nGPS, 1, 2, 3\nGPS, 2, 3, 4\n", "ArduPilot"),
        ("<html><body>1,2\n3,4</body></html>", "HTML"),
        (
            "     3.04           OBSERVATION DATA    M".ljust(60) + "RINEX VERSION / TYPE\n1 2\n",
            "RINEX",
        ),
        (zipped(**{"content.xml": "<a/>", "b": "3,4"}), "OpenDocument"),
        (
            zipped(**{"a.kml": '<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "b": ""}),
            "entities",
        ),
        (zipped(**{"a.kml": "<kml>" + "<a>" * 99, "b": ""}), "nest deeper"),
        (workbook_with(b"<worksheet", b'<!DOCTYPE a [<!ENTITY a "b">]><worksheet'), "entities"),
        (workbook_with(b'r="C43"', b'r="XFD1048576"'), "limit"),
        ('{"a": ' + "[" * 100_000, "nests deeper"),
        ('{"a": "' + "[" * 99 + '"}', "no list"),
        ('{"a": [1, 2,', "not valid JSON"),
    ],
    ids=lambda value: value if len(value) < 22 else "",
)
def test_what_is_not_read_is_refused_by_name(read, content, words):
    with pytest.raises(tk.TrackkitError, match=words):
        read(content)


def test_an_archive_may_not_unpack_without_end(read, monkeypatch):
    monkeypatch.setattr("trackkit._formats.archives.LARGEST", 1 << 20)
    with pytest.raises(tk.TrackkitError, match="unpacks to more"):
        read(zipped(**{"a.kml": " " * (2 << 20), "b": ""}))


def test_a_plugins_reader_comes_first_and_answers_for_itself(read, fresh_registry):
    class Mine(tk.Reader):
        def recognises(self, content):
            return content.head.startswith("MINE")

        def read(self, content):
            return {"time": [0, 1], "depth": [float(word) for word in content.text.split()[1:]]}

    class Plugin:
        @tk.hookimpl
        def trackkit_readers(self):
            return {"mine": Mine}

    tk.add_plugin(Plugin())
    assert read("MINE\n5\n7\n").z.ravel().tolist() == [5, 7]
    with pytest.raises(tk.PluginError, match="reader 'mine' raised ValueError"):
        read("MINE\nfive\n")


_PIECES = st.sampled_from(
    [b"", b"null", b"[]", b"{}", b'"', b",", b"\n", b"-", b"9" * 25, b"nan", b"\xff", b"<a/>"]
)


@settings(max_examples=500)
@given(
    st.sampled_from(sorted(FILES)),
    st.lists(
        st.tuples(
            st.floats(0, 1), st.sampled_from([0, 1, 3, 30, 9999]), _PIECES | st.binary(max_size=3)
        ),
        max_size=3,
    ),
)
def test_no_damage_gives_a_traceback(name, changes):
    data = FILES[name]
    for where, length, piece in changes:
        at = int(where**3 * len(data))
        data = data[:at] + piece + data[at + length :]
    with suppress(tk.TrackkitError), warnings.catch_warnings(action="ignore", category=UserWarning):
        assert all(len(track.t) == len(track.values) for track in tk.read(io.BytesIO(data)).tracks)


_KEYS = st.sampled_from(
    [
        "type",
        "features",
        "geometry",
        "coordinates",
        "properties",
        "time",
        "lat",
        "lon",
        "data",
        "columns",
        "timelinePath",
        "point",
        "0",
        "id",
    ]
)
_LEAVES = (
    st.none()
    | st.floats()
    | st.integers()
    | st.sampled_from(["Feature", "LineString", "Point", "2024-05-18", "1, 2"])
)


@settings(max_examples=200)
@given(
    st.recursive(
        _LEAVES,
        lambda inner: st.lists(inner, max_size=4) | st.dictionaries(_KEYS, inner, max_size=4),
    )
)
def test_no_json_gives_a_traceback(document):
    with suppress(tk.TrackkitError):
        assert tk.read(io.StringIO(json.dumps(document))).tracks
