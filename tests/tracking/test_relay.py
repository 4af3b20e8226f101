"""A long record in pieces, against the same record in one pass."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import trackkit as tk
from trackkit._base import progress
from trackkit._tracking import relay, run

COUNT, PIECE = 7000, 1500
STATED = tk.constant_velocity(2, q=0.05, sigma=5.0)
FITTED = tk.FittedModel("cv", 2, sigma=5.0, q=0.01, dt=1.0, gate=30, space="plane", agility=1.0)


def journey(seed=0, parked=slice(0), lost=slice(0)):
    rng, speed = np.random.default_rng(seed), np.full(COUNT, 20.0)
    speed[parked] = 0
    path = np.cumsum(speed * np.exp(1j * np.cumsum(0.05 * (np.arange(COUNT) % 170 > 150))))
    z = rng.normal(np.c_[path.real, path.imag], 5)
    z[rng.random(COUNT) < 0.005] += 300
    z[lost] = np.nan
    return z


def in_pieces(z, calm=0, **options):
    """The result, and how many samples were tracked to get it."""
    fill, counts = run.Run.fill, []

    def counted(self, *arguments):
        counts.append(arguments[-1] - arguments[-2])
        return fill(self, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(relay, "_PIECE", PIECE)
        patch.setattr(relay, "_CALM", calm)
        patch.setattr(run.Run, "fill", counted)
        return tk.track(z, **options), sum(counts)


def assert_one_pass(z, **options):
    (pieced, work), whole = in_pieces(z, **options), tk.track(z, **options)
    assert_allclose(pieced.x, whole.x, atol=1e-7, rtol=0)
    assert_allclose(pieced.P, whole.P, atol=1e-7, rtol=1e-9)
    assert_allclose(pieced.nis, whole.nis, atol=1e-6)
    assert_array_equal(pieced.outlier, whole.outlier)
    told = [[(d.index, d.onset, d.description) for d in r.detections] for r in (pieced, whole)]
    assert told[0] == told[1]
    return work


@pytest.mark.parametrize("monitor", [None, "willsky-jones", "stalford-1", "mcaulay-denlinger"])
def test_later_runs_take_over_and_give_the_result_of_one_pass(monitor):
    monitor = monitor and tk.make_monitor(monitor, threshold=25.0)
    assert COUNT < assert_one_pass(journey(), model=STATED, monitor=monitor) < 1.5 * COUNT


@settings(max_examples=15)
@given(st.integers(0, 99), *[st.integers(0, 1200)] * 4)
def test_stops_and_gaps_across_the_seams_change_nothing(seed, a, b, c, d):
    z = journey(seed, slice(PIECE - a, PIECE + b), slice(3 * PIECE - c, 3 * PIECE + d))
    assert_one_pass(z, model=FITTED, monitor=tk.make_monitor(threshold=21.0))


def test_uneven_times_inputs_and_noise_per_sample_stay_with_their_samples():
    rng = np.random.default_rng(1)
    t, u = np.cumsum(rng.uniform(0.2, 2, COUNT)), rng.normal(size=(COUNT, 2))
    model = tk.LinearModel(STATED.F(1), STATED.Q(1), STATED.H, STATED.R, B=np.eye(4)[:, 1::2])
    R = rng.uniform(9, 49, (COUNT, 1, 1)) * np.eye(2)
    monitor = tk.make_monitor(threshold=25.0)
    assert assert_one_pass(journey(), t=t, model=STATED, R=R, monitor=monitor) > COUNT
    assert assert_one_pass(journey(), model=model, u=u, monitor=None) > COUNT


def test_a_filter_that_never_forgets_is_never_relieved():
    z, model = journey(), tk.constant_velocity(2, q=0.0, sigma=5.0)
    pieced, whole = (
        in_pieces(z, model=model, monitor=None)[0],
        tk.track(z, model=model, monitor=None),
    )
    assert_array_equal(pieced.x, whole.x)


def test_a_monitor_with_no_window_runs_in_one_piece():
    monitor = tk.make_monitor(window=None, threshold=25.0)
    assert in_pieces(journey(), model=STATED, monitor=monitor)[1] == COUNT


def test_a_record_with_many_alarms_runs_in_one_piece():
    options = {"calm": relay._CALM, "model": STATED, "monitor": tk.make_monitor(threshold=25.0)}
    assert in_pieces(journey() + 99 * (np.arange(COUNT) // 40)[:, None], **options)[1] == COUNT
    assert in_pieces(np.zeros((COUNT, 2)), **options)[1] > COUNT


def test_an_error_in_a_later_piece_names_its_sample():
    R = np.ones((COUNT, 1, 1))
    R[4000:4002] = 0.0
    with pytest.raises(tk.TrackkitError, match="singular at sample 4001"):
        in_pieces(np.zeros(COUNT), model=tk.local_level(q=0.0), R=R, monitor=None)


def test_any_number_of_threads_gives_the_same_numbers_and_progress(monkeypatch):
    found, heard = [], []
    for number in ("1", "3"):
        monkeypatch.setenv("TRACKKIT_THREADS", number)
        with progress.listening(heard.append):
            found.append(in_pieces(journey(), model=FITTED)[0].x)
    assert_array_equal(*found)
    assert sum(heard) == 2 * COUNT
