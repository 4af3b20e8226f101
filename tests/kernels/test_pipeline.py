"""Compiled control flow and calls, against the same source run by Python."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trackkit.kernels import inline, kernel


class Parts(NamedTuple):
    ahead: np.ndarray
    flag: bool
    behind: np.ndarray


@kernel
def branches_and_loops(a):
    first, total = a[0], 0.0
    if first > 0:
        chosen = a[1]
    for value in a:
        doubled = 2 * value
        if doubled < first:
            continue
        if doubled > 15:
            break
        total += doubled - first
    if first > 0:
        total += chosen
    return total


@inline
def checked(a, i):
    if a[i] < 0:
        raise ValueError("negative")
    return a[i]


@kernel
def catching(a):
    total = 0.0
    for i in range(len(a)):
        try:
            value = checked(a, i)
            total += value
        except Exception:
            total += 100
    return total


@inline
def twice_each(a):
    for value in a:
        doubled = 2 * value
        yield doubled
        yield doubled + a[0]


@kernel
def generating(a):
    total = 0.0
    for value in twice_each(a):
        total += value
    return total


@numba.njit
def numbas_own(pair):
    return pair[0][0] - pair[1][1]


@inline
def mixed(parts, flags, shifts=(1, 2)):
    tail = parts.ahead[shifts[0] :]
    return tail, numbas_own((tail, parts.behind)) + parts.flag + 10 * flags[1]


@kernel
def passing_tuples(a):
    tail, number = mixed(Parts(a, a[0] > 0, a[::-1]), (False, a[1] > 0))
    return tail[1] + number


@numba.njit
def counting_references(a):
    tail, number = mixed(Parts(a * 2, a[0] > 0, a[::-1]), (False, a[1] > 0), (0, 1))
    return tail[1] + number + a[0]


@given(st.lists(st.integers(-9, 9), min_size=3, max_size=6))
@pytest.mark.parametrize(
    "function",
    [branches_and_loops, catching, generating, passing_tuples, counting_references],
    ids=lambda function: function.__name__,
)
def test_it_gives_what_python_does(function, values):
    a = np.array(values, float)
    assert function(a) == function.py_func(a)


def test_an_array_that_a_helper_hands_back_is_not_freed_early(process, tmp_path):
    (tmp_path / "mine.py").write_text("""
import numba, numpy as np
from trackkit.kernels import inline

@inline
def same(a):
    return a

@numba.njit
def run(a):
    mine = a.copy()
    first = same(mine)[0]
    other = a * 0
    return first + mine[1] + other[0]

print(run(np.ones(5)))
""")
    outcome = process("mine.py")
    assert (outcome.status, outcome.out) == (0, "2.0\n")


def test_a_field_of_a_record_can_be_named_by_an_argument():
    @inline
    def first(rows, name):
        return rows[0][numba.literally(name)]

    rows = np.array([(1.0, 2.0)], dtype=[("x", float), ("y", float)])
    assert kernel(lambda rows: first(rows, "y"))(rows) == 2


def test_plain_numba_serves_where_the_pipeline_does_not_apply(process, tmp_path):
    code = """
from trackkit.kernels import _compile, _pipeline
_pipeline.applies = lambda: False
_compile._KERNEL, _compile._HELPER = _compile._pipelines()
import trackkit as tk
print(_compile._KERNEL, tk.track([1, 3], model=tk.local_level(), monitor=None).x[1])
"""
    assert process("-c", code, NUMBA_CACHE_DIR=tmp_path).out.split() == ["{}", "[2.]"]
