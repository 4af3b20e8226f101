import functools
import operator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from packed import (
    NOON,
    Trickle,
    base_station,
    checked,
    ethernet,
    ipv4,
    pcap,
    position,
    static,
    table_of,
    tagged,
    udp,
)

import trackkit as tk
from trackkit._formats.options import ReadOptions
from trackkit._ingest.stream import batches

SHIPS = 211000001, 366000002
SECONDS = list(range(3, 200, 4))


def at(t):
    return datetime.fromtimestamp(NOON + t, UTC)


def report(t):
    """Two ships take turns, each at 10 knots to the east."""
    ship = t // 4 % 2
    return position(SHIPS[ship], -40 + ship / 60, -70 + t * 6.03e-5, t % 60, (1, 18)[ship])


def rmc(t):
    return checked("$", f"GPRMC,{at(t):%H%M%S},A,4000.000,S,07000.000,W,0.0,0.0,{at(t):%d%m%y},,")


def times(table):
    return (table.frame["time"].dt.epoch("ms") / 1000 - NOON).to_list()


def log(tick, every, first=0):
    """The reports, between lines that give the time."""
    lines = [(t, tick(t)) for t in range(first, 200, every)] + [(t, report(t)) for t in SECONDS]
    return "\n".join(line for _, line in sorted(lines, key=lambda pair: pair[0]))


STAMPS = {
    "tag": lambda t, s: tagged(f"s:r1,c:{NOON + t}", s),
    "tag in ms": lambda t, s: tagged(f"c:{NOON + t}000", s),
    "two tags": lambda t, s: tagged("s:r1", tagged(f"c:{NOON + t},n:7", s)),
    "unix before": lambda t, s: f"{NOON + t}.000 {s}",
    "unix after": lambda t, s: f"{s},{NOON + t},{NOON + 999}",
    "coast guard": lambda t, s: f"{s},s22,d-095,T12.3,r003669945,{NOON + t}",
    "iso": lambda t, s: f"{at(t):%Y-%m-%dT%H:%M:%S.%fZ}\t{s}",
    "offset": lambda t, s: f"[{at(t + 7200):%Y-%m-%d %H:%M:%S}+02:00] {s}",
    "compact": lambda t, s: f"{at(t):%Y%m%d%H%M%S} {s}",
    "day first": lambda t, s: f"{s};{at(t):%d/%m/%Y %H:%M:%S}",
    "month's name": lambda t, s: f"{at(t):%d-%b-%Y %H:%M:%S} {s}",
    "quoted": lambda t, s: f'"{at(t):%Y-%m-%d}","{at(t):%H:%M:%S}","{s}"',
    "gatehouse": lambda t, s: (
        checked("$", f"PGHP,1,{at(t):%Y,%m,%d,%H,%M,%S},0,219,,1,1,00") + f"\r\n{s}"
    ),
    "split by tabs": lambda t, s: f"{s},{NOON + t}".replace(",", "\t"),
    "split and quoted": lambda t, s: '"' + f"{s},{NOON + t}".replace(",", '";"') + '"',
    "line before": lambda t, s: f"{at(t):%Y-%m-%d %H:%M:%S}\n{s}",
}
TAGGED = [STAMPS["tag"](t, report(t)) for t in SECONDS]


@pytest.mark.parametrize("form", STAMPS)
def test_the_usual_time_stamps_are_read(form):
    table = table_of("\r\n".join(STAMPS[form](t, report(t)) for t in SECONDS))
    assert times(table) == SECONDS
    assert table.frame["mmsi"].to_list()[:2] == [str(ship) for ship in SHIPS]
    expected = (-40, -70 + 3 * 6.03e-5, 10, 90)
    numbers = table.frame["latitude", "longitude", "sog_knots", "cog"].row(0)
    assert numbers == pytest.approx(expected, abs=2e-6)


def test_local_stamps_take_the_zone_and_the_order_of_a_date():
    text = f"03/05/2024 14:00:03 {report(3)}"
    with pytest.raises(tk.TrackkitError, match="--date-order"):
        table_of(text)
    table = table_of(text, date_order="dmy", time_zone="Europe/Berlin")
    assert table.frame["time"][0] == datetime(2024, 5, 3, 12, 0, 3, tzinfo=UTC)


@pytest.mark.parametrize(("every", "first"), [(1, 0), (10, 0), (10, 95), (150, 0)])
@pytest.mark.parametrize(
    "tick",
    [
        rmc,
        lambda t: checked("$", f"GPZDA,{at(t):%H%M%S.00,%d,%m,%Y},00,00"),
        lambda t: base_station(2110001, at(t)),
    ],
    ids=["RMC", "ZDA", "base station"],
)
def test_a_clock_on_other_lines_gives_the_minute(tick, every, first):
    table = table_of(log(tick, every, first))
    assert times(table) == SECONDS
    assert "timed 50 reports by the" in table.notes[-1]


def test_a_base_station_with_a_wrong_clock_is_not_used():
    def tick(t):
        wrong = t % 10 == 0
        return base_station(2110001 + wrong, at(t) - timedelta(weeks=1024 * wrong))

    table = table_of(log(tick, 5))
    assert times(table) == SECONDS
    assert "1 base station, such as 002110002" in table.notes[-1]


def test_with_no_clock_the_seconds_are_counted_on_with_a_warning(read):
    recording = read("\n".join(map(report, SECONDS)))
    assert recording.tracks[0].t == pytest.approx(SECONDS[::2])
    assert "no time stamps" in recording.notes[0]
    with pytest.raises(tk.TrackkitError, match="raw AIS with no time; skipped 2 reports"):
        read("\n".join(position(1, 50, 8 + k) for k in range(2)))


def test_times_of_day_count_on_through_midnight(read):
    recording = read("\n".join(f"{at(43100 + t):%H:%M:%S} {report(t)}" for t in SECONDS))
    assert set(np.diff(recording.tracks[0].t)) == {8}


def test_codes_for_not_available_are_missing():
    lines = [position(1, 91, 181), position(1, 50, 8, knots=102.3, course=360)]
    lines += [position(2, -50.5, -8.5, kind=27, knots=63, course=511)]
    lines += [position(2, -50.5, -8.5, kind=27, knots=12, course=45), position(2, 91, 181, kind=27)]
    table = table_of("\n".join(f"{line},{NOON + k}" for k, line in enumerate(lines)))
    assert table.frame["latitude", "longitude", "sog_knots", "cog", "true_heading"].rows() == [
        (50, 8, None, None, None),
        (-50.5, -8.5, None, None, None),
        (-50.5, -8.5, 12, 45, None),
    ]
    assert table.notes == ["skipped 2 reports with no position"]


def test_names_come_from_messages_of_several_parts():
    first, second = static(SHIPS[0], "NORTH STAR")
    parts = [tagged(f"g:1-2-7,s:r1,c:{NOON + 9}", first), TAGGED[2], tagged("g:2-2-7", second)]
    table = table_of("\n".join([*TAGGED[:2], second, *parts, *static(SHIPS[1], "TERN", 24), first]))
    assert table.frame["name"].to_list() == ["NORTH STAR", "TERN", "NORTH STAR"]
    assert table.notes == ["skipped 2 parts of incomplete messages"]


def test_bad_sentences_are_counted():
    short = checked("!", "AIVDM,1,1,,A," + report(3).split(",")[5][:17] + ",0")
    lines = [*TAGGED[:3], TAGGED[3].replace(",A,", ",B,"), TAGGED[4].replace("c:17", "c:16")]
    lines += [TAGGED[5][:-3], TAGGED[6][:-20], short, TAGGED[2], "# a remark"]
    table = table_of("\n".join(lines))
    assert times(table) == SECONDS[:3]
    assert table.notes == [
        "skipped 2 sentences with a bad checksum, 3 broken sentences, 1 other line, "
        "1 repeated report"
    ]


def test_tag_blocks_whose_checksums_are_all_wrong_are_used():
    table = table_of("\n".join(line.replace("s:r1", "s:r2") for line in TAGGED))
    assert times(table) == SECONDS
    assert table.notes == ["used 50 tag blocks with a wrong checksum"]


def test_a_ships_own_log_stays_with_nmea():
    own = [rmc(t) for t in range(5)]
    for others in ([], [position(1, 50, 8, talker="AIVDO")], static(1, "TERN")):
        assert table_of("\n".join(own + others)).frame["talker"].to_list() == ["GNSS"] * 5
    mixed = log(rmc, 10)
    assert "own position in 20 sentences; --format nmea" in table_of(mixed).notes[0]
    assert len(table_of(mixed, format="nmea").frame) == 20


def test_json_that_quotes_sentences_stays_json():
    lines = (f'{{"time": {t}, "lat": 1, "lon": 2, "nmea": "{report(t)}"}}' for t in SECONDS)
    assert table_of("\n".join(lines)).frame["lat"].to_list() == [1] * 50


def test_a_capture_gives_the_times():
    packets = [(NOON + t, ethernet(ipv4(udp(report(t).encode() + b"\r\n")))) for t in SECONDS]
    assert times(table_of(pcap(packets))) == SECONDS


@pytest.mark.parametrize("command", ["smooth", "track", "track --follow"])
def test_each_ship_is_a_track(cli, command):
    Path("ships.nmea").write_text("\n".join(TAGGED))
    assert cli(*command.split(), "ships.nmea", "--out", "out.csv").status == 0
    out = pl.read_csv("out.csv")
    assert sorted(out["id"].value_counts().rows()) == [(ship, 25) for ship in SHIPS]
    assert out["speed"].median() == pytest.approx(10 * 1852 / 3600, rel=0.02)


def test_a_stream_gives_a_row_for_each_line_at_once():
    stream = Trickle(f"{line}\n".encode() for line in TAGGED)
    found = [(stream.given, *b.times.t) for b in batches(stream, ReadOptions(), lambda _: None)]
    assert found == [(k + 1, t - 3) for k, t in enumerate(SECONDS)]


def test_a_stream_waits_for_a_base_station():
    lines = log(lambda t: base_station(1, at(t)), 10, first=9).split("\n")
    found = batches(Trickle(f"{line}\n".encode() for line in lines), ReadOptions(), lambda _: None)
    shown = np.concatenate([batch.times.shown for batch in found])
    assert (shown.astype("datetime64[s]").astype(int) - NOON).tolist() == SECONDS


def test_a_stream_that_began_as_nmea_tells_of_its_ais():
    lines, told = [f"{line}\n".encode() for line in log(rmc, 10).split("\n")], []
    assert sum(map(len, batches(Trickle(lines), ReadOptions(), told.extend))) == 20
    assert "--format ais" in told[0]
    assert sum(map(len, batches(Trickle(lines), ReadOptions(format="ais"), told.extend))) == 50


def test_a_ship_is_joined_across_files(tmp_path):
    for name, lines in (("a", TAGGED[:20]), ("b", TAGGED[20:])):
        (tmp_path / name).write_text("\n".join(lines))
    tracks = tk.read([tmp_path / "a", tmp_path / "b"]).tracks
    assert [(track.id, len(track.t)) for track in tracks] == [(str(ship), 25) for ship in SHIPS]


def test_a_table_of_sentences_is_never_tracked_as_cells():
    rows = (f'03/05/2024 12:00:{t:02},"{report(t)}"' for t in SECONDS[:9])
    with pytest.raises(tk.TrackkitError, match="--date-order"):
        table_of("\n".join(["time,sentence", *rows]))


def test_a_plugin_that_reads_ais_under_another_name_is_asked_first(fresh_registry):
    class Own(tk.Reader):
        def recognises(self, content):
            return "AIVDM" in content.head

        def read(self, content):
            return {"depth": [1, 2]}

    class Plugin:
        @tk.hookimpl
        def trackkit_readers(self):
            return {"ships": Own}

    tk.add_plugin(Plugin())
    assert table_of(TAGGED[0]).names == ["depth"]


def test_a_ship_under_way_is_read_before_the_vessels_that_it_hears():
    def own(k):
        body = f"GPRMC,1200{k:02},A,{5000 + k / 100:.3f},N,00800.000,E,36,0,180524,,"
        return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"

    text = "\n".join(line for k in range(20) for line in (own(k), report(k)))
    ship, others = table_of(text), table_of(text, format="ais")
    assert (len(ship.frame), "mmsi" in ship.names, "mmsi" in others.names) == (20, False, True)
    assert "--format ais" in ship.notes[0]
