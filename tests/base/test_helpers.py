import os
import sys
import time
import warnings
from contextlib import nullcontext

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import trackkit as tk
from trackkit._base.helpers import forking, helped_map
from trackkit._recordings import jobs


@pytest.fixture(params=[nullcontext, forking], ids=["new", "copy"], autouse=True)
def kind_of_helper(request):
    with request.param():
        yield


def with_help(work, count, mark, progress=lambda _: None):
    """This process holds its second item until a helper has begun on its third."""
    first = os.getpid()

    def held(item):
        if item == count - 3 and os.getpid() != first:
            mark.touch()
        deadline = time.monotonic() + 60
        while item == 1 and not mark.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return work(item), os.getpid() != first

    return helped_map(held, range(count), 1, progress)


def test_a_helper_works_from_the_back_and_each_item_is_counted_once(tmp_path):
    heard = []
    found = with_help(lambda item: print(item) or item**2, 9, tmp_path / "mark", heard.append)
    assert [square for square, _ in found] == [item**2 for item in range(9)]
    assert [helped for _, helped in found[:1] + found[-2:]] == [False, True, True]
    assert sum(heard) == 9


def test_what_warns_or_fails_in_a_helper_is_done_again_where_it_is_heard(tmp_path):
    def work(item):
        if item == 7:
            warnings.warn("seven", stacklevel=1)
        return 1 / (item - 8)

    with pytest.warns(UserWarning, match="seven"), pytest.raises(ZeroDivisionError):
        with_help(work, 9, tmp_path / "mark")


@pytest.mark.parametrize("executable", ["/nowhere/python", "/nowhere/another-program", None])
def test_the_work_is_done_where_no_helper_can_start(monkeypatch, executable):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setattr(os, "fork", refuse, raising=False)
    assert helped_map(abs, [-1, 2, -3], 2, lambda _: None) == [1, 2, 3]


def test_a_helper_that_hangs_is_not_waited_for_and_is_ended(tmp_path):
    first, mark = os.getpid(), tmp_path / "mark"

    def work(item):
        if item == 2 and os.getpid() != first:
            time.sleep(600)
        return os.getpid()

    workers = [worker for worker, _ in with_help(work, 5, mark)]
    assert workers[:3] == [first] * 3
    with pytest.raises(ProcessLookupError):
        os.kill(workers[-1], 0)


def test_a_fleet_of_short_tracks_comes_out_the_same_with_a_helper(monkeypatch, tmp_path):
    rng, k = np.random.default_rng(0), np.arange(60)
    columns = (
        {"id": i, "time": k, "x": rng.normal(9 * k), "y": rng.normal(k * i)} for i in range(5)
    )
    recording = tk.read(pl.concat(map(pl.DataFrame, columns)))
    alone, helped = recording.smooth(jobs=1), []

    def surely_helped(work, tracks, helpers, progress):
        found = with_help(lambda i: work(tracks[i]), len(tracks), tmp_path / "mark")
        helped.extend(by_helper for _, by_helper in found)
        return [outcome for outcome, _ in found]

    monkeypatch.setenv("TRACKKIT_THREADS", "2")
    monkeypatch.setattr(jobs, "_WORTH_A_PROCESS", 4)
    monkeypatch.setattr(jobs, "helped_map", surely_helped)
    shared = recording.smooth()
    assert helped[-2:] == [True, True]
    assert_frame_equal(shared.to_frame(), alone.to_frame(), check_exact=True)
    assert_frame_equal(shared.legs(), alone.legs(), check_exact=True)
