"""Carrying an estimate forward in time."""

import numpy as np

from trackkit._errors import TrackkitError
from trackkit._model import LinearModel
from trackkit._tape import Prior
from trackkit._types import Array


def ahead(model: LinearModel, x: Array, P: Array, seconds: Array) -> tuple[Array, Array]:
    """The states and covariances so many `seconds` on, in increasing order, with no known input."""
    if not (np.diff(seconds, prepend=0.0) >= 0).all():
        raise TrackkitError(
            "the times of a forecast must not decrease, or lie before the last sample"
        )
    stacks = model._per_sample()
    if stacks.keys() & set("FQ"):
        raise TrackkitError("a model with F or Q per sample says nothing of later times")
    model = model._with(**{name: stack[-1] for name, stack in stacks.items()})._unwatched()
    nothing = np.full((len(seconds) + 1, model.m), np.nan)
    tape = model._filter().through(
        model._inputs(np.r_[0.0, seconds], nothing, np.nan, 0, None), Prior(x, P)
    )
    return tape.x[2:], tape.P[2:]
