"""The probability of a change at each sample, by Gibbs sampling.

The states are integrated out, so the chain moves even when Q is zero. A backward pass sums up what
later samples say of each state; a forward pass then draws each change given all the others, in
constant time. Neighbouring changes are drawn as a pair, which lets one slide along.

F. Gustafsson, "Adaptive Filtering and Change Detection", 2000, chapter 12.
"""

import math
from dataclasses import replace

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.samples import typical_step
from trackkit._base.types import Array, ArrayLike, Matrix, Size
from trackkit._filter.kalman import Filter
from trackkit._filter.rts import linear_inputs, smoothed_tape
from trackkit._filter.steps import blank_missing, predict
from trackkit._filter.tape import inputs_for
from trackkit._fitting.fit import checked_record, model_from
from trackkit._models.linear import LinearModel, altered, trusting
from trackkit._monitoring.choice import make_monitor
from trackkit._sensors.faults import Faults
from trackkit._tracking.record import run_tracker
from trackkit.kernels import (
    ONE,
    eye,
    for_sizes,
    inline,
    invert,
    joseph,
    kernel,
    load,
    log_determinant,
    peak,
    size,
    store,
    symmetric,
    where,
    whitener,
    zeros,
)


def change_probability(
    z: ArrayLike,
    t: ArrayLike = None,
    *,
    model: LinearModel | str | None = None,
    rate: float | None = None,
    jump: ArrayLike = None,
    sweeps: int = 500,
    seed: int = 0,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
) -> Array:
    """(N,): the probability, given the whole record, that a jump has its onset at each sample.

    `rate` is that probability beforehand, and `jump` the standard deviation of a jump along each
    of the model's directions. Left out, both come from what the tracker detects. A fifth as many
    `sweeps` again are run first and discarded.
    """
    samples, spec = checked_record(z, t, model, None)
    model, N = model_from(spec, samples), len(samples.z)
    if N < 3:
        raise TrackkitError(f"it takes at least 3 samples, got {N}")
    online = run_tracker(samples, model, make_monitor(mtfa=1000), x0=x0, P0=P0)
    rate = (
        min((len(online.detections) + 1) / N, 0.2)
        if rate is None
        else checks.positive(rate, "rate")
    )
    if rate >= 1:
        raise TrackkitError(f"rate must be below 1, got {rate}")
    if jump is None:
        unit = model.at(typical_step(samples.seconds)).noticeable()
        jump = np.sqrt(np.mean([d.jump**2 for d in online.detections] or [9 * unit**2], axis=0))
    extra = model.D * checks.per_axis(jump, "jump", model.D.shape[1]) ** 2 @ model.D.T

    # States are relative to a smoothed path, which keeps large numbers out of the sums.
    inputs, prior = inputs_for(model, samples.seconds, samples.z), model.motion.prior(x0, P0)
    inputs.z[online.outlier | online.stale] = np.nan
    if model.sensor.faults.jumps:  # The sensor's errors are taken as the filter finds them.
        inputs = linear_inputs(model, inputs, Filter(model).through(inputs, prior))
        model = trusting(model)
    only_timing = Faults(jitter=model.sensor.faults.jitter)
    model = altered(model, sensor=replace(model.sensor, faults=only_timing))
    tape = smoothed_tape(model, inputs, prior)
    path, moved = tape.x[1:], np.r_[False, np.diff(samples.seconds) > 0]
    drift = (tape.F[1:] @ np.roll(path, 1, axis=0)[:, :, None])[:, :, 0] - path
    residual = inputs.z - (tape.H[1:] @ path[:, :, None])[:, :, 0]
    first = (prior.x - path[0], prior.P) if prior.B is None else (0 * path[0], 1e6 * tape.P[1])
    system = tape.F[1:], inputs.Q * moved[:, None, None], drift, tape.H[1:], tape.R[1:], residual

    n, m, rng = size(model.n), size(model.m), np.random.default_rng(seed)
    changes, total, chances = np.zeros(N), np.zeros(N), np.zeros(N)
    changes[[d.onset for d in online.detections]] = 1
    later, fixed = (
        (np.empty((N, model.n, model.n)), np.empty((N, model.n))),
        (first[0][None], first[1][None], extra[None]),
    )
    for sweep in range(-(checks.whole(sweeps, "sweeps") // 5), sweeps):
        for_sizes(_sweep, n, m)(
            n, m, system, fixed, math.log(rate / (1 - rate)), rng.random(N), changes, later, chances
        )
        total += chances * (sweep >= 0)
    return total / sweeps


@inline
def _sample(n: Size, m: Size, system: tuple[Array, ...], k: int) -> tuple[Matrix, Matrix, Matrix]:
    z = load(system[5], k, m, ONE)
    H, R = blank_missing(m, z == z, load(system[3], k, m, n), load(system[4], k, m, m))
    return H, R, where(z == z, z, 0.0)


@inline
def _ahead(
    n: Size, system: tuple[Array, ...], k: int, x: Matrix, P: Matrix
) -> tuple[Matrix, Matrix]:
    x, P = predict(x, P, load(system[0], k, n, n), load(system[1], k, n, n))
    return x + load(system[2], k, n, ONE), P


@inline
def _update(x: Matrix, P: Matrix, H: Matrix, R: Matrix, z: Matrix) -> tuple[Matrix, Matrix, float]:
    W = whitener(H @ P @ H.mT + R)
    white, root = W @ (z - H @ x), P @ H.mT @ W.mT
    return (
        x + root @ white,
        joseph(P, root @ W, H, R),
        log_determinant(W) - peak(white.mT @ white) / 2,
    )


@inline
def _evidence(n: Size, x: Matrix, P: Matrix, Omega: Matrix, mu: Matrix) -> float:
    """log ∫ N(s; x, P)·exp(μᵀs − sᵀΩs/2) ds."""
    L = P @ whitener(P).mT
    W = whitener(eye(n) + L.mT @ Omega @ L)
    g = W @ (L.mT @ (mu - Omega @ x))
    return log_determinant(W) + peak(x.mT @ (mu - Omega @ x / 2.0) + g.mT @ g / 2.0)


@kernel
def _sweep(
    n: Size,
    m: Size,
    system: tuple[Array, ...],
    fixed: tuple[Array, ...],
    odds: float,
    uniform: Array,
    changes: Array,
    later: tuple[Array, ...],
    chances: Array,
) -> None:
    Omegas, mus = later
    extra, last = load(fixed[2], 0, n, n), len(changes) - 1
    Omega, mu = zeros(n, n), zeros(n, ONE)
    for k in range(last, 0, -1):
        H, R, z = _sample(n, m, system, k)
        Omega, mu = symmetric(Omega + H.mT @ invert(R) @ H), mu + H.mT @ (invert(R) @ z)
        store(Omegas, k, Omega)
        store(mus, k, mu)
        F, Q = load(system[0], k, n, n), load(system[1], k, n, n) + extra * changes[k]
        L = Q @ whitener(Q).mT
        through = eye(n) - Omega @ L @ invert(eye(n) + L.mT @ Omega @ L) @ L.mT
        mu = F.mT @ (through @ (mu - Omega @ load(system[2], k, n, ONE)))
        Omega = symmetric(F.mT @ (through @ Omega) @ F)

    H, R, z = _sample(n, m, system, 0)
    x, P, _ = _update(load(fixed[0], 0, n, ONE), load(fixed[1], 0, n, n), H, R, z)
    for k in range(1, last + 1):
        x, P = _ahead(n, system, k, x, P)
        H, R, z = _sample(n, m, system, k)
        ratio = odds
        for now in (0.0, 1.0):
            x1, P1, weight = _update(x, P + extra * now, H, R, z)
            if k < last:
                x2, P2 = _ahead(n, system, k + 1, x1, P1)
                Omega, mu = load(Omegas, k + 1, n, n), load(mus, k + 1, n, ONE)
                quiet = _evidence(n, x2, P2, Omega, mu)
                weight += np.logaddexp(quiet, odds + _evidence(n, x2, P2 + extra, Omega, mu))
            ratio += weight * (2 * now - 1)
        chances[k] = 1 / (1 + math.exp(min(-ratio, 700.0)))
        changes[k] = uniform[k] < chances[k]
        x, P, _ = _update(x, P + extra * changes[k], H, R, z)
