"""A monitor for a FilterPy filter that runs in its user's own loop."""

from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Detection
from trackkit._filter.tape import Inputs, Tape
from trackkit._models.filterpy import matrices_of
from trackkit._models.linear import LinearModel
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._tracking.run import new_loop
from trackkit.kernels import whitener


class FilterPyWatcher:
    """Watches a FilterPy `KalmanFilter`, and on a jump corrects its `x` and `P` in place.

    Make it once the filter's matrices are set, and call `check` after every update. `D` holds the
    directions that a jump can take; by default, all.
    """

    def __init__(
        self, kf: Any, monitor: Monitor | str = DEFAULT_MONITOR, *, D: ArrayLike = None
    ) -> None:
        # The monitor reads the filter's own gains, so any fading of its memory is in them.
        F, Q, H, R, B = matrices_of(kf, may_fade=True)
        model = LinearModel(F, Q, H, R, D, B)
        self._kf, self._S = kf, kf.S
        self._loop, _ = new_loop(
            model, resolve_monitor(monitor), "joseph", None, None, capacity=256
        )
        if self._loop.model.n != model.n:
            raise TrackkitError("this monitor adds states, which a FilterPy filter cannot carry")
        self._loop.filter = self._copy_step

    def check(
        self, dt: float = 1.0, *, F: ArrayLike = None, H: ArrayLike = None
    ) -> Detection | None:
        """Test the update just made, `dt` after the one before.

        Give `F` or `H` if you passed them to `predict` or `update` instead of setting them.
        """
        kf, loop, model = self._kf, self._loop, self._loop.model
        F = np.reshape(kf.F if F is None else F, (1, model.n, model.n))
        H = np.reshape(kf.H if H is None else H, (1, model.m, model.n))
        t = np.array([loop.time + dt if loop.count else 0.0])
        z = np.array(kf.z, dtype=float).reshape(1, model.m)  # FilterPy's None becomes NaN.
        found = loop.advance(Inputs(t, z, F, model.Q[None], H, model.R[None], model.motion.no_push))
        if not found:
            return None
        for name, value in (("x", loop.tape.x[loop.head - 1]), ("P", loop.tape.P[loop.head - 1])):
            getattr(kf, name)[...] = value.reshape(np.shape(getattr(kf, name)))
            setattr(kf, f"{name}_post", getattr(kf, name).copy())
        return found[0]

    def _copy_step(self, inputs: Inputs, first: int, tape: Tape, k: int, stop: int, _: int) -> None:
        """Stands in for the filter: it fills the tape's row from what FilterPy did."""
        if k == stop:
            return
        kf, z, H = self._kf, inputs.z[0], inputs.H[0]
        if np.size(kf.x) != len(tape.x[k]):
            raise TrackkitError(f"kf.x has become {np.shape(kf.x)}; keep it flat or one column")
        tape.t[k], tape.z[k], tape.F[k], tape.H[k] = inputs.t[0], z, inputs.F[0], H
        tape.x[k], tape.P[k], tape.R[k] = np.ravel(kf.x), kf.P, inputs.R[0]
        if np.isnan(z).any():
            tape.innovation[k] = tape.K[k] = tape.W[k] = tape.white[k] = 0.0
            tape.V[k] = inputs.R[0]
            return
        tape.innovation[k], tape.V[k], tape.K[k] = self._update(z, H, inputs.R[0])
        tape.W[k] = whitener(tape.V[k])
        tape.white[k] = tape.W[k] @ tape.innovation[k]
        tape.R[k] = tape.V[k] - H @ tape.K[k] @ tape.V[k]  # Whatever R the update was given.

    def _update(self, z: Array, H: Array, R: Array) -> tuple[Array, Array, Array]:
        kf = self._kf
        if kf.S is not self._S:
            self._S = kf.S
            return np.ravel(kf.y), kf.S, kf.K
        # `update_sequential` leaves S as it was, so the joint update is worked out here.
        V = H @ kf.P_prior @ H.T + R
        return z - H @ np.ravel(kf.x_prior), V, np.linalg.solve(V, H @ kf.P_prior).T
