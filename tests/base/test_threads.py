import os
import threading

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.ndimage import gaussian_filter1d

import trackkit as tk
from trackkit._base import numerics
from trackkit._filter.blurring import blurred
from trackkit._parallel import progress, threads


def winding(count, seed=0):
    rng = np.random.default_rng(seed)
    path = np.cumsum(20 * np.exp(1j * np.cumsum(0.05 * (np.arange(count) % 200 > 180))))
    return {"x": rng.normal(path.real, 5), "y": rng.normal(path.imag, 5)}


@pytest.mark.parametrize(("tracks", "count"), [(1, 21_000), (3, 700)], ids=["long", "fleet"])
def test_any_number_of_threads_gives_the_same_numbers(monkeypatch, tracks, count):
    each = ({"id": i, "time": range(count)} | winding(count, i) for i in range(tracks))
    recording, found = tk.read(pl.concat(map(pl.DataFrame, each))), []
    for number in ("1", "3"):
        monkeypatch.setenv("TRACKKIT_THREADS", number)
        found.append(recording.smooth())
    assert_frame_equal(found[0].to_frame(), found[1].to_frame(), check_exact=True)
    assert_frame_equal(found[0].events(), found[1].events(), check_exact=True)


def test_each_core_that_the_process_may_use_gets_a_thread(monkeypatch):
    monkeypatch.delenv("TRACKKIT_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5}, raising=False)
    assert threads.thread_count() == 3


def test_work_is_shared_out_in_order_and_not_again_inside(monkeypatch):
    monkeypatch.setenv("TRACKKIT_THREADS", "2")
    both = threading.Barrier(2, timeout=20)

    def work(item):
        both.wait()
        return item, threads.thread_count()

    with threads.threads(20) as each:
        assert list(each(work, range(20))) == [(item, 1) for item in range(20)]


@pytest.mark.parametrize("estimate", [tk.track, tk.smooth])
def test_progress_counts_each_sample_of_a_long_track_once(estimate):
    heard, z = [], np.column_stack(list(winding(21_000).values()))
    with progress.listening(heard.append):
        estimate(z, model=tk.constant_velocity(2, 0.01, 5))
    assert len(heard) > 2
    assert sum(heard) == len(z)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.floats(0, 1))
def test_the_quick_numerics_are_numpys_and_scipys(values, share):
    values = np.array(values)
    assert_allclose(numerics.quantile(values, share), np.quantile(values, share), atol=1e-6)
    assert_allclose(blurred(values, 2.0), gaussian_filter1d(values, 2.0), atol=1e-6)
