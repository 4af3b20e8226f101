"""A smoothed position at times between its fixes.

The curve is the cubic that has the right position and velocity at both ends. Where those
velocities are no guide to the way between, it tends to the straight line: a bend is never larger
than the step itself, and none is left once the velocity would be forgotten.
"""

import numpy as np

from trackkit._base.types import Array


def between(
    t: Array, x: Array, P: Array, at: Array, q: Array, memory: float
) -> tuple[Array, Array]:
    """The states of constant velocity at the times `at`. Outside `t` they go straight on.

    `q` is each axis's process noise, which widens P away from the fixes.
    """
    after = np.searchsorted(t, at, side="right").clip(1, len(t) - 1)
    a, b = after - 1, after
    T = np.where(t[b] > t[a], t[b] - t[a], np.inf)[:, None]
    inside = np.clip(at, t[0], t[-1])
    s = np.where(at >= t[-1], 1.0, (inside - t[a]) / T[:, 0])[:, None]
    chord = (x[b, ::2] - x[a, ::2]) / T
    kept = np.exp(-(np.minimum(T / memory, 30) ** 2))
    leaving, arriving = (_limited(x[k, 1::2] - chord, chord) * kept for k in (a, b))

    states = np.empty((len(at), x.shape[1]))
    bend = s * (1 - s) * ((1 - s) * leaving - s * arriving) * np.where(np.isfinite(T), T, 0.0)
    states[:, ::2] = x[a, ::2] + s * (x[b, ::2] - x[a, ::2]) + bend
    states[:, 1::2] = chord + (1 - s) * (1 - 3 * s) * leaving + s * (3 * s - 2) * arriving
    on_fix = ((s == 0) | (s == 1))[:, 0]
    states[on_fix] = x[np.where(s[:, 0] == 0, a, b)[on_fix]]
    beyond = (at - inside)[:, None]
    states[:, ::2] += states[:, 1::2] * beyond

    covariances = (1 - s[:, :, None]) * P[a] + s[:, :, None] * P[b]
    # A bridge between known velocities, and a guess at a detour of a third of the step.
    hidden, far = s * (1 - s) * np.where(np.isfinite(T), T, 0.0), np.abs(beyond)
    detour = (1 - kept) * (chord**2).sum(axis=1, keepdims=True) / 2
    p, v = np.arange(0, x.shape[1], 2), np.arange(1, x.shape[1], 2)
    covariances[:, p, p] += q * (hidden**3 + far**3) / 3 + detour * hidden**2
    covariances[:, p, p] += covariances[:, v, v] * far**2
    covariances[:, v, v] += q * (hidden / 4 + far) + detour * (hidden > 0)
    return states, covariances


def _limited(turning: Array, chord: Array) -> Array:
    size, most = (np.linalg.norm(v, axis=1, keepdims=True) for v in (turning, chord))
    return turning * np.minimum(1.0, most / np.maximum(size, 1e-300))
