"""The normalised Doppler shift of a straight pass; `trackkit.passive` gives its geometry."""

import numpy as np

from trackkit._base.types import Array, ArrayLike


def doppler(x: ArrayLike, s: ArrayLike) -> tuple[Array, Array]:
    """h at the distances `s`, and its gradient (2, N) with respect to x."""
    u = x[0] + np.asarray(s)
    inverse = 1 / np.sqrt(u * u + x[1] * x[1])
    common = x[1] * inverse * inverse * inverse
    return u * inverse, np.array([x[1] * common, -u * common])
