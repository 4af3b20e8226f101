"""Signals, forks, full disks and limits on threads."""

import os
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc, and forks")

TABLE = "time,v\n" + "".join(f"{k},{k * k % 97}\n" for k in range(5000))
SLOW = """
import os, time
from dataclasses import dataclass
import trackkit as tk

@dataclass(kw_only=True)
class Slow(tk.Smoother):
    def smooth(self, record):
        open(f"worker.{os.getpid()}", "w").close()
        time.sleep(100)

@tk.hookimpl
def trackkit_smoothers():
    return {"slow": Slow}
"""


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as status:
            return status.read().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_the_workers_end_with_the_command(tmp_path, number, status):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "f.csv").write_text("id,t,v\n" + "".join(f"s{k % 2},{k},1\n" for k in range(20)))
    flags = ["smooth", "f.csv", "--plugin", "slow.py", "--method", "slow", "--jobs", "2"]
    with subprocess.Popen([sys.executable, "-m", "trackkit", *flags], cwd=tmp_path) as running:
        wait_for(lambda: len(list(tmp_path.glob("worker.*"))) == 2)
        running.send_signal(number)
    assert running.returncode == status
    wait_for(lambda: not any(is_running(path.suffix[1:]) for path in tmp_path.glob("worker.*")))


def test_sigterm_in_a_write_leaves_no_draft(process, tmp_path):
    (tmp_path / "f.csv").write_text(TABLE)
    code = """
import os, time, polars
from trackkit._cli import command_line
polars.DataFrame.write_csv = lambda *_, **__: (os.kill(os.getpid(), 15), time.sleep(9))
command_line()
"""
    assert process("-c", code, "segment", "f.csv", "--out", "o.csv").status == 143
    assert os.listdir(tmp_path) == ["f.csv"]


@pytest.mark.parametrize("name", ["o.parquet", "o.csv"])
def test_a_write_that_fails_gets_one_message_and_leaves_nothing(process, tmp_path, name):
    (tmp_path / "f.csv").write_text(TABLE)
    code = f"""
import resource, trackkit as tk
found = tk.read("f.csv").track(model=tk.local_level(), monitor=None)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
try:
    found.write("{name}")
except tk.TrackkitError as error:
    print(error)
"""
    assert process("-c", code).out.startswith(f"cannot write {name}: ")
    assert os.listdir(tmp_path) == ["f.csv"]


def test_a_forked_child_is_told_the_cure_and_can_still_estimate(process, tmp_path):
    (tmp_path / "f.csv").write_text(TABLE)
    code = """
import os, signal, trackkit as tk
recording = tk.read("f.csv")
if not os.fork():
    signal.alarm(60)
    print(len(recording.track(model=tk.local_level(), monitor=None).to_frame()))
    try:
        tk.read("f.csv")
    except tk.TrackkitError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    count, message = process("-c", code).out.splitlines()
    assert count == "5000"
    assert 'get_context("spawn")' in message


THREADS = """
from dataclasses import dataclass
import numpy as np, polars, threadpoolctl, trackkit as tk

def blas():
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

@dataclass(kw_only=True)
class Count(tk.Smoother):
    def smooth(self, record):
        print(blas(), polars.thread_pool_size())
        return tk.Smoothed(record.z, np.ones((len(record.z), 1, 1)), tk.local_level())

@tk.hookimpl
def trackkit_smoothers():
    return {"count": Count}

if __name__ == "__main__":
    before = blas()
    tk.smooth([1.0, 2], method=Count())
    print(blas() == before)
"""


def test_the_limit_on_threads_holds_for_blas_and_the_host_keeps_its_own(process, tmp_path):
    (tmp_path / "count.py").write_text(THREADS)
    (tmp_path / "f.csv").write_text(TABLE)
    limits = {"TRACKKIT_THREADS": 1, "OPENBLAS_NUM_THREADS": 2}
    assert process("count.py", **limits).out.split()[::2] == ["1", "True"]
    flags = ["smooth", "f.csv", "--plugin", "count.py", "--method", "count"]
    assert process("-m", "trackkit", *flags, **limits).out.startswith("1 1\n")
