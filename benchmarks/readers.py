"""How each reader's time and memory grow, from a day's log at 1 Hz to ten days'."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import report

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import exports

DAY = 86_400
# Each runs in a process of its own, and prints what the second file added to its time and memory.
READ = """
import re, sys, time, trackkit
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
trackkit.read(sys.argv[1])
before, began = peak(), time.perf_counter()
trackkit.read(sys.argv[2])
print(time.perf_counter() - began, peak() - before)
"""
NAMES = "gpx", "tcx", "kmz", "fit", "igc", "nmea", "geojson", "takeout", "json lines", "xlsx"
NAMES += "geoparquet", "rtklib", "gnsslogger", "geolife"


def costs(make, folder):
    for count in (40, DAY, 10 * DAY):
        data, path = make(count), Path(folder, str(count))
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        if count > 40:
            printed = subprocess.check_output(
                [sys.executable, "-c", READ, Path(folder, "40"), path]
            )
            yield list(map(float, printed.split()))


def main():
    makers = {name: exports.DRIVES[name] for name in NAMES}
    for name, make in (makers | {"deeplabcut": exports.dlc, "sleap": exports.sleap}).items():
        with tempfile.TemporaryDirectory() as folder:
            day, ten = costs(make, folder)
        report(
            f"{name}: time for ten days over one",
            ten[0] / day[0],
            at_most=15,
            detail=f"{ten[0]:.1f} s",
        )
        report("  memory", ten[1] / day[1], at_most=15, detail=f"{ten[1] / 1e6:.2f} GB")
