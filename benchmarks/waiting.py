"""How long a user waits for `trackkit smooth`: the first time, for a fleet, and for a long file."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import DATA, have_data, report
from benchmarks.files import run, write_track


def write_fleet(path):
    """60 targets with 100 fixes each, of which most turn once."""
    rng, k, tracks = np.random.default_rng(0), np.arange(100), []
    for label in range(60):
        turning = rng.normal(0, 0.08) * (abs(k - rng.uniform(20, 80)) < 8)
        xy = np.cumsum(rng.uniform(10, 30) * np.exp(1j * (label + np.cumsum(turning))))
        noisy = {"x": rng.normal(xy.real, 5), "y": rng.normal(xy.imag, 5)}
        tracks.append(pl.DataFrame({"time": k, "id": label} | noisy))
    pl.concat(tracks).write_csv(path)


def first_use(what, source, folder):
    empty = {"NUMBA_CACHE_DIR": f"{folder}/{what}", "XDG_CACHE_HOME": f"{folder}/{what}"}
    first, *later = (run("-m", "trackkit", "smooth", source, **empty)[0] for _ in range(3))
    detail = f"{first:.1f} s, {min(later):.2f} s"
    report(f"the first smooth over the second, {what}", first / min(later), detail=detail)


def fleet(what, source):
    plain = "track", source, "--monitor", "none", "--sigma", 5, "--q", 1
    commands = ("smooth", source), plain
    turns = [[run("-m", "trackkit", *command)[0] for command in commands] for _ in range(6)]
    ours, least = np.min(turns, axis=0)
    detail = f"{ours:.2f} s, {least:.2f} s"
    report(f"smooth over the plain filter, {what}", ours / least, detail=detail)


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_track(source := Path(folder, "in.csv"), 500)
        first_use("simulated", source, folder)
        write_fleet(source)
        fleet("60 simulated tracks", source)
        if have_data():
            first_use("a bus", DATA / "gps" / "limerick_bus_304.gpx", folder)
            ships = pl.read_csv(DATA / "sparse" / "solent.csv")
            ships.group_by("id", maintain_order=True).head(100).write_csv(source)
            fleet("60 ships", source)
        run("-c", f"from benchmarks.files import write_track; write_track({str(source)!r}, 10**7)")
        time, memory = run("-m", "trackkit", "smooth", source, "--out", Path(folder, "out.csv"))
        report("smooth of ten million rows, gigabytes", memory, at_most=4, detail=f"{time:.0f} s")
