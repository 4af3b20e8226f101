"""Friedland's separate-bias filter.

A constant bias is a jump whose onset is known to be the start. So the filter can ignore it, while
the sums of the GLR test estimate it and its signature S corrects the state: x̂ = x̃ + S·b̂.

B. Friedland, "Treatment of Bias in Recursive Filtering", 1969, in the form of H. L. Stalford,
PSI TR 81-1, 1981, section 11.
"""

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike, Size
from trackkit._filter.kalman import Filter
from trackkit._filter.result import Result
from trackkit._filter.tape import inputs_for
from trackkit._formats.arrays import as_samples
from trackkit._models.linear import LinearModel, check_length, trusting
from trackkit.kernels import ONE, for_sizes, invert, kernel, load, size, store, symmetric, zeros


def separate_bias(
    z: ArrayLike,
    t: ArrayLike = None,
    *,
    model: LinearModel,
    sigma: ArrayLike,
    sensor: ArrayLike = None,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
) -> Result:
    """Estimate a constant bias b in z = Hx + sensor·b + v, beside the filter that ignores it.

    `sigma` is the bias's standard deviation before any measurement. The result equals that of
    the plain filter on `model.with_bias(sensor, sigma=sigma)`: b is the last states.
    """
    samples, biased = as_samples(z, t, model.m), model.with_bias(sensor, sigma=sigma)
    check_length(model, N := len(samples.z))
    variances = biased.motion.added[len(model.motion.added) :]
    if not (variances.all() and N):
        raise TrackkitError("sigma must be above zero, and z must have a sample")
    model, n, p = trusting(model), model.n, len(variances)
    inputs = inputs_for(model, samples.seconds, samples.z)
    tape = Filter(model).through(inputs, model.motion.prior(x0, P0))

    S, b, Pb, P = np.empty((N, n, p)), np.empty((N, p)), np.empty((N, p, p)), np.empty((N, n, n))
    history = tuple(array[1:] for array in (tape.F, tape.H, tape.K, tape.W, tape.white))
    fixed = biased.at().H[None, :, n:].copy(), np.diag(1 / variances)[None]
    sizes = size(n), size(model.m), size(p)
    for_sizes(_follow_bias, *sizes)(*sizes, *fixed, history, (S, b, Pb))
    tape.covariances(slice(1, None), out=P)
    cross, unflagged = S @ Pb, np.zeros(N, dtype=bool)
    return Result(
        t=samples.t,
        z=samples.z,
        x=np.hstack([tape.x[1:] + (S @ b[:, :, None])[:, :, 0], b]),
        P=np.block([[P + cross @ S.mT, cross], [cross.mT, Pb]]),
        model=biased,
        outlier=unflagged,
        stale=unflagged,
    )


@kernel
def _follow_bias(
    n: Size,
    m: Size,
    p: Size,
    sensor: Array,
    information: Array,
    history: tuple[Array, ...],
    out: tuple[Array, ...],
) -> None:
    F, H, K, W, white = history
    S, C, d = zeros(n, p), load(information, 0, p, p), zeros(p, ONE)
    for k in range(len(white)):
        S = load(F, k, n, n) @ S
        G = load(H, k, m, n) @ S + load(sensor, 0, m, p)
        signature = load(W, k, m, m) @ G
        S = S - load(K, k, n, m) @ G
        C, d = symmetric(C + signature.mT @ signature), d + signature.mT @ load(white, k, m, ONE)
        store(out[0], k, S)
        store(out[1], k, invert(C) @ d)
        store(out[2], k, invert(C))
