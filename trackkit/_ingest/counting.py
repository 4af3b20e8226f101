"""Counting the warnings of a feed that come again and again."""

import re
from collections import Counter

from trackkit._formats.text.lines import Warn

_TOLD = 5  # Of each kind. After that, its count is told at each power of ten and at the end.
_MOST_KINDS = 1000


class Counted:
    """Passes warnings on. Those that differ only in their figures and quotes are of one kind."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._counts, self._latest = warn, Counter[str](), dict[str, str]()

    def __call__(self, notes: list[str]) -> None:
        for note in notes:
            kind = re.sub(r"'.*'|[-+]?\d[\d.,:TZe+-]*", "", note)
            if kind not in self._counts and len(self._counts) >= _MOST_KINDS:
                self.finish()
            self._counts[kind] += 1
            count = self._counts[kind]
            if count <= _TOLD:
                self._warn([note])
                continue
            self._latest[kind] = note
            if str(count).rstrip("0") == "1":
                self._tell(kind)

    def finish(self) -> None:
        for kind in list(self._latest):
            self._tell(kind)
        self._counts.clear()

    def _tell(self, kind: str) -> None:
        self._warn([f"{self._latest.pop(kind)} ({self._counts[kind]:,} like this so far)"])
