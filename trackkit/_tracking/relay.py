"""Tracking a long record on several cores.

A filter forgets its start. So each piece of the record is tracked afresh, side by side with the
others. The run from the piece before then goes on into it, writing over what is there, until the
two agree to rounding. Only then does the later one take over. Where they never agree, the earlier
run has done the whole piece itself, so the result is always that of one pass.
"""

from itertools import pairwise

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.progress import finished, listening
from trackkit._base.registry import is_built_in
from trackkit._base.samples import Samples
from trackkit._base.threads import threads
from trackkit._base.types import Array
from trackkit._filter.result import Detection, Result
from trackkit._models.linear import LinearModel
from trackkit._monitoring.contract import Monitor
from trackkit._tracking.run import CHUNK, Rows, Run

_PIECE = 8 * CHUNK
_AGREED = 256  # For so many samples in a row, which must outlast the monitor's window.
_CALM = 150  # With fewer samples to an alarm, threads would only queue for Python's lock.


def can_relay(count: int, model: LinearModel, monitor: Monitor | None) -> bool:
    """Not with a monitor that may remember more than its window, nor with others' code."""
    if count < 2 * _PIECE:
        return False
    if monitor:
        window = getattr(monitor, "window", None)
        if not (is_built_in(type(monitor).__module__) and window and 2 * window <= _AGREED):
            return False
    matrices = "HRB" if model.motion.continuous else "FQHRB"
    return not any(callable(getattr(model, name)) for name in matrices)


def relayed(run: Run, samples: Samples, u: Array | None) -> Result:
    """`run.take`, for a run with no beam."""
    count, found = len(samples.z), run.blank(len(samples.z))
    relay = _Relay(run, samples, u, found)
    done = relay.go_on(0, _PIECE // 8)  # This sets the threshold, which all the pieces share.
    if run.is_under_way and len(relay.detections) * _CALM < done:
        pieces = list(pairwise([done, *range(_PIECE, count, _PIECE), count]))
        with threads(len(pieces)) as each:
            for (start, done), attempt in zip(pieces, each(relay.attempt, pieces), strict=True):
                with listening(lambda _: None):
                    relay.join(start, done, attempt)
                finished(done - start)
                if relay.repeated > done / 2:  # It forgets too slowly for this to pay.
                    break
    relay.go_on(done, count)
    return run.result(samples, found, relay.detections)


_Attempt = tuple[Run, list[Detection]] | None


class _Relay:
    """The run whose rows are final so far, with its detections."""

    def __init__(self, run: Run, samples: Samples, u: Array | None, found: Rows) -> None:
        self._first = self._run = run
        self._record, self._found = (samples, u, found), found
        self.detections: list[Detection] = []
        self.repeated = 0  # The samples that have been tracked twice.

    def go_on(self, start: int, stop: int) -> int:
        self.detections += self._run.fill(*self._record, start, stop)
        return stop

    def attempt(self, piece: tuple[int, int]) -> _Attempt:
        """A run over this piece, unless the piece cannot be begun without its past."""
        run = self._first if piece[0] < _PIECE else self._first.afresh(piece[0])
        try:
            with listening(lambda _: None):
                return run, run.fill(*self._record, *piece)
        except TrackkitError:
            if run is self._first:
                raise
            return None

    def join(self, start: int, stop: int, attempt: _Attempt) -> None:
        """Go on from `start` until the attempt can take over."""
        at, stride, (x, P) = start, 2 * _AGREED, self._found[:2]
        while at < stop and not (attempt and attempt[0] is self._run):
            end = min(at + stride, stop)
            last = slice(end - _AGREED, end)
            before = x[last].copy(), P[last].copy()
            at, stride = self.go_on(at, end), min(2 * stride, CHUNK)
            if (
                attempt
                and at < stop
                and self._run.is_under_way
                and _agree(*before, x[last], P[last])
            ):
                self._run = attempt[0]
        self.repeated += at - start
        if attempt:
            self.detections += [found for found in attempt[1] if found.index >= at]


def _agree(x: Array, P: Array, true_x: Array, true_P: Array) -> bool:
    """To a billionth of the standard deviation, or as nearly as so large an x can."""
    with np.errstate(all="ignore"):
        std = np.sqrt(np.einsum("kii->ki", true_P))
        rounding = 30 * np.finfo(float).eps * np.max(abs(true_x) / std, where=std > 0, initial=0)
        slack = (1e-9 + min(rounding, 1e-6)) * std
        near = abs(P - true_P) <= slack[:, :, None] * std[:, None, :]
        return bool((abs(x - true_x) <= slack).all() and near.all())
