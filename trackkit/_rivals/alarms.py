"""The bank's part in the loop: it raises alarms of its own, and supplies every correction."""

import math
from bisect import bisect_left

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Detection
from trackkit._filter.tape import CALM, Tape
from trackkit._motion.words import turn_words
from trackkit._rivals.regimes import STARTING, Regimes
from trackkit._rivals.trace import ACROSS, ALONG, UP, Trace

_SURE = 0.9  # At a monitor's alarm, a direction is named from this share of the probability,
_NOTABLE = 0.005  # if it changes the velocity by this share in a usual step.
_END_DELAY = 4  # The samples that it takes to see that a maneuver has ended.
_FRESH = 12  # Samples for which a monitor's word holds, while the bank has not yet agreed.
_LONGEST_ONSET = 30  # Samples before the alarm.


class Alarms:
    """For one track. `embedding` maps the bank's state to the filter's."""

    def __init__(
        self, regimes: Regimes | None, embedding: Array, compass: Array, usual_step: float
    ) -> None:
        self._regimes, self._embedding, self._step = regimes, embedding, usual_step
        self._hand = float(np.sign(np.linalg.det(compass)))  # −1 where the axes are mirrored.
        self._m = m = embedding.shape[1] // 3
        self._signs_before, self._told = np.zeros(m), np.zeros(m)
        self._told_at = self._listed_at = 0
        self.repeats: set[int] = set()  # The latest samples whose alarms had nothing new to tell.

    def give(self, t: Array, found: Trace, first: int) -> Array:
        """The bank's trace of the samples from `first` on. Returns which lie in a maneuver."""
        self._found, self._first, self.repeats = found, first, set()
        self._signs, self._rates, self._ages = np.zeros((3, len(t), self._m))
        if self._regimes:
            self._signs, self._rates, self._ages = self._regimes.advance(t, found)
        self._before = np.vstack([self._signs_before, self._signs[:-1]])
        self._changes = np.flatnonzero((self._signs != self._before).any(axis=1)).tolist()
        self._signs_before = self._signs[-1]
        return self._signs.any(axis=1)

    def next_alarm(self, index: int, stop: int) -> int | None:
        """The first of these samples at which there is something new to tell."""
        for k in self._changes[bisect_left(self._changes, index - self._first) :]:
            if k + self._first >= stop:
                break
            signs, changed = self._signs[k], self._signs[k] != self._before[k]
            # The end of a change of speed or climb is told only if nothing else goes on.
            matters = (signs != 0) | (np.arange(self._m) == ACROSS) | (not signs.any())
            if (changed & matters & (signs != self._standing(k))).any():
                return k + self._first
        return None

    def _standing(self, k: int) -> Array:
        """The signs that were last told, and still hold before this sample."""
        fresh = k + self._first - self._told_at <= _FRESH
        return self._told * (fresh | (self._before[k] != 0))

    def correct(
        self, tape: Tape, row: int, index: int, onset: int | None, statistic: float
    ) -> Detection:
        """x̂ = x̃ + Ψ·Δŷ, where Δŷ is the bank's estimate less the filter's."""
        k, m, Psi = index - self._first, self._m, self._embedding
        x, P = self._found.x[k], self._found.P[k]
        before = Psi.T @ tape.x[row]
        tape.x[row], tape.P[row], tape.status[row, CALM] = Psi @ x, Psi @ P @ Psi.T, 0
        told = self._standing(k)
        ended = (told != 0) & (self._signs[k] == 0) & (self._before[k] != 0)
        named = self._named(k, onset is not None, told) * ~ended
        self._told = np.where(named != 0, named, told * (self._signs[k] != 0))
        if index < STARTING or ((self._told == told).all() and (named * told > 0).any()):
            self.repeats.add(index)
        if onset is None:
            age = self._ages[k][named != 0].max() if named.any() else _END_DELAY
            onset = max(index - int(min(age, _LONGEST_ONSET)), self._listed_at)
        self._told_at = index
        self._listed_at = self._listed_at if index in self.repeats else index
        jump, covariance = (x - before)[2 * m :], P[2 * m :, 2 * m :].copy()
        return Detection(
            index,
            onset,
            statistic,
            jump,
            covariance,
            "acceleration",
            None,
            self._words(k, named, ended),
        )

    def _named(self, k: int, by_monitor: bool, told: Array) -> Array:
        """The sign of the maneuver to name in each direction."""
        signs, rates = self._signs[k], self._rates[k]
        named = signs * (signs * rates > 0)
        if not by_monitor:
            return named
        # A monitor can see a maneuver before the bank has confirmed it, or even knows its size.
        sure = self._sure(k)
        if not (sure.any() or named.any() or told.any()):
            sure = (abs(rates) == abs(rates).max()) & (abs(rates) * self._step > _NOTABLE)
        return np.where(sure, np.sign(rates), named)

    def _sure(self, k: int) -> Array:
        """The directions in which the acceleration is notable, and its sign beyond much doubt."""
        rates, leaning = self._rates[k], self._found.leaning[k, : self._m]
        sure = (abs(rates) * self._step > _NOTABLE) & (
            leaning.max(axis=1) > _SURE * leaning.sum(axis=1)
        )
        return sure & ((rates > 0) == (leaning[:, 0] > leaning[:, 1]))

    def _words(self, k: int, named: Array, ended: Array) -> str:
        """What the target does. A turn's rate is told only once it is beyond its error."""
        rates, words = self._rates[k], []
        if named[ACROSS] and (named[ACROSS] == self._signs[k, ACROSS] or self._sure(k)[ACROSS]):
            words.append(turn_words(self._hand * rates[ACROSS]))
        elif named[ACROSS]:
            words.append(f"a {'left' if self._hand * named[ACROSS] > 0 else 'right'} turn")
        elif ended[ACROSS]:
            words.append("straight again")
        if named[ALONG]:
            words.append("speeding up" if named[ALONG] > 0 else "slowing")
        if self._m > UP and named[UP]:
            climb = self._found.x[k, 2 * UP + 1]
            levels = climb * named[UP] < 0 and abs(climb) > 2 * math.sqrt(self._found.P[k, 5, 5])
            words.append(
                "levelling off" if levels else "climbing" if named[UP] > 0 else "descending"
            )
        return ", ".join(words) or ("steady again" if ended.any() else "a slight change")
