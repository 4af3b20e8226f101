"""The times of a stream as seconds, decided on without looking ahead."""

import math

import numpy as np

from trackkit._base.types import Array
from trackkit._formats.options import ReadOptions
from trackkit._formats.text.lines import Warn
from trackkit._formats.times.columns import HHMMSS_NOTE, Times, could_be_hhmmss, from_hhmmss

_DAY = 86400.0
_LONGEST_STEP = 10  # As in a file, HHMMSS shows only with several samples a minute.


class Clock:
    """Remembers what one batch of times must know of those before."""

    def __init__(self, options: ReadOptions, warn: Warn) -> None:
        self._warn = warn
        self._origin: Array | None = None
        self._latest = math.nan
        # Within a minute, HHMMSS advances as seconds do, so the choice between them can wait.
        self._hhmmss: bool | None = False if options.time_unit else None
        self._number, self._step = math.nan, math.nan

    def seconds(self, times: Times, rows: Array) -> Array:
        t = times.t[rows]
        if len(t) and t.dtype.kind == "M":
            self._origin = t[:1] if self._origin is None else self._origin
            return (t - self._origin) / np.timedelta64(1, "s")
        if len(t) and times.shown.dtype.kind == "O":
            start = t[0] if math.isnan(self._latest) else self._latest
            t = np.unwrap(np.r_[start, t], period=_DAY)[1:]
            self._latest = t[-1]
        elif times.unit == "s" and (self._hhmmss is not False or self._latest == self._latest):
            t = np.array([self._advanced(number) for number in t.tolist()])
        return t

    def _advanced(self, number: float) -> float:
        if math.isnan(self._latest):
            self._latest = self._number = number
        plain = number - self._number
        sexagesimal = (from_hhmmss(number) - from_hhmmss(self._number) + _DAY / 4) % _DAY - _DAY / 4
        if self._hhmmss is not False and not could_be_hhmmss(number):
            if self._hhmmss:
                self._warn([f"{number:g} is no HHMMSS, so the times are seconds from here on"])
            self._hhmmss = False
        elif self._hhmmss is None and self._turns_minute(plain, sexagesimal):
            self._hhmmss = True
            self._warn([HHMMSS_NOTE])
        step = sexagesimal if self._hhmmss else plain
        self._step = step if step > 0 else self._step
        # A plain time is kept as it is, with no rounding from a sum of steps.
        self._latest = number + (self._latest - self._number + (step - plain))
        self._number = number
        return self._latest

    def _turns_minute(self, plain: float, sexagesimal: float) -> bool:
        """Whether a step differs as seconds and as HHMMSS, and HHMMSS is nearer the last step."""
        differ = 0 < sexagesimal <= _LONGEST_STEP < abs(plain)
        return differ and (plain < 0 or not self._step**2 > plain * sexagesimal)
