"""Plain channels that are estimated one by one: their starts, and their estimates side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trackkit._base.blocks import block_diagonal
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Detection
from trackkit._models.fitted import channels_of
from trackkit._models.linear import LinearModel

_MOST_CELLS = 2**25  # Of a P that keeps its zeros.


def starts_of(model: LinearModel, x0: ArrayLike, P0: ArrayLike) -> list[tuple[Any, Any]]:
    """Each channel's own x0 and P0."""
    prior, order = model.motion.prior(x0, P0), model.n // model.m
    states = (slice(j * order, j * order + own.n) for j, own in enumerate(channels_of(model)))
    return [
        (None if x0 is None else prior.x[s], None if P0 is None else prior.P[s, s]) for s in states
    ]


def stacked(model: LinearModel, count: int, estimates: Iterable[tuple[Array, Array]]) -> Any:
    """The model's x and P for so many samples, from those of each channel."""
    order = model.n // model.m
    x, P = np.zeros((count, model.m, order)), np.zeros((count, model.m, order, order))
    for j, (own, (xs, Ps)) in enumerate(zip(channels_of(model), estimates, strict=True)):
        x[:, j, : own.n], P[:, j, : own.n, : own.n] = xs[:, : own.n], Ps[:, : own.n, : own.n]
    return x.reshape(count, model.n), block_diagonal(P, _MOST_CELLS)


def shared(changes: Sequence[tuple[int, Detection]], variances: Array) -> Detection:
    """One detection for the changes of several channels, each given with its channel's number.

    The first gives the kind, and each channel's first its jump. A channel with no change gets a
    jump of zero, with the variance that is given for it.
    """
    lead, jump, variances = changes[0][1], np.zeros(len(variances)), variances.copy()
    for j, change in reversed(changes):
        jump[j], variances[j] = change.jump[0], change.covariance[0, 0]
    words = dict.fromkeys(change.description for _, change in changes)
    if len({j for j, _ in changes}) > 1:
        subjects = dict.fromkeys(map(_subject, words))
        words = {f"a change of {' and '.join(subjects)}": None}
    covariance = block_diagonal(variances[:, None, None], 0)
    return replace(lead, jump=jump, covariance=covariance, description=", and ".join(words))


def _subject(words: str) -> str:
    first = words.partition(" ")[0]
    return first if first in ("level", "slope", "spread") else "curvature"
