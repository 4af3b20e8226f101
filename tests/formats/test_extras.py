"""What holds for every reader whose library comes with an extra."""

import sys
from pathlib import Path

import pytest
from packed import NOON, block, checked, ethernet, ipv4, pcap, plot, position, udp

import trackkit as tk

PLOT = block(48, plot(0, 1000, 0))
FILES = {
    "asterix": ("asterix", PLOT),
    "pcap": ("asterix", pcap([(NOON, ethernet(ipv4(udp(PLOT))))])),
    "ais": ("ais", f"{position(1, 50, 8)},{NOON}\n".encode()),
    "geopackage": ("gis", b"SQLite format 3\0".ljust(68, b"\0") + b"GPKG"),
    "shapefile": ("gis", b"\0\0\x27\x0a".ljust(28, b"\0") + b"\xe8\x03".ljust(72, b"\0")),
}
READERS = "asterix", "ais", "geopackage", "shapefile"
LIBRARIES = "asterix", "asterix.generated", "dpkt", "pyais", "pyogrio", "pyogrio.errors"


@pytest.fixture
def no_libraries(monkeypatch):
    for name in LIBRARIES:
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize("command", ["smooth", "track --follow"])
def test_a_missing_library_is_named_by_its_extra(cli, no_libraries, form, command):
    extra, data = FILES[form]
    Path("file").write_bytes(data)
    assert cli(*command.split(), "file").refused(f"pip install 'trackkit[{extra}]'")


def test_without_pyais_a_ships_own_fixes_are_still_read(read, no_libraries):
    own = [checked("$", f"GPRMC,12000{k},A,4000.0,S,07000.{k},W,0,0,180524,,") for k in range(5)]
    recording = read("\n".join([*own, position(1, 50, 8)]))
    assert len(recording.tracks[0].t) == 5
    assert "trackkit[ais]" in recording.notes[0]


def test_reading_a_csv_imports_none_of_the_libraries(process, tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n0,1\n1,2\n")
    code = (
        f"import sys, trackkit; trackkit.read('a.csv'); print(set({LIBRARIES}) & set(sys.modules))"
    )
    assert process("-c", code).out.strip() == "set()"


@pytest.mark.parametrize("name", READERS)
def test_each_reader_conforms(cli, name):
    outcome = cli("plugins", "check", name)
    assert outcome.status == 0, outcome.out


@pytest.mark.parametrize("name", READERS)
def test_an_earlier_plugin_keeps_its_name(cli, name):
    class Own(tk.Reader):
        def recognises(self, content):
            return content.data.startswith(b"OWN")

        def read(self, content):
            return {"time": range(30), "depth": [k % 7 for k in range(30)]}

    class Plugin:
        @tk.hookimpl
        def trackkit_readers(self):
            return {name: Own}

    tk.add_plugin(Plugin())
    Path("file").write_text("OWN\n")
    assert len(cli("track", "file", "--follow", "--format", name).out.splitlines()) == 31
