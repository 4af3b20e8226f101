"""The latest rows of a feed's target, from which it is fitted and tracked again."""

from collections import deque
from collections.abc import Callable

import numpy as np

from trackkit._base.types import Array
from trackkit._recordings.estimator import Rows

WINDOW = 1024  # The steps that are kept, which bounds a feed's memory.


class Past:
    """In time order. `steps` gives the row where each step of some rows begins, then their end."""

    def __init__(self, steps: Callable[[Rows], Array]) -> None:
        self._steps = steps
        self._pieces: deque[tuple[Rows, int]] = deque()  # Each with its count of steps.
        self._kept = 0
        self.count = 0  # Of all the steps so far, kept or not.

    def append(self, rows: Rows) -> None:
        self._pieces.append((rows, steps := len(self._steps(rows)) - 1))
        self.count, self._kept = self.count + steps, self._kept + steps
        while self._kept - self._pieces[0][1] >= WINDOW:
            self._kept -= self._pieces.popleft()[1]

    def insert(self, late: Rows) -> None:
        """Put each row in its place, behind any others of its time."""
        first, moved = late.seconds[0], [late]
        while self._pieces and self._pieces[-1][0].seconds[-1] >= first:
            rows, steps = self._pieces.pop()
            self.count, self._kept = self.count - steps, self._kept - steps
            cut = int(np.searchsorted(rows.seconds, first))
            moved.insert(0, rows[cut:])
            if cut:
                self.append(rows[:cut])
        rows = Rows.joined(moved)
        self.append(rows[np.argsort(rows.seconds, kind="stable")])

    def since(self, seconds: float, *more: Rows) -> Rows:
        """The rows from that time on, followed by any `more`, and at most a window of them."""
        pieces = list(more)
        for rows, _ in reversed(self._pieces):
            pieces.insert(0, rows)
            if rows.seconds[0] < seconds:
                break
        rows = Rows.joined(pieces)
        first = max(np.searchsorted(rows.seconds, seconds), self._steps(rows)[:-1][-WINDOW:][0])
        return rows[int(first) :]
