"""What should not matter changes a result by little, and what a user states does change it."""

import numpy as np
import polars as pl
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import trackkit as tk

WAYS = ["smooth", "track"]
seeds = st.integers(0, 10_000)
few = settings(max_examples=6)


def random_track(seed, step=1.0, drift=None, count=260):
    """Straight legs and turns, seen through white noise and, for odd seeds, drift."""
    rng = np.random.default_rng(seed)
    rate = np.zeros(count)
    for start in range(40, count - 30, 70):
        rate[start : start + rng.integers(8, 20)] = rng.choice([-1, 1]) * rng.uniform(0.06, 0.12)
    path = np.cumsum(12 * np.exp(1j * (rng.uniform(0, 7) + rate.cumsum())))
    truth, noise = np.c_[path.real, path.imag], rng.normal(size=(count, 2))
    if seed % 2 if drift is None else drift:
        noise = 0.3 * noise + lfilter([1], [1, -0.95], rng.normal(size=(count, 2)), axis=0)
    return step * np.arange(count), truth, truth + noise


def estimate(way, t, z, **options):
    frame = pl.DataFrame({"time": t, "x": z[:, 0], "y": z[:, 1]})
    return getattr(tk.read(frame), way)(**options).results[0]


def assert_alike(result, position, onsets, rows=slice(None)):
    """Within the result's own error, and with nearly the same changes."""
    apart = np.linalg.norm(result.position[rows] - position, axis=1)
    assert np.sqrt(np.mean(apart**2)) < np.median(np.linalg.norm(result.position_std, axis=1))
    ours = np.array([d.onset for d in result.detections])
    assert abs(len(ours) - len(onsets)) <= max(2, len(ours) // 4)
    near, odd = (4, 2) if result.nis is None else (8, 3)  # A filter is rougher than a smoother.
    unmatched = sum(abs(ours - onset).min(initial=99) > near for onset in onsets)
    assert unmatched <= max(odd, len(ours) // 4)


def onsets_of(result):
    return [d.onset for d in result.detections]


@pytest.mark.parametrize("way", WAYS)
@few
@given(
    seeds,
    st.floats(0, 6.3),
    st.booleans(),
    st.sampled_from([1e-3, 1, 3.28]),
    st.sampled_from([1, 60]),
)
def test_a_shift_turn_mirror_or_change_of_units_changes_little(
    way, seed, angle, mirror, scale, slow
):
    t, _, z = random_track(seed)
    c, s = np.cos(angle), np.sin(angle)
    A = scale * np.array([[c, -s], [s, c]]) * [1, 1 - 2 * mirror]
    moved = estimate(way, slow * t + 1e5, z @ A + 4e5 * scale)
    back = (moved.position - 4e5 * scale) @ np.linalg.inv(A)
    assert_alike(estimate(way, t, z), back, onsets_of(moved))


@pytest.mark.parametrize("way", WAYS)
@few
@given(seeds, st.sampled_from([1.0, 10.0]))
def test_the_globe_and_the_plane_give_the_same_track(way, seed, step):
    t, _, z = random_track(seed, step)
    latitude, longitude, _ = pymap3d.enu2geodetic(*z.T, 0, 52, 13, 0)
    frame = pl.DataFrame({"time": t, "latitude": latitude, "longitude": longitude})
    found = getattr(tk.read(frame), way)()
    table = found.to_frame()
    back = pymap3d.geodetic2enu(*table["latitude", "longitude"].to_numpy().T, 0, 52, 13, 0)
    flat, (round_,) = estimate(way, t, z), found.results
    # Evidence at the very margin may tip the choice of sensor, and its alarms with it.
    tipped = bool(flat.model.drift) != bool(round_.model.drift)
    assert_alike(flat, np.transpose(back[:2]), onsets_of(flat if tipped else round_))


@pytest.mark.parametrize("way", WAYS)
@few
@given(seeds, st.booleans())
def test_one_row_more_changes_little(way, seed, at_the_start):
    t, _, z = random_track(seed)
    rows = slice(1, None) if at_the_start else slice(-1)
    less = estimate(way, t[rows], z[rows])
    onsets = [k + at_the_start for k in onsets_of(less)]
    assert_alike(estimate(way, t, z), less.position, onsets, rows)


@pytest.mark.parametrize("way", WAYS)
@few
@given(seeds, st.sampled_from([1e8, 1e12]))
def test_a_vague_prior_changes_little(way, seed, P0):
    t, _, z = random_track(seed)
    vague = estimate(way, t, z, x0=np.zeros(4), P0=P0)
    assert_alike(estimate(way, t, z), vague.position, onsets_of(vague))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", [1, 2])
def test_rounding_far_below_the_noise_changes_nothing_though_fixes_repeat(way, seed):
    t, _, z = random_track(seed)
    z[100:104], z[150:153], z[230:] = z[99], z[149], z[229]
    nudged = z + np.random.default_rng(0).normal(0, 1e-9, z.shape)
    one, other = estimate(way, t, z), estimate(way, t, nudged)
    assert abs(one.position - other.position).max() < 1e-3
    assert onsets_of(one) == onsets_of(other)


def test_a_start_with_exactly_equal_fixes_does_not_deafen_the_tracker():
    t, _, z = random_track(2)
    model = tk.fit(z, t)
    z[:4] = z[4]
    nudged = z + np.random.default_rng(0).normal(0, 1e-9, z.shape)
    one, other = (tk.track(each - z[0], t, model=model).detections for each in (z, nudged))
    assert [d.index for d in one] == [d.index for d in other]
    assert any("straight again" in d.description for d in one)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("names", [("a", "b"), ("x", "y"), ("column_0", "column_1")])
def test_a_frame_gets_the_same_result_with_and_without_read(way, names):
    t, _, z = random_track(4)
    frame = pl.DataFrame({"time": t} | dict(zip(names, z.T, strict=True)))
    direct, (read,) = getattr(tk, way)(frame), getattr(tk.read(frame), way)().results
    np.testing.assert_allclose(direct.x, read.x, atol=1e-9)
    assert onsets_of(direct) == onsets_of(read)


VALUES = {
    "sigma": (0.5, 5.0),
    "q": (1e-6, 1e4),
    "jitter": (0.0, 0.3),
    "gate": (6.0, 1e6),
    "drift": (0.2, 3.0),
    "accuracy": (0.0, 30.0),
    "agility": (0.02, 20.0),
}


def differ(one, other):
    arrays = ("x", "P", "maneuver_probability")
    pairs = [(getattr(one, name), getattr(other, name)) for name in arrays]
    return any(a is not None and not np.allclose(a[9:], b[9:], 1e-3, 1e-3) for a, b in pairs)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("drift", [False, True])
def test_every_value_that_a_user_states_changes_the_result(way, saved, drift):
    t, _, z = random_track(3, drift=drift)
    z[[50, 120, 200]] += 9
    base = {"model": tk.fit(z, t)} if saved else {"drift": 1.0} if drift else {}
    for name, values in VALUES.items():
        one, other = (estimate(way, t, z, **base | {name: value}) for value in values)
        assert differ(one, other), name
        assert np.ravel(getattr(other.model, name))[0] == values[1], name


@pytest.mark.parametrize("drift", [False, True])
def test_a_smoother_with_more_process_noise_follows_its_fixes_more_closely(drift):
    t, _, z = random_track(3, drift=drift)
    rough = [
        np.abs(np.diff(estimate("smooth", t, z, q=q, drift=1.0 * drift).velocity, axis=0)).mean()
        for q in (1e-4, 1e4)
    ]
    assert rough[1] > 3 * rough[0]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("drift", [False, True])
def test_a_stated_start_is_obeyed(way, drift):
    t, _, z = random_track(5, drift=drift)
    x0 = [z[0, 0] + 1, 0, z[0, 1] - 1, 0]
    result = estimate(way, t, z, x0=x0, P0=np.diag([1e-6, 1e3, 1e-6, 1e3]))
    np.testing.assert_allclose(result.position[0], x0[::2], atol=0.5 if drift else 0.01)
