"""The matrices of a FilterPy filter."""

from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError


def matrices_of(kf: Any, *, may_fade: bool = False) -> tuple[Any, ...]:
    """F, Q, H, R and B of a `KalmanFilter`. With `may_fade`, its `alpha` is the caller's affair."""
    # Several of the others have an F, Q, H and R too, which mean something else or are unused.
    own = [cls.__name__ for cls in type(kf).__mro__ if cls.__module__.startswith("filterpy.")]
    if own[:1] not in ([], ["KalmanFilter"]) or not all(hasattr(kf, name) for name in "FQHRB"):
        raise TrackkitError(
            f"only FilterPy's KalmanFilter can be taken, not {(own or [type(kf).__name__])[0]}; "
            "if its model is linear, give the matrices to LinearModel"
        )
    if (alpha := getattr(kf, "alpha", 1.0)) != 1 and not may_fade:
        raise TrackkitError(
            f"kf.alpha is {alpha:g}, and a model has no fading memory; set it to 1 and let the "
            "monitor follow the changes, or keep your own loop and add a FilterPyWatcher"
        )
    return kf.F, kf.Q, kf.H, kf.R, kf.B if np.ndim(kf.B) else None
