"""A log that is faster than its receiver, and holds each fix until the next."""

import numpy as np

from trackkit._base.types import Array

_FEWEST_HOLDS = 3
_REGULAR, _MOST_REGULAR = 0.35, 0.7  # Holds within this share of the usual, and the share of those.
_OVERDUE = 1.5  # In holds. A repeat after so long is a new fix of a target at rest.


def usual_hold(t: Array, z: Array) -> float:
    """The seconds for which each fix is held; zero unless most are, and for about as long."""
    seen = ~np.isnan(z[:, 0])
    t, z = t[seen], z[seen]
    fresh = np.flatnonzero((z[1:] != z[:-1]).any(axis=1)) + 1
    if len(fresh) < _FEWEST_HOLDS or np.median(np.diff(fresh)) < 2:
        return 0.0
    usual = float(np.median(spans := np.diff(t[fresh])))
    return usual * bool(np.mean(np.abs(spans - usual) <= _REGULAR * usual) >= _MOST_REGULAR)


class Holds:
    """Finds the rows that only repeat a fix, in one batch after another."""

    def __init__(self, hold: float) -> None:
        self._hold, self._time, self._fix = hold, -np.inf, list[float]()

    def repeats(self, t: Array, z: Array, vague: Array | None = None) -> Array:
        """A `vague` fix, such as the place of a phone's mast, is never news when it comes again."""
        found = np.zeros(len(t), dtype=bool)
        if not self._hold and vague is None:
            return found
        for k in np.flatnonzero(~np.isnan(z[:, 0])).tolist():
            fix, soon = z[k].tolist(), t[k] - self._time < _OVERDUE * self._hold
            found[k] = fix == self._fix and (soon or (vague is not None and vague[k]))
            if not found[k]:
                self._time, self._fix = t[k], fix
        return found
