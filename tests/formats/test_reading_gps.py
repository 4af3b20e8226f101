import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import gga, gpx, rmc, sentence

import trackkit as tk


def test_nmea_merges_each_fix_and_dates_it_across_midnight(read):
    content = gga("235959", 30.0061) + rmc("000000", "010124", 30.01) + gga("000000", 30.0122)
    (track,) = read(content + sentence("GPGLL,4830.018,N,01130.0,W,000001,A"), altitude=True).tracks
    assert_array_equal(track.t, np.datetime64("2023-12-31T23:59:59") + np.arange(3))
    assert_allclose(60 * (track.values[:, 0] - 48.5), [0.0061, 0.0122, 0.018], atol=1e-9)
    assert_allclose(track.values[:, 1:], [[-11.5, 545.4], [-11.5, 545.4], [-11.5, np.nan]])


def test_nmea_counts_what_it_skips(read):
    noise = (
        "# log\n"
        + sentence("GPGSV,1,1,00")
        + gga("235958").replace("4830", "4930")
        + gga("235958", quality=0)
    )
    recording = read(
        gzip.compress(
            (noise + gga("235959") + "17:00 " + gga("000001") + gga("000002")[:30]).encode()
        )
    )
    assert_allclose(recording.t, [86399, 86401])
    assert (
        recording.notes[0]
        == "skipped 1 comment or other line, 1 other sentence, 2 bad checksums, 1 void fix"
    )
    assert "no dates" in recording.notes[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-2"])
def test_gpx_gives_a_track_for_each_of_its_own(read, encoding):
    content = gpx("Łódź", "b").replace('"1.0"?', f'"1.0" encoding="{encoding}"?').encode(encoding)
    recording = read(content, altitude=True)
    assert [track.id for track in recording.tracks] == ["Łódź", "b"]
    assert recording.tracks[1].t[5] == np.datetime64("2024-01-01T00:00:05")
    assert_allclose(recording.tracks[1].z[5], [0, 55.6, 5], atol=0.1)


def test_a_gpx_that_was_cut_off_keeps_its_points(read):
    recording = read(gpx("a")[:-50])
    assert len(recording.t) == 5
    assert "cut off" in recording.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gpx("&a;").replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx'), "entities"),
        (gpx("<a>" * 100 + "</a>" * 100), "nest deeper"),
        (gpx("a").replace("</trk>", "</track>"), "not well-formed"),
        (gpx("a").replace('lon="4"', 'lon="east"'), "not numeric"),
        (gpx(), "no rows"),
        ("<?xml version='1.0'?><svg/>", "root is <svg>"),
        (sentence("GPGSV,1,1,00"), "no fix"),
    ],
    ids=lambda value: value[-15:],
)
def test_what_cannot_be_read_is_explained(read, content, message):
    with pytest.raises(tk.TrackkitError, match=message):
        read(content)
