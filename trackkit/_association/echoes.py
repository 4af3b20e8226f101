"""Clutter that comes back, and so makes chains as a target does.

Such a chain is brief. It also stands still, although a target that never moves can neither come nor
go; or else the detector scores it as it scores the rest of the clutter.
"""

import numpy as np

from trackkit._association.densities import Scores
from trackkit._association.filter import STILL
from trackkit._association.linking import Found, Linking
from trackkit._base.types import Array

_BRIEF = 0.5  # Of the usual duration of a moving target's track.
_LIKE_CLUTTER = (
    0.7  # The mean log ratio of a chain's scores, as clutter's against a lasting track's.
)


def echoes(linking: Linking, found: Found) -> Array:
    """Whether each chain is one."""
    (brief, still), score = _brief_and_still(linking, found), linking.detections.score
    if np.isnan(score).all():
        return np.asarray(brief & still)
    return np.asarray(brief & scored_as_clutter(lasting_scores(linking, found), score, found.chain))


def lasting_scores(linking: Linking, found: Found) -> Scores:
    """With only the chains that last taken for targets."""
    lasting = ~_brief_and_still(linking, found)[0] & (found.real > 0.5)
    return Scores.of(linking.detections.score, 1.0 * lasting[found.chain])


def scored_as_clutter(scores: Scores, score: Array, chain: Array) -> Array:
    """For each chain."""
    as_clutter, as_target = scores.log_at(score)
    return np.asarray(np.bincount(chain, as_clutter - as_target - _LIKE_CLUTTER) > 0)


def _brief_and_still(linking: Linking, found: Found) -> tuple[Array, Array]:
    before, count = linking.links.before, len(found.length)
    linked = np.flatnonzero(before >= 0)
    chain, steps = found.chain[linked], linking.clock[linked] - linking.clock[before[linked]]
    duration = np.bincount(chain, steps, count)
    still = np.bincount(chain, linking.states.weight[linked, STILL] - 0.5, count) > 0
    if not (moving := ~still & (found.real > 0.5)).any():
        return np.zeros(count, dtype=bool), still
    usual = np.quantile(duration[moving], 0.5, weights=found.length[moving], method="inverted_cdf")
    return duration < _BRIEF * usual, still
