"""The bank's part in the loop: it raises alarms of its own, and supplies every correction."""

import math
from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Detection
from trackkit._filter.tape import CALM, Tape
from trackkit._motion.words import turn_words
from trackkit._rivals.regimes import BEFORE, SIGNS, STARTING
from trackkit._rivals.trace import ACROSS, ALONG, UP, Trace

_NOTABLE = 0.005  # A notable acceleration changes the velocity by this share in a usual step.
_SURE = 0.9  # A monitor's alarm names each notable acceleration whose sign is this probable.
_LIKELY = 2 / 3  # With nothing else to tell, it names the largest whose sign is this probable.
_END_DELAY = 4  # The samples that it takes to see that a maneuver has ended.
_FRESH = 12  # Samples for which a monitor's word holds, while the bank has not yet agreed.
_LONGEST_ONSET = 30  # Samples before the alarm.


class _Direction(NamedTuple):
    """What is known of one direction at a sample. The first four are as `Regimes` finds them."""

    sign: float
    before: float
    rate: float
    age: float
    told: float  # The sign that was last told, if it still holds.
    confidence: float  # How probable the rate's sign is against the other; 0 if it is not notable.


class Alarms:
    """For one track. `embedding` maps the bank's state to the filter's."""

    def __init__(self, embedding: Array, compass: Array, usual_step: float) -> None:
        self._embedding, self._step = embedding, usual_step
        self._hand = float(np.sign(np.linalg.det(compass)))  # −1 where the axes are mirrored.
        self._m = embedding.shape[1] // 3
        self._told, self._told_at, self._listed_at = [0.0] * self._m, 0, 0
        self.repeats: set[int] = set()  # The latest samples whose alarms had nothing new to tell.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_found": None, "_regimes": None}

    def give(self, found: Trace, regimes: Array, changed: bool, first: int) -> None:
        """The bank's trace of the samples from `first` on, and their regimes."""
        self._found, self._regimes, self._first = found, regimes, first
        self._changes: list[int] = []
        self.repeats.clear()
        if changed:
            differ = (regimes[:, SIGNS] != regimes[:, BEFORE]).any(axis=1)
            self._changes = np.flatnonzero(differ).tolist()

    def next_alarm(self, index: int, stop: int) -> int | None:
        """The first of these samples at which there is something new to tell."""
        if not self._changes:
            return None
        ends = (bisect_left(self._changes, end - self._first) for end in (index, stop))
        for k in self._changes[slice(*ends)]:
            ways = self._directions(k)
            idle = not any(way.sign for way in ways)
            for j, way in enumerate(ways):
                # The end of a change of speed or climb is told only if nothing else goes on.
                if way.sign not in (way.before, way.told) and (way.sign or j == ACROSS or idle):
                    return k + self._first
        return None

    def _directions(self, k: int) -> list[_Direction]:
        fresh, ways = k + self._first - self._told_at <= _FRESH, []
        each = zip(
            *self._regimes[k].tolist(), self._told, self._found.leaning[k].tolist(), strict=False
        )
        for sign, before, rate, age, told, (up, down) in each:
            notable = abs(rate) * self._step > _NOTABLE and up + down > 0
            confidence = (up if rate > 0 else down) / (up + down) if notable else 0.0
            holds = told if fresh or before else 0.0
            ways.append(_Direction(sign, before, rate, age, holds, confidence))
        return ways

    def correct(
        self, tape: Tape, row: int, index: int, onset: int | None, statistic: float
    ) -> Detection:
        """x̂ = x̃ + Ψ·Δŷ, where Δŷ is the bank's estimate less the filter's."""
        k, m, Psi = index - self._first, self._m, self._embedding
        x, P = self._found.x[k], self._found.P[k]
        jump = (x - tape.x[row].dot(Psi))[2 * m :]
        tape.x[row], tape.P[row], tape.status[row, CALM] = Psi.dot(x), Psi.dot(P).dot(Psi.T), 0
        ways = self._directions(k)
        ended = [bool(way.told and way.before and not way.sign) for way in ways]
        named = [
            0.0 if end else sign for sign, end in zip(self._named(ways, onset), ended, strict=True)
        ]
        pairs = list(zip(named, ways, strict=True))
        self._told = [sign or (way.told if way.sign else 0.0) for sign, way in pairs]
        same = self._told == [way.told for way in ways]
        if index < STARTING or (same and any(sign * way.told > 0 for sign, way in pairs)):
            self.repeats.add(index)
        if onset is None:
            age = max((way.age for sign, way in pairs if sign), default=_END_DELAY)
            onset = max(index - int(min(age, _LONGEST_ONSET)), self._listed_at)
        self._told_at = index
        self._listed_at = self._listed_at if index in self.repeats else index
        covariance, words = P[2 * m :, 2 * m :].copy(), self._words(k, ways, named, ended)
        return Detection(index, onset, statistic, jump, covariance, "acceleration", None, words)

    def _named(self, ways: list[_Direction], onset: int | None) -> list[float]:
        """The sign of the maneuver to name in each direction. Only a monitor gives an `onset`."""
        named = [way.sign if way.sign * way.rate > 0 else 0.0 for way in ways]
        if onset is None:
            return named
        # A monitor can see a maneuver before the bank has confirmed it, or even knows its size.
        chosen = [way.confidence > _SURE for way in ways]
        if not (any(chosen) or any(named) or any(way.told for way in ways)):
            sizes = [abs(way.rate) * (way.confidence > _LIKELY) for way in ways]
            chosen = [size == max(sizes) > 0 for size in sizes]
        return [
            math.copysign(1.0, way.rate) if own else sign
            for way, own, sign in zip(ways, chosen, named, strict=True)
        ]

    def _words(self, k: int, ways: list[_Direction], named: list[float], ended: list[bool]) -> str:
        """What the target does."""
        words = []
        if named[ACROSS]:
            words.append(turn_words(self._hand * ways[ACROSS].rate))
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
        return ", ".join(words) or ("steady again" if any(ended) else "an unclear change")
