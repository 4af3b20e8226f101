"""Slow, plain routes to the right answers, which share no code with the product."""

import numpy as np
from scipy.linalg import block_diag


def cv_matrices(dt, q, axes=1):
    F = np.array([[1, dt], [0, 1.0]])
    Q = q * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return np.kron(np.eye(axes), F), np.kron(np.eye(axes), Q)


def batch(z, Fs, Qs, H, R, x0=None, P0=None, onset=None, D=None):
    """Generalised least squares on the stacked record.

    The unknowns with a flat prior are the first state, if P0 is None, and a jump at `onset`.
    Returns every state's mean and covariance given all of z, the unknowns' estimate and the
    weighted sum of squared residuals.
    """
    z = np.asarray(z, float).reshape(len(z), -1)
    N, n = len(z), len(Fs[-1])
    effect = np.zeros((N * n, N * n))  # Of each sample's disturbance on each state.
    for k in range(N):
        if k:
            effect[k * n : (k + 1) * n] = Fs[k] @ effect[(k - 1) * n : k * n]
        effect[k * n : (k + 1) * n, k * n : (k + 1) * n] = np.eye(n)
    C = effect @ block_diag(np.zeros((n, n)) if P0 is None else P0, *Qs[1:]) @ effect.T
    mean = effect[:, :n] @ (np.zeros(n) if x0 is None else x0)
    flat = effect[:, : n if P0 is None else 0]
    if onset is not None:
        flat = np.hstack([flat, effect[:, onset * n : (onset + 1) * n] @ D])

    seen = ~np.isnan(z.ravel())
    H = np.kron(np.eye(N), H)[seen]
    noise = block_diag(*np.broadcast_to(R, (N, z.shape[1], z.shape[1])))[np.ix_(seen, seen)]
    weight, A, e = np.linalg.inv(H @ C @ H.T + noise), H @ flat, z.ravel()[seen] - H @ mean
    spread = np.linalg.inv(A.T @ weight @ A)
    unknown = spread @ A.T @ weight @ e
    residual, gain = e - A @ unknown, C @ H.T @ weight
    x = mean + flat @ unknown + gain @ residual
    P = C - gain @ H @ C + (flat - gain @ A) @ spread @ (flat - gain @ A).T
    blocks = np.array([P[k * n : (k + 1) * n, k * n : (k + 1) * n] for k in range(N)])
    return x.reshape(N, n), blocks, unknown, residual @ weight @ residual


def cv_batch(z, t, q, R, axes=1, **others):
    Fs, Qs = zip(*(cv_matrices(dt, q, axes) for dt in np.diff(t, prepend=t[0])), strict=True)
    return batch(z, Fs, Qs, np.eye(2 * axes)[::2], np.atleast_2d(R), **others)


def wander(model, count, seed, t=None, jumps=None):
    """Measurements drawn from a continuous model, with jumps given as {onset: size}."""
    rng = np.random.default_rng(seed)
    steps = np.ones(count) if t is None else np.diff(t, prepend=t[0])
    known = {}
    for dt in np.unique(steps):
        values, vectors = np.linalg.eigh(model.Q(dt))
        known[dt] = model.F(dt), vectors * np.sqrt(np.maximum(values, 0))
    x, states = np.zeros(model.n), np.empty((count, model.n))
    for k, w in enumerate(rng.standard_normal((count, model.n))):
        F, root = known[steps[k]]
        x = F @ x + root @ w
        if jumps and k in jumps:
            x = x + model.D @ np.broadcast_to(jumps[k], model.D.shape[1])
        states[k] = x
    return states @ model.H.T + rng.multivariate_normal(np.zeros(model.m), model.R, count)


def turning_path(count=300, dt=1.0, speed=100.0, turn=(100, 130), rate=3.0):
    """Times and positions of a flight that is straight but for one turn, in degrees a sample."""
    heading = np.radians(rate) * (np.clip(np.arange(count) + 0.5, *turn) - turn[0])
    steps = speed * dt * np.c_[np.cos(heading), np.sin(heading)]
    return np.arange(count) * dt, np.cumsum(steps, axis=0) - steps


def emission_times(t, speed, closest, distance, wave_speed=343.0):
    """When the sound heard at each time left a passing source, by fixed-point iteration."""
    left = np.array(t, dtype=float)
    for _ in range(30):
        left = t - np.hypot(speed * (left - closest), distance) / wave_speed
    return left


def car_pass(
    rate=8000, speed=20.0, distance=12.0, pitch=110.0, hum=0.0, seed=0, seconds=8, noise=1.0
):
    """A source with five harmonics going by at half time, in white noise of `noise` its power."""
    rng, t = np.random.default_rng(seed), np.arange(seconds * rate) / rate
    left = emission_times(t, speed, seconds / 2, distance)
    tones = zip(range(1, 6), [0.6, 1, 0.7, 0.5, 0.3], rng.uniform(0, 7, 5), strict=True)
    sound = sum(a * np.sin(2 * np.pi * k * pitch * left + phase) for k, a, phase in tones)
    sound /= t - left
    sound /= sound.std()
    mains = np.sin(2 * np.pi * 50 * t) + np.sin(2 * np.pi * 150 * t) + np.sin(2 * np.pi * 700 * t)
    return sound + np.sqrt(noise) * rng.normal(size=len(t)) + hum * mains
