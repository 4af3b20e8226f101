from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from trackkit._base.helpers import helper
from trackkit._recordings import rehearsal
from trackkit.kernels import kernel

FILES = {
    "constants.py": "OFFSET = 1\n",
    "helpers.py": """
import constants
from trackkit.kernels import inline

@inline
def scaled(x):
    return 2 * x + constants.OFFSET
""",
    "main.py": """
import sys
from trackkit._base.garbage import collect_seldom
collect_seldom()
from helpers import scaled
from trackkit.kernels import kernel

@kernel
def work(x):
    return scaled(x)

print(*(work(eval(x)) for x in sys.argv[1:]), "compiled" if work.stats.cache_misses else "cached")
""",
}


@pytest.fixture
def run(process, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    environment = {"NUMBA_CACHE_DIR": tmp_path / "cache", "PYTHONDONTWRITEBYTECODE": 1}
    return lambda *values: process("main.py", *values, **environment).out.strip()


def test_a_second_process_compiles_nothing_and_the_first_says_that_it_does(process, tmp_path):
    code = "import trackkit as tk; tk.track([1, 2], model=tk.local_level(), monitor=None)"
    first, second = (process("-c", code, NUMBA_CACHE_DIR=tmp_path) for _ in range(2))
    assert "Compiling the filter" in first.err
    assert (second.status, second.err) == (0, "")


def test_a_change_to_a_helper_or_a_constant_in_another_file_is_noticed(run, tmp_path):
    assert [run(10), run(10)] == ["21 compiled", "21 cached"]
    (tmp_path / "helpers.py").write_text(FILES["helpers.py"].replace("2 *", "3 *"))
    assert run(10) == "31 compiled"
    (tmp_path / "constants.py").write_text("OFFSET = 5\n")
    assert run(10) == "35 compiled"


def test_a_cache_that_is_damaged_crossed_or_unwritable_means_compiling_again(run, tmp_path):
    assert run(1, 0.25) == "3 1.5 compiled"
    one, other = tmp_path.rglob("*.nbc")
    whole = one.read_bytes()
    one.write_bytes(other.read_bytes())
    other.write_bytes(whole)
    assert run(1, 0.25) == "3 1.5 compiled"
    one.write_bytes(whole[:900] + bytes(50) + whole[950:])
    other.write_bytes(b"")
    assert [run(1, 0.25), run(1, 0.25)] == ["3 1.5 compiled", "3 1.5 cached"]
    one.unlink()
    one.mkdir()  # This stops even root from writing it.
    assert run(1, 0.25) == "3 1.5 compiled"


def test_processes_that_compile_at_once_keep_each_others_work(run):
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, [1, 0.25, "1j"])) == [
            "3 compiled",
            "1.5 compiled",
            "(1+2j) compiled",
        ]
    assert run(1, 0.25, "1j") == "3 1.5 (1+2j) cached"


def test_of_processes_that_need_the_same_kernel_only_one_compiles_it(run):
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(run, [1, 1])) == ["3 cached", "3 compiled"]


def test_a_rehearsal_starts_at_the_first_compiling_and_succeeds(monkeypatch):
    started = []

    @contextmanager
    def watched(*arguments):
        with helper(*arguments) as process:
            started.append(process)
            yield

    monkeypatch.setenv("TRACKKIT_THREADS", "2")
    monkeypatch.setattr(rehearsal, "helper", watched)
    fileless = kernel(eval("lambda x: 2 * x", {"__name__": "trackkit"}))  # So it is never cached.
    with rehearsal.rehearsed("track", 2, True):
        assert not started
        assert [fileless(1), fileless(0.25)] == [2, 0.5]
        assert [process.wait(120) for process in started] == [0]


@pytest.mark.parametrize(("position", "noise"), [(True, 1), (False, [1, 10])])
def test_the_rehearsal_compiles_what_the_smoother_then_needs(process, position, noise):
    code = f"""
import numpy as np, trackkit as tk
from trackkit._blending import beam
from trackkit._recordings import rehearsal
from trackkit._smoothing import lanes
kernels = beam._advance, lanes._smooth, lanes._include
rehearsal._smooth(2, {position})
print([len(kernel.signatures) for kernel in kernels])
tk.smooth(np.random.default_rng(0).normal(np.arange(99)[:, None] * [9, 4], {noise}))
print([len(kernel.signatures) for kernel in kernels])
"""
    assert process("-c", code).out.splitlines() == ["[1, 1, 1]"] * 2


def test_the_rehearsal_compiles_what_the_tracker_then_needs(process):
    code = """
import numpy as np, trackkit as tk
from trackkit._monitoring import averaging
from trackkit._recordings import rehearsal
from trackkit_plugins import willsky_jones
kernels = averaging._average, willsky_jones._scan
rehearsal._track(2, True)
print([len(kernel.signatures) for kernel in kernels])
path = np.cumsum(20 * np.exp(1j * (np.arange(200) > 99)))
tk.track(np.random.default_rng(0).normal(np.c_[path.real, path.imag]))
print([len(kernel.signatures) for kernel in kernels])
"""
    assert process("-c", code).out.splitlines() == ["[1, 1]"] * 2
