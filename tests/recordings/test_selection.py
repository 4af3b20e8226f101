from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from oracles import car_pass
from scipy.io import wavfile

import trackkit as tk

K = np.arange(100)
TIMES = np.datetime64("2024-05-18T23:59:00", "ms") + 1000 * K.astype("m8[ms]")
DATED = pl.DataFrame({"time": TIMES, "v": K + np.sin(K**2)})


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2024-05-18T23:59:50", "2024-05-19T02:00:10+02:00"),
        (datetime(2024, 5, 18, 23, 59, 50, tzinfo=UTC), TIMES[70]),
        ("23:59:50", "00:00:10"),
        (50, "70"),
    ],
)
def test_a_window_of_dates_in_any_spelling(start, end):
    assert tk.read(DATED, start=start, end=end).t.astype("M8[ms]").tolist() == TIMES[50:71].tolist()


def test_a_window_of_numbers_is_in_the_files_own_unit():
    table = pl.DataFrame({"time (ms)": 500 + 10 * K, "v": np.sin(K)})
    assert tk.read(table, start=600, end=650).z[:, 0].tolist() == np.sin(K[10:16]).tolist()
    with pytest.raises(tk.TrackkitError, match="from 500 to 1490"):
        tk.read(table, start=2000)
    with pytest.raises(tk.TrackkitError, match="--start must be a number"):
        tk.read(table, start="noon")


@pytest.mark.parametrize("command", ["track", "smooth", "track --follow", "segment --knots 21"])
def test_every_command_takes_a_window_and_ids(cli, command):
    pl.concat(DATED.with_columns(id=pl.lit(name)) for name in ("a", "007")).write_csv("f.csv")
    flags = "--ids", "007", "--start", 50, "--end", "00:00:10", "--out", "o.csv"
    assert cli(*command.split(), "f.csv", *flags).status == 0
    found = pl.read_csv("o.csv", infer_schema=False)
    assert (found["id"].to_list(), found["time"][0]) == (["007"] * 21, "2024-05-18T23:59:50Z")


def test_an_unknown_id_is_named():
    with pytest.raises(tk.TrackkitError, match="unknown id 'b'; choose from a"):
        tk.read(DATED.with_columns(id=pl.lit("a")), ids="b")
    with pytest.raises(tk.TrackkitError, match="--ids needs a column"):
        tk.read(DATED, ids="b")


@pytest.mark.parametrize("command", ["smooth", "track --follow"])
def test_a_sample_rate_gives_times_and_rates(cli, command):
    DATED.select("v").write_csv("f.csv")
    assert cli(*command.split(), "f.csv", "--sample-rate", 50, "--out", "o.csv").status == 0
    found = pl.read_csv("o.csv")
    assert (found["time"][-1], found["v_rate"].median()) == pytest.approx((1.98, 50), rel=0.02)
    DATED.write_csv("f.csv")
    assert cli(*command.split(), "f.csv", "--sample-rate", 50).refused("no times")


def test_a_window_of_sound_keeps_the_recordings_own_clock(cli):
    wavfile.write(Path("car.wav"), 8000, car_pass().astype("f4"))
    found = cli("locate", "car.wav", "--start", 1.5, "--end", 7, "--json", "--out", "o.csv").json
    assert found["time"] == pytest.approx(4, abs=0.05)
    assert 1.5 < pl.read_csv("o.csv")["time"].min() < 2
