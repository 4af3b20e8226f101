from concurrent.futures import ThreadPoolExecutor

import pytest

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
