import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose

import trackkit as tk
from trackkit._blending.beam import Beam
from trackkit._blending.lanes import Lanes
from trackkit._blending.modes import KICK, Modes
from trackkit._blending.residual_correction import misses
from trackkit.kernels import LANES, bank


def test_each_lane_is_filterpys_smoother_for_its_history_and_they_are_averaged():
    N, model, rng = 30, tk.constant_velocity(2, q=0.1, sigma=2.0), np.random.default_rng(0)
    z, start = rng.normal(0, 2, (N, 2)).cumsum(axis=0), (np.zeros(4), 9 * np.eye(4))
    modes, lanes = Modes(model, 1.0), Lanes(N, 6)
    beam, history = Beam(modes, usual := modes.usual()), [bank(N * LANES) for _ in range(3)]
    inputs, noises = modes.inputs(np.arange(N, dtype=float), z, np.nan, 0, None)
    F, expected = model.F(1.0), []
    for lane in range(LANES):
        kicked, wild = 5 + 3 * lane, 20 + lane
        history[1][kicked, ..., lane], history[2][wild, ..., lane] = KICK, 1
        peer, Qs = KalmanFilter(4, 2), [model.Q(1.0)] * N
        peer.F, peer.H, peer.R, (peer.x, peer.P) = F, model.H, model.R, start
        Qs[kicked] = Qs[kicked] + usual.kick**2 * F @ model.D @ model.D.T @ F.T
        xs, Ps = [peer.x], [peer.P]
        for k in range(1, N):
            peer.predict(Q=Qs[k])
            peer.update(None if k == wild else z[k])
            xs, Ps = [*xs, peer.x], [*Ps, peer.P]
        expected.append(peer.rts_smoother(np.array(xs), np.array(Ps), Qs=Qs)[:2])
    x, P = map(np.array, zip(*expected, strict=True))

    along = noises.wander, np.zeros(N), np.zeros((N, 6))
    for covariances in (False, True):
        lanes.smooth(beam, inputs, along, tuple(history), 0, start, covariances)
        assert_allclose(np.moveaxis(lanes.x[:, :4, 0], -1, 0), x, atol=1e-8)
    for half in ([1, 1, 0, 0], [0, 0, 1, 1]):
        lanes.include(bank(N * LANES) + half, 0)
    off = x - x.mean(axis=0)
    assert_allclose(lanes.mean[:, :4], x.mean(axis=0), atol=1e-8)
    spread = P + off[..., :, None] * off[..., None, :]
    assert_allclose(lanes.covariance[:, :4, :4], spread.mean(axis=0), atol=1e-8)


def test_a_lasting_miss_is_found_and_noise_is_left_alone():
    noise, k = np.random.default_rng(0).normal(size=(2000, 2)), np.arange(2000)[:, None]
    missed = 4 * np.exp(-(((k - 1000) / 40) ** 2)) * [1, -0.5]
    assert np.sqrt(np.mean(misses(noise, np.ones((1, 2))) ** 2)) < 0.02
    assert abs(misses(noise + missed, np.ones((1, 2))) - missed).max() < 1.2


@pytest.mark.parametrize("seed", range(3))
def test_rare_turns_in_a_long_record_are_not_put_down_to_the_sensor(seed):
    rng, rate = np.random.default_rng(seed), np.zeros(9000)
    for k in rng.integers(100, 8900, 4):
        rate[k : k + 25] = rng.choice([-0.15, 0.15])
    path = np.cumsum(10 * np.exp(1j * np.cumsum(rate)))
    truth = np.c_[path.real, path.imag]
    result = tk.smooth(rng.normal(truth, 3))
    assert result.model.drift == 0
    assert np.linalg.norm(result.position - truth, axis=1).max() < 9
