import gzip
import io
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pymap3d
import pytest
from packed import (
    NM,
    NOON,
    Trickle,
    block,
    broadcast,
    clock,
    ethernet,
    ipv4,
    ipv6,
    north_marker,
    pcap,
    pcapng,
    plot,
    record,
    system_track,
    table_of,
    udp,
    whole,
)

import trackkit as tk
from trackkit._formats.feeds.asterix.reader import AsterixFeed
from trackkit._formats.options import ReadOptions
from trackkit._ingest.stream import batches

RADARS = {1: (47.0, 8.0, 0.0), 2: (47.3, 8.9, 600.0)}
BLOCKS = [block(48, plot(43200 + 4 * k, (10 + k) * NM, 45, 100, 0xABC123)) for k in range(12)]


def truth(target, t):
    return 47.3 + 0.2 * target + 0.0005 * t, 8.2 + 0.002 * t * (-1) ** target, 3048.0 * (target + 1)


def scans(radars=(1,), ids=True, levels=True, start=43200, count=40):
    """Blocks of two aircraft's plots, with 30 m and 0.05° of noise."""
    random, blocks = np.random.default_rng(0), []
    for scan, (sic, target) in ((s, (r, a)) for s in range(count) for r in radars for a in (0, 1)):
        t = 4 * scan + sic + target / 2
        degrees, _, metres = pymap3d.geodetic2aer(*truth(target, t), *RADARS[sic])
        seen = random.normal([metres, degrees], [30, 0.05])
        level, address = 100 * (target + 1) if levels else None, (0xA00000 + target) * ids
        blocks.append(block(48, plot(start + t, *seen, level, address, sic=sic)))
    return blocks


def misses(path, start=43200):
    """The median distance of each track from the nearer aircraft, in metres."""
    found = []
    for own in pl.read_csv(path, infer_schema=False).partition_by("id"):
        parts = own["time"].str.extract_groups(r"(\d\d):(\d\d):([\d.]+)").struct.unnest()
        t = (parts.cast(float).to_numpy() @ [3600, 60, 1] - start) % 86400
        place = own["latitude", "longitude"].cast(float).to_numpy().T
        apart = (pymap3d.geodetic2enu(*place, 0, *truth(k, t)[:2], 0)[:2] for k in (0, 1))
        found.append(min(np.median(np.hypot(*each)) for each in apart))
    return found


def test_a_plot_is_in_metres_and_degrees():
    data = block(48, plot(45296.5, 100 * NM, 270, -2.25, 0x00BEEF, 12))
    table = table_of(data)
    row = table.frame.select(table.names).row(0, named=True)
    assert row.pop("altitude") == pytest.approx(-225 * 0.3048)
    assert row == {
        "time": "12:34:56.500",
        "target": "00BEEF",
        "sensor": "7/1",
        "range": 185200,
        "bearing": 270,
        "track_number": 12,
    }


def test_a_garbled_flight_level_is_missing():
    data = block(48, plot(0, NM, 0, 100, 1), plot(4, NM, 0, 999, 1, flags=0x4000))
    assert table_of(data).frame["altitude"].to_list() == [3048, None]


def test_a_broadcast_has_its_place_height_and_velocity():
    row = table_of(block(21, broadcast(60, -33.9, -70.8))).frame.row(0, named=True)
    numbers = [row[name] for name in ("latitude", "longitude", "altitude", "speed", "course")]
    assert numbers == pytest.approx([-33.9, -70.8, 10668, 450 * NM / 3600, 90], abs=1e-6)
    assert (row["time"], row["target"], row["flight"]) == ("00:01:00", "ABC123", "TEST12")


@pytest.mark.parametrize(("size", "bits"), [(3, 23), (4, 25)], ids=["0.23", "0.26"])
def test_the_old_editions_of_category_21_are_told_by_their_layout(size, bits):
    place = b"".join(whole(x / 180 * 2**bits, size) for x in (51.5, -0.4))
    items = {
        1: b"\7\2",
        2: bytes(2),
        4: place,
        5: whole(0x400F01, 3),
        7: bytes(2),
        10: whole(40, 2),
    }
    frame = table_of(b"".join(block(21, record(items | {3: clock(t)})) for t in range(5))).frame
    assert frame["target"].to_list() == ["400F01"] * 5
    assert frame["latitude", "longitude", "altitude"].row(4) == pytest.approx(
        (51.5, -0.4, 304.8), abs=2e-5
    )


def test_a_system_track_has_its_place_height_and_velocity():
    row = table_of(block(62, system_track(60, 45.5, -15.25))).frame.row(0, named=True)
    numbers = [row[name] for name in ("latitude", "longitude", "altitude", "speed", "course")]
    assert numbers == pytest.approx([45.5, -15.25, 3048, 50, 323.1301], abs=1e-4)
    assert row["target"] == "77"


def test_times_of_day_count_on_through_midnight(read):
    data = block(62, *(system_track(t, 45, 15) for t in (86392, 86396, 86400, 86404)))
    assert np.diff(read(data).tracks[0].t).tolist() == [4, 4, 4]
    dated = table_of(data, epoch="2024-02-28").frame["time"]
    assert dated[-1] == datetime(2024, 2, 29, 0, 0, 4, tzinfo=UTC)


def test_a_report_from_before_midnight_keeps_its_day_in_a_capture():
    midnight = NOON + 43200
    sent = [(midnight + 0.5, 86399), (midnight + 3.5, 2), (midnight + 3 * 86400, 0)]
    packets = [(at, ethernet(ipv4(udp(block(62, system_track(t, 45, 15)))))) for at, t in sent]
    times = table_of(pcap(packets)).frame["time"].dt.epoch("s")
    assert (times - midnight).to_list() == [-1, 2, 3 * 86400]


def test_a_replayed_capture_warns_of_its_date():
    table = table_of(pcap([(NOON + 7200, ethernet(ipv4(udp(BLOCKS[0]))))]))
    assert "clock is 2 h from" in table.notes[0]


LINKS = {
    "ethernet": (1, lambda body: ethernet(ipv4(body))),
    "vlan": (1, lambda body: bytes(12) + b"\x81\0\0\5\x08\0" + ipv4(body)),
    "two vlans": (1, lambda body: bytes(12) + b"\x88\xa8\0\4\x81\0\0\5\x08\0" + ipv4(body)),
    "cooked": (113, lambda body: bytes(14) + b"\x08\0" + ipv4(body)),
    "cooked 2": (276, lambda body: b"\x08\0" + bytes(18) + ipv4(body)),
    "raw": (101, ipv4),
    "loopback": (0, lambda body: b"\2\0\0\0" + ipv4(body)),
    "ipv6": (1, lambda body: bytes(12) + b"\x86\xdd" + ipv6(body)),
    "oradis": (101, lambda body: ipv4(udp(whole(len(body) - 2, 2) + bytes(4) + body[8:]))),
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("capture", "order"), [(pcap, "<"), (pcap, ">"), (pcapng, "<"), (pcapng, ">")]
)
def test_every_kind_of_capture_gives_the_same_rows(link, capture, order):
    code, wrap = LINKS[link]
    packets = [(NOON + 4 * k + 0.3, wrap(udp(each))) for k, each in enumerate(BLOCKS)]
    table = table_of(capture(packets, code, order))
    assert table.frame["time"].dt.epoch("s").to_list() == [NOON + 4 * k for k in range(12)]
    assert table.frame["range"].to_list() == [(10 + k) * NM for k in range(12)]
    assert table.notes == []


def test_fragments_are_joined_and_all_else_in_a_capture_is_counted():
    long = udp(b"".join(BLOCKS))
    bodies = [ipv4(long[80:], fragment=10), ipv4(long[:80], fragment=0x2000), ipv4(bytes(20), 6)]
    bodies += [ipv4(udp(b"hello, world")), ipv4(udp(BLOCKS[0])), ipv4(udp(block(8, bytes(9))))]
    data = pcap([(NOON, ethernet(body)) for body in [*bodies, bodies[0]]], per_second=10**9)
    table = table_of(data[:-5])
    assert len(table.frame) == 12
    for words in ("1 packet other than UDP", "1 datagram other than ASTERIX", "1 repeated report"):
        assert words in table.notes[0]
    assert "1 block of category 8, 1 packet cut off" in table.notes[0]


def test_damage_costs_only_the_blocks_that_it_touches():
    bad = block(48, b"\xff\xff\xff\xff\xff\xff")
    data = b"".join([BLOCKS[0][7:], *BLOCKS[1:8], b"junk!", *BLOCKS[8:10], bad, *BLOCKS[10:]])
    table = table_of(data[:-3])
    assert table.frame["range"].to_list() == [(10 + k) * NM for k in range(1, 11)]
    lost = len(BLOCKS[0]) - 7 + 5 + len(BLOCKS[0]) - 3
    assert f"{lost} bytes outside any whole block, 1 block of category 48 in no" in table.notes[-1]


def test_a_category_that_mostly_fails_gives_no_chance_rows():
    data = block(62, system_track(0, 45, 15)) + block(62, system_track(4, 145, 15)) * 3
    with pytest.raises(tk.TrackkitError, match="an edition that is not known"):
        table_of(data)


def test_other_categories_are_named(read):
    with pytest.raises(tk.TrackkitError, match=r"48, 21 or 62; skipped 4 blocks of category 1$"):
        read(block(1, b"\x80\7\1") * 4)


@pytest.mark.parametrize("text", ['"Zähler",x\n1,2\n2,3\n', "0,1\n1,2\n2,4\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
def test_text_that_begins_like_a_block_is_left_alone(text, encoding):
    assert len(table_of((text * 2000).encode(encoding)).frame) >= 4000


def test_of_mixed_categories_the_largest_is_read_and_the_others_are_counted():
    data = b"".join(BLOCKS[:3]) + block(62, *(system_track(43200 + t, 45, 15) for t in range(5)))
    table = table_of(data)
    assert len(table.frame) == 5
    assert "used category 62, and left out the reports of category 48 (3)" in table.notes[1]
    assert len(table_of(data, sensor=(47, 8)).frame) == 3


def test_an_address_names_its_whole_track_and_a_freed_number_is_another_track():
    seen = [(0, None, 5), (4, 0xAAAAAA, 5), (8, None, 5), (12, 0xBBBBBB, 5), (0, None, 6)]
    seen += [(500, None, 6), (500, None, None)]
    table = table_of(block(48, *(plot(t, NM, 0, None, *ids) for t, *ids in seen)))
    assert table.frame["target"].to_list() == ["AAAAAA"] * 3 + ["BBBBBB", "6", "6-2"]
    assert "no address or track number (1); --associate" in table.notes[-1]


def test_simulated_and_undetected_plots_are_left_out_unless_they_are_all():
    unreal = block(48, plot(1, NM, 0, 1, 1, kind=0), plot(2, NM, 0, 1, 1, kind=0xB0))
    table = table_of(BLOCKS[0] + unreal)
    assert len(table.frame) == 1
    assert "2 reports of tests, simulations or missed detections" in table.notes[-1]
    assert len(table_of(unreal).frame) == 2


@pytest.mark.parametrize("command", ["smooth", "track", "track --follow"])
def test_a_radar_is_tracked_on_the_globe(cli, command):
    Path("radar.ast").write_bytes(b"".join(scans(start=86340)))
    outcome = cli(*command.split(), "radar.ast", "--sensor", "47,8", "--out", "out.csv")
    assert outcome.status == 0, outcome.err
    first, second = misses("out.csv", start=86340)
    assert max(first, second) < 60


@pytest.mark.parametrize("command", ["smooth", "track --follow"])
def test_radars_that_give_their_places_are_joined(cli, command):
    blocks = scans(radars=(1, 2))
    blocks[3:3] = [north_marker(*place, sic) for sic, place in RADARS.items()]
    Path("radars.ast").write_bytes(b"".join(blocks))
    outcome = cli(*command.split(), "radars.ast", "--out", "out.csv")
    assert "2 service messages of category 34" in outcome.err
    assert len(pl.read_csv("out.csv")) > 150
    assert max(misses("out.csv")) < 60


def test_radars_with_no_places_are_never_mixed(cli):
    Path("radars.ast").write_bytes(b"".join(scans(radars=(1, 2))))
    assert "left out the reports of 7/2 (80)" in cli("smooth", "radars.ast").err
    assert cli("smooth", "radars.ast", "--sensor", "47,8").refused("both 7/1 and 7/2")
    rows = (f"7/{sic},{a},{b},{c}\n" for sic, (a, b, c) in RADARS.items())
    Path("sites.csv").write_text("sensor,latitude,longitude,altitude\n" + "".join(rows))
    assert cli("smooth", "radars.ast", "--sensors", "sites.csv", "--out", "out.csv").status == 0
    assert len(pl.read_csv("out.csv")) == 160
    assert max(misses("out.csv")) < 60


@pytest.mark.parametrize("command", ["smooth", "track --follow"])
def test_a_primary_track_beside_secondary_ones_is_kept(cli, command):
    blocks = scans()
    for k in range(40):
        blocks[2 * k + 1] += block(48, plot(43202 + 4 * k, 50_000 + 400 * k, 90, None, None, 9))
    Path("radar.ast").write_bytes(b"".join(blocks))
    assert "no height, such as 9" in cli(*command.split(), "radar.ast", "--out", "out.csv").err
    own = pl.read_csv("out.csv", schema_overrides={"id": pl.String}).filter(id="9")
    assert own["east"].to_numpy()[10:] == pytest.approx(50_000 + 400 * np.arange(10, 40), abs=30)


@pytest.mark.parametrize("levels", [True, False])
def test_plots_with_no_ids_are_associated(cli, levels):
    Path("plots.ast").write_bytes(b"".join(scans(ids=False, levels=levels)))
    assert cli("associate", "plots.ast", "--out", "labelled.csv").status == 0
    ids = pl.read_csv("labelled.csv")["id"].to_list()
    assert ids == ids[:2] * 40
    assert len({*ids} - {None}) == 2


@pytest.mark.parametrize("command", ["smooth", "track --follow"])
def test_associated_plots_are_tracked(cli, command):
    Path("plots.ast").write_bytes(b"".join(scans(ids=False)))
    flags = "--associate", "--sensor", "47,8", "--out", "out.csv"
    assert cli(*command.split(), "plots.ast", *flags).status == 0
    first, second = misses("out.csv")
    assert max(first, second) < 80


@pytest.mark.parametrize("form", ["raw", "pcap", "pcapng"])
def test_a_stream_gives_each_row_as_its_last_byte_comes(form):
    blocks = [block(21, broadcast(43200 + k, 50, 8 + k / 300)) for k in range(20)]
    packets = [(NOON + k, ethernet(ipv4(udp(each)))) for k, each in enumerate(blocks)]

    def made(n):
        return {"raw": b"".join(blocks[:n]), "pcap": pcap(packets[:n])}.get(form) or pcapng(
            packets[:n]
        )

    stream = Trickle(bytes([byte]) for byte in made(20))
    found = [(stream.given, *b.times.t) for b in batches(stream, ReadOptions(), lambda _: None)]
    assert [given for given, _ in found] == [len(made(n + 1)) for n in range(20)]
    assert np.diff([t for _, t in found]).tolist() == [1] * 19


def test_a_gzip_that_is_cut_off_is_followed_to_its_end():
    told, data = [], gzip.compress(b"".join(BLOCKS))[:-8]
    assert sum(map(len, batches(io.BytesIO(data), ReadOptions(), told.extend))) == 12
    assert any("gzip is cut off" in note for note in told)


def test_a_long_stream_holds_no_more_than_a_short_one(monkeypatch):
    monkeypatch.setattr("trackkit._formats.feeds.asterix.reports._RECENT", 50)
    feed, held = AsterixFeed(BLOCKS[0] * 3, ReadOptions()), []
    tracemalloc.start()
    for start in range(0, 1500, 100):
        feed.read(b"".join(block(62, system_track(start + k, 45, 15)) for k in range(100)))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[4] + 100_000


def test_sheet_names_a_category_or_a_source():
    data = b"".join(scans(radars=(1, 2), count=3)) + block(62, system_track(43200, 45, 15))
    assert table_of(data, sheet="7/2").frame["sensor"].to_list() == ["7/2"] * 6
    assert table_of(data, sheet="062").frame["target"].to_list() == ["77"]
    with pytest.raises(tk.TrackkitError, match="none of its 48,7/1"):
        table_of(data, sheet="21")


def test_python_associates_the_plots_that_had_no_id_too(read):
    data = b"".join(scans(count=5) + scans(ids=False)[10:])
    assert len(read(data).associate().labels()) == 80
