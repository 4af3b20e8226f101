"""Carrying an estimate forward in time."""

from typing import cast

import numpy as np

from trackkit._base.blocks import BlockDiagonal, blocks_of
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import inputs_for
from trackkit._models.fitted import FittedModel, unwatched
from trackkit._models.linear import LinearModel, per_sample, trusting, with_matrices
from trackkit._motion.motion import Prior
from trackkit._motion.turning import carried_on


def coasting(model: LinearModel) -> LinearModel:
    """The model for times after the last sample, at which nothing follows the jumps."""
    last = {name: stack[-1] for name, stack in per_sample(model).items() if name not in "FQ"}
    return unwatched(with_matrices(model, **last))


def ahead(
    model: LinearModel,
    x: Array,
    P: Array,
    seconds: Array,
    u: ArrayLike = None,
    maneuver: Array | None = None,
) -> tuple[Array, Array]:
    """The states and covariances so many `seconds` on, in increasing order.

    `u` is the known input: one value, or one on the way to each time. `maneuver` is a row as
    `carried_on` takes it.
    """
    if not (np.diff(seconds, prepend=0.0) >= 0).all():
        raise TrackkitError(
            "the times of a forecast must not decrease, or lie before the last sample"
        )
    if maneuver is not None and u is None and model.n == 2 * model.m:
        return _maneuvering(model, x[None], P[None], maneuver, seconds)
    _check_extends(model)
    model = trusting(coasting(model))
    nothing = np.full((len(seconds) + 1, model.m), np.nan)
    if u is not None:
        held = model.B is not None and np.size(u) == np.shape(model.at().B)[-1]
        u = model.motion.controls(
            np.tile(np.ravel(u), (len(seconds), 1)) if held else u, len(seconds), model.dt
        )
        u = np.vstack([u[:1], u])
    tape = Filter(model).through(inputs_for(model, np.r_[0.0, seconds], nothing, u), Prior(x, P))
    return tape.x[2:], tape.P[2:]


def each_ahead(
    model: LinearModel, x: Array, P: Array, seconds: float, maneuver: Array | None, u: Array | None
) -> tuple[Array, Array]:
    """Every row of `x` and `P` predicted the same number of `seconds` on, with its `u` held."""
    if maneuver is not None and u is None and model.n == 2 * model.m:
        return _maneuvering(model, x, P, maneuver, np.array([seconds]))
    if maneuver is not None and u is None:
        n, x, P = 2 * model.m, x.copy(), P.copy()
        own = np.ascontiguousarray(x[:, :n]), np.ascontiguousarray(P[:, :n, :n])
        x[:, :n], P[:, :n, :n] = _maneuvering(model, *own, maneuver, np.array([seconds]))
        return x, P
    if not seconds:
        return x.copy(), P.copy()
    if continuous := model.motion.continuous:
        (F,), (Q,) = continuous.over(np.array([seconds]))
    else:
        _check_extends(model)
        F, Q = (A(seconds) if callable(A) else A for A in (model.F, model.Q))
    x = x.dot(F.T) if u is None else x.dot(F.T) + u @ model.at(seconds).B.T
    if isinstance(P, BlockDiagonal):
        F, Q = blocks_of(F, model.m), blocks_of(Q, model.m)
        return x, cast(Array, BlockDiagonal(F @ P.blocks @ F.mT + Q))
    return x, F @ P @ F.T + Q


def _maneuvering(
    model: LinearModel, x: Array, P: Array, maneuver: Array, seconds: Array
) -> tuple[Array, Array]:
    """`carried_on`, with the model's own process noise and usual step."""
    assert isinstance(model, FittedModel)
    return carried_on(x, P, maneuver, seconds, model.q, model.dt or 1.0)


def _check_extends(model: LinearModel) -> None:
    if per_sample(model).keys() & set("FQ"):
        raise TrackkitError("a model with F or Q per sample says nothing of later times")
