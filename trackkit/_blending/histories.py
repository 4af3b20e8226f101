"""Drawing whole maneuver histories from the beam."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.modes import MERGE, NONE, RESTART, TENTATIVE
from trackkit._blending.pools import CHANGE, MERGED, MODE, OUTLYING, SLOTS
from trackkit.kernels import kernel


class Histories(NamedTuple):
    """For each sample and draw: the mode, the change into it, and whether it was an outlier."""

    mode: Array
    change: Array
    outlying: Array


def draw_histories(beam: Beam, trace: Trace, first: int, count: int) -> Histories:
    """Histories in proportion to their weights, back from the last sample to `first`."""
    found = Histories(*np.zeros((3, len(trace.weights), count), dtype=np.int8))
    # Each draw has its own stratum of every choice, so that a few cover the odds evenly.
    state = np.zeros((3, count), dtype=np.int64)
    _draw(
        trace.weights,
        trace.marks,
        beam.tables.rates,
        first,
        _strata(count),
        np.empty(SLOTS),
        state,
        *found,
    )
    return found


@lru_cache(8)
def _strata(count: int) -> Array:
    rng = np.random.default_rng(0)
    return np.array([rng.permutation(count) + rng.random() for _ in range(61)]) / count


@kernel
def _draw(
    weights: Array,
    marks: Array,
    rates: Array,
    first: int,
    strata: Array,
    odds: Array,
    state: Array,
    modes: Array,
    changes: Array,
    outlying: Array,
) -> None:
    """`state` has each draw's slot, its change, and how many choices it has made."""
    for k in range(len(weights) - 1, first, -1):
        last, known = k == len(weights) - 1, NONE
        for draw in range(modes.shape[1]):
            slot, change = state[0, draw], RESTART if last else state[1, draw]
            if change != NONE:  # The history at k + 1 was born of several, so choose one.
                total = 0.0
                for s in range(SLOTS if change != known else 0):
                    if change == MERGE:
                        share = float(marks[k + 1, s, MERGED])
                    elif marks[k, s, MODE] == TENTATIVE:
                        share = 0.0
                    else:
                        share = (
                            1.0 if change == RESTART else rates[change, min(marks[k, s, MODE], 1)]
                        )
                    total += weights[k, s] * share
                    odds[s] = total
                goal, slot = odds[-1] * strata[state[2, draw] % len(strata), draw], 0
                while slot < SLOTS - 1 and odds[slot] <= goal:
                    slot += 1
                state[0, draw], state[2, draw], known = slot, state[2, draw] + 1, change
            state[1, draw] = change = marks[k, slot, CHANGE]
            modes[k, draw], outlying[k, draw] = marks[k, slot, MODE], marks[k, slot, OUTLYING]
            changes[k, draw] = NONE if change == MERGE else change
