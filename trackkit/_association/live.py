"""Association as detections arrive, with each decision put off for a few scans.

At each scan the recent detections are relinked, with the last few of every older chain. A chain is
*tentative* until it is very likely a target's. It is then *confirmed* and gets an id, and its
detections are given out as they reach the delay. Those are never taken back, but the links behind
them may still change. The model is fitted again as the count of detections grows.
"""

from collections import deque
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from trackkit._association.contract import Associator, Labelling, labelled_by
from trackkit._association.densities import Scores
from trackkit._association.detections import Detections
from trackkit._association.echoes import lasting_scores, scored_as_clutter
from trackkit._association.figures import Figures
from trackkit._association.fit import Held, fit_scene
from trackkit._association.linking import Linking, SceneModel
from trackkit._base import checks
from trackkit._base.types import Array

_DELAY = 2  # In revisits.
_CONFIRMED = 0.9
_RECENT, _TAIL = (
    6,
    6,
)  # Beyond the delay: the revisits that are held whole, and a chain's detections.
_MOST_HEAD_START = 30.0  # A log-likelihood ratio that is beyond doubt.
_FEWEST, _FEWEST_TIMES, _GROWTH = 12, 4, 0.6  # Before the first fit; and from one fit to the next.
# A fit has so many detections, or more if they span too few revisits, up to the last number.
_FITTED, _FITTED_REVISITS, _MOST_FITTED = 6000, 12, 60_000


class Decided(NamedTuple):
    """Detections that now have an id, in time order."""

    serial: Array
    labelling: Labelling  # Its labels are the ids.
    figures: Figures


@dataclass(frozen=True, eq=False)
class _Window:
    """The detections that are held, in order of time."""

    detections: Detections
    serial: Array  # The caller's number for each.
    chain: Array
    given: Array  # The id with which each was given out, or −1.
    head_start: Array

    @staticmethod
    def of(detections: Detections, serial: Array) -> "_Window":
        none = np.full(len(serial), -1)
        return _Window(detections, serial, none, none.copy(), np.zeros(len(serial)))

    def __len__(self) -> int:
        return len(self.serial)

    def __getitem__(self, rows: Array | slice) -> "_Window":
        return _Window(*(getattr(self, each.name)[rows] for each in fields(self)))

    @staticmethod
    def joined(*given: "_Window | None") -> "_Window":
        parts = [part for part in given if part]
        rest = (np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(_Window)[1:])
        whole = _Window(Detections.joined([part.detections for part in parts]), *rest)
        return whole[np.lexsort([whole.serial, whole.detections.sensor, whole.detections.t])]


class LiveLinker:
    """The state of one feed. Its results do not depend on how the detections are batched."""

    def __init__(self, associator: Associator, held: Held, delay: int | None = None) -> None:
        self._associator, self._held = associator, held
        self._delay = _DELAY if delay is None else checks.whole(delay, "--delay", least=0)
        self._model: SceneModel | None = None
        self.figures: Figures | None = None
        self._scores = Scores.of(np.zeros(0), np.zeros(0))
        self._waiting: _Window | None = None
        self._window: _Window | None = None
        self._past: deque[_Window] = deque()
        self._in_past, self._until_fit, self._count, self.ids = 0, _FEWEST, 0, 0

    def push(self, detections: Detections, serial: Array) -> list[Decided]:
        """A scan is taken to be whole once a later detection has come."""
        waiting, found = _Window.joined(self._waiting, _Window.of(detections, serial)), []
        while (cut := self._whole(waiting.detections.t)) < len(waiting):
            found += self._step(waiting[:cut], self._delay)
            waiting = waiting[cut:]
        self._waiting = waiting
        return found

    def flush(self) -> list[Decided]:
        """Decide all that is still open."""
        waiting, self._waiting = self._waiting, None
        self._until_fit *= self._model is not None
        return self._step(waiting, 0) if waiting else []

    def undecided(self) -> Array:
        """The serial numbers of the detections that may yet be given out."""
        held = [self._window] if self._window else list(self._past) * (self._model is None)
        parts = [part.serial[part.given < 0] for part in (*held, self._waiting) if part]
        return np.concatenate([np.zeros(0, dtype=int), *parts])

    def living(self) -> set[int]:
        """The ids that may yet get more detections."""
        return set(self._window.given.tolist() if self._window else ()) - {-1}

    def _whole(self, t: Array) -> int:
        """How many of the waiting detections make the next step."""
        if self._model:
            return int(np.searchsorted(t, t[0] + self._model.timing.seconds / 2, "right"))
        return int(np.searchsorted(t, t[min(max(self._until_fit, 1), len(t)) - 1], "right"))

    def _step(self, new: _Window, delay: int) -> list[Decided]:
        self._window = _Window.joined(self._window, new) if self._model else None
        self._remember(new)
        if self._until_fit <= 0:
            self._refit()
        if not (self._window and self._model and self.figures):
            return []
        window = self._window
        linking = Linking(window.detections, self._model, window.chain, window.head_start)
        linking.improve()
        labelling = labelled_by(self._associator, linking, self.figures)
        age = (window.detections.t[-1] - window.detections.t) / self.figures.revisit
        ids = self._ids_of(labelling, window, age >= delay - 0.5)
        rows = np.flatnonzero(ids >= 0)
        self._window = self._pruned(
            replace(window, given=np.maximum(window.given, ids)), linking, age
        )
        decided = Labelling(*(each[rows] for each in labelling._replace(label=ids)))
        return [Decided(window.serial[rows], decided, self.figures)]

    def _remember(self, new: _Window) -> None:
        past, span = self._past, _FITTED_REVISITS * (self.figures.revisit if self.figures else 0.0)
        past.append(new)
        self._in_past, self._count = self._in_past + len(new), self._count + len(new)
        self._until_fit -= len(new)
        while len(past) > _FEWEST_TIMES:
            long = new.detections.t[-1] - past[1].detections.t[0] >= span
            if self._in_past - len(past[0]) < (_FITTED if long else _MOST_FITTED):
                break
            self._in_past -= len(past.popleft())

    def _refit(self) -> None:
        past = _Window.joined(*self._past)
        if len(np.unique(past.detections.t)) < _FEWEST_TIMES:
            return
        if linking := fit_scene(past.detections, self._held):
            self._model, self.figures = linking.model, Figures.of(linking, self._held)
            self._scores = lasting_scores(linking, found := linking.found())
            self._window = self._window or replace(past, chain=found.chain)
        # While there are no targets, the first must not wait long.
        self._until_fit = int(min(_GROWTH * self._count, len(past) * (2 if self._model else 0.25)))

    def _ids_of(self, labelling: Labelling, window: _Window, due: Array) -> Array:
        """The id of each detection that is to be given out now, or −1.

        A chain takes the id with which its latest detection was given out, unless a later one has
        that id too.
        """
        label, given, t = labelling.label, window.given, window.detections.t
        id_of, since = np.full(len(label) + 1, -1), np.full(len(label) + 1, -np.inf)
        told = np.flatnonzero((given >= 0) & (label >= 0))[::-1]
        latest = np.sort(told[np.unique(label[told], return_index=True)[1]])[::-1]
        latest = latest[np.unique(given[latest], return_index=True)[1]]
        id_of[label[latest]] = given[latest]
        ids, at = np.unique(given, return_inverse=True)
        np.maximum.at(last := np.full(len(ids), -np.inf), at, t)
        since[label[latest]] = last[at[latest]]
        np.maximum.at(since, label[told], t[told])
        faint = scored_as_clutter(self._scores, window.detections.score, label + 1)[label + 1]
        sure = (id_of[label] >= 0) | ((labelling.probability > _CONFIRMED) & ~faint)
        due = due & sure & (label >= 0) & (given < 0) & (t >= since[label])
        new = np.unique(label[due & (id_of[label] < 0)])
        id_of[new], self.ids = self.ids + np.arange(len(new)), self.ids + len(new)
        return np.where(due, id_of[label], -1)

    def _pruned(self, window: _Window, linking: Linking, age: Array) -> _Window:
        """Without the old detections, but for the last few of each chain that could go on."""
        found, terms, before = linking.found(), linking.terms, linking.links.before
        order = np.argsort(found.chain, kind="stable")
        ends = np.cumsum(found.length) - 1
        from_end = np.empty(len(order), dtype=int)
        from_end[order] = ends.repeat(found.length) - np.arange(len(order))
        patience = terms.patience[(linking.states.score[order[ends]] > 0).astype(int)]
        alive = terms.clock[-1] - terms.clock[order[ends]] < patience
        kept = (age <= self._delay + _RECENT) | (
            alive[found.chain] & (from_end < self._delay + _TAIL)
        )
        earned = linking.states.score[: len(window)] - terms.opening + terms.clutter
        head_start = window.head_start + earned * ((before >= 0) & ~kept[before])
        return replace(window, chain=found.chain, head_start=head_start.clip(0, _MOST_HEAD_START))[
            kept
        ]
