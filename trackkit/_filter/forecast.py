"""Carrying an estimate forward in time."""

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import inputs_for
from trackkit._models.fitted import unwatched
from trackkit._models.linear import LinearModel, per_sample, trusting, with_matrices
from trackkit._motion.motion import Prior


def ahead(model: LinearModel, x: Array, P: Array, seconds: Array) -> tuple[Array, Array]:
    """The states and covariances so many `seconds` on, in increasing order, with no known input."""
    if not (np.diff(seconds, prepend=0.0) >= 0).all():
        raise TrackkitError(
            "the times of a forecast must not decrease, or lie before the last sample"
        )
    stacks = per_sample(model)
    if stacks.keys() & set("FQ"):
        raise TrackkitError("a model with F or Q per sample says nothing of later times")
    model = unwatched(with_matrices(model, **{name: stack[-1] for name, stack in stacks.items()}))
    model = trusting(model)
    nothing = np.full((len(seconds) + 1, model.m), np.nan)
    tape = Filter(model).through(inputs_for(model, np.r_[0.0, seconds], nothing), Prior(x, P))
    return tape.x[2:], tape.P[2:]
