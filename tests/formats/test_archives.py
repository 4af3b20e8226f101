"""Zip archives of several files, and the choice among readers."""

import gzip
import io
import json
import zipfile

import exports
import numpy as np
import pytest
from exports import lines, zipped

import trackkit as tk

TABLE = lines("{iso},{lat},{lon}", 12, "time,lat,lon\n")
FILES = {"car.csv": TABLE.encode(), "bike.gpx": exports.gpx(9).encode(), "run.fit": exports.fit(7)}


def sizes(recording):
    return {track.id: len(track) for track in recording.tracks}


def test_a_zip_is_read_as_its_files_are(read, tmp_path):
    for name, data in FILES.items():
        (tmp_path / name).write_bytes(data)
    packed, loose = read(zipped(**FILES)), tk.read([tmp_path / name for name in FILES])
    assert sizes(packed) == sizes(loose) == {"car": 12, "bike": 9, "run": 7}
    for ours, theirs in zip(packed.tracks, loose.tracks, strict=True):
        np.testing.assert_array_equal(ours.values, theirs.values)


def test_its_files_may_be_packed_themselves(read):
    inner = zipped(**{"one.kml": exports.kml(5), "two.kml": exports.kml(6)})
    files = {"logs/a.gz": gzip.compress(FILES["car.csv"]), "b.xlsx": exports.workbook(8)}
    assert sizes(read(zipped(**files, more=inner))) == {"a": 12, "b": 8, "one": 5, "two": 6}


def test_text_that_shows_in_a_stored_zip_is_not_taken_for_its_format(read):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_STORED) as archive:
        archive.writestr("a.pos", "\n" + exports.rtklib(5))
        archive.writestr("b.nmea", exports.nmea(6))
    assert sizes(read(out.getvalue())) == {"a": 5, "b": 6}


def test_what_is_no_track_is_left_out_by_name(read):
    others = {"README.txt": "1 2\n3 4\n", "map.png": b"\x89PNG", "index.csv": "n,km\n1,5\n2,7\n"}
    recording = read(zipped(**FILES, **others))
    assert len(recording.tracks) == 3
    assert [note.split("'")[1] for note in recording.notes] == list(others)
    many = read(zipped(**FILES, **{f"{k}.png": b"\x89PNG" for k in range(9)}))
    assert "4 more files" in many.notes[-1]
    with pytest.raises(tk.TrackkitError, match=r"no file in the zip.*a: it is an image"):
        read(zipped(a=b"\x89PNG", b=""))


def test_a_complaint_names_the_file_in_the_archive(read):
    with pytest.raises(tk.TrackkitError, match=r"file/b\.csv: the date '01/02/2024'"):
        read(zipped(**{"a.csv": TABLE, "b.csv": "date,lat,lon\n01/02/2024,1,2\n02/02/2024,1,3\n"}))


def test_an_archive_is_never_overwritten_by_its_results(cli, tmp_path):
    (tmp_path / "in.csv").write_bytes(packed := zipped(**FILES))
    assert cli("smooth", "in.csv", "--out", "in.csv").status == 2
    assert (tmp_path / "in.csv").read_bytes() == packed


_PADDED = TABLE + "\n" * 400_000
_SHEET = zipped(**{"doc.kml": exports.kml(5), "icon.png": " " * 400_000})


@pytest.mark.parametrize("part", [_PADDED, gzip.compress(_PADDED.encode()), _SHEET], ids=type)
def test_the_limit_on_size_holds_for_all_the_files_together(read, monkeypatch, part):
    monkeypatch.setattr("trackkit._formats.archives.LARGEST", 1 << 20)
    assert len(read(zipped(a=part, b=part)).tracks) == 2
    with pytest.raises(tk.TrackkitError, match="unpacks to more"):
        read(zipped(a=part, b=part, c=part))


def test_the_limits_on_nesting_hold_for_each_file(read):
    with pytest.raises(tk.TrackkitError, match="b: it nests deeper"):
        read(zipped(a=TABLE, b="[" * 100))
    packed = TABLE
    for _ in range(4):
        packed = zipped(a=packed)
    assert len(read(packed).t) == 12
    with pytest.raises(tk.TrackkitError, match="archives nest deeper"):
        read(zipped(a=TABLE, b=packed))


def plug_in(**readers):
    class Plugin:
        @tk.hookimpl
        def trackkit_readers(self):
            return readers

    tk.add_plugin(Plugin())


def test_a_zip_that_a_plugin_recognises_reaches_it_whole(read, fresh_registry):
    class Bundle(tk.Reader):
        def recognises(self, content):
            return content.data.startswith(b"PK")

        def read(self, content):
            return {"size": [len(content.data)] * 2}

    plug_in(bundle=Bundle)
    assert read(packed := zipped(**FILES)).z[0, 0] == len(packed)


def test_a_reader_that_fails_lets_the_next_try(read):
    recording = read(json.dumps({"device": "a"}) + "\n" + TABLE)
    assert len(recording.t) == 12
    assert "read it as csv, since as json" in recording.notes[0]
    logged = lines('{iso},{lat},{lon},"$GPTXT,01,01,02,ok*00"', 12, "time,lat,lon,raw\n")
    assert len(read(logged).t) == 12
    with pytest.raises(tk.TrackkitError, match="NMEA with no fix"):
        read(logged, format="nmea")


def test_the_next_reader_does_not_make_a_table_of_what_is_broken(read):
    with pytest.raises(tk.TrackkitError, match="not valid JSON"):
        read("[\n" + "[1, 2, 3],\n" * 20)
    with pytest.raises(tk.TrackkitError, match="NMEA with no fix"):
        read("$GPGSV,3,1,11,03,03,111,00\n" * 20)
