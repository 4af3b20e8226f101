"""The bank of one target, for fixes and for readings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.extended import Judgement
from trackkit._filter.fixes import motion_map, picks_for
from trackkit._filter.relinearising import Noise, Work
from trackkit._filter.tape import Inputs
from trackkit._models.fitted import FittedModel
from trackkit._models.linear import LinearModel
from trackkit._motion.motion import Prior
from trackkit._rivals import fixes, readings, trace
from trackkit._rivals.bank import TIME, State, Target, modes_for
from trackkit._rivals.trace import Trace
from trackkit._sensors.mirror import Plane, SideTest
from trackkit._sensors.observability import shortfall
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import APART, Groups, Solutions, search, straight
from trackkit.kernels import size
from trackkit.kernels._compile import Bound

_VERTICAL = 0.3  # The variance of a maneuver in height, over that of one in the plane.
# An unknown position and velocity, in variances of the sensor's error and of that over a step.
_UNKNOWN_POSITION, _UNKNOWN_VELOCITY = 1e12, 1e10
# In −2 log L: the most for each reading that such a line fits, and its lead over another.
_FITS, _AMBIGUOUS = 3.0, 9.0
_REACQUIRED = 4.0  # A factor on the covariance of a straight line that the target is found on.


def has_rivals(model: LinearModel) -> bool:
    """Whether this is the fitted model of a position that maneuvers."""
    fitted = isinstance(model, FittedModel) and not len(model.motion.added)
    return fitted and model.m in (2, 3) and model.motion.agility.size > 0


class Rivals:
    """`prior` is for the model's own states."""

    takes_fixes = True

    def __init__(self, model: LinearModel, prior: Prior, jumps: bool, gate: float) -> None:
        assert isinstance(model, FittedModel)
        m, self._prior, self.step = model.m, prior, model.dt or 1.0
        self.noise = float(np.sqrt(np.diag(model.at().R)[:2].mean()))
        self._sizes, self._modes, self._state = (
            (size(3 * m), size(m)),
            modes_for(jumps),
            State.blank(m),
        )
        self._shapes = np.array([np.diag(model.q), np.diag([1, 1, _VERTICAL][:m])])
        self._target = Target(
            self.step, model.agility, model.motion.limits.memory, self.noise, gate
        )
        if prior.B is None:
            self._state.seed(self._modes, prior.x, prior.P)

    def advancing(self, inputs: Inputs, found: Trace) -> Callable[[], None]:
        """A function that takes the samples which the `inputs` then hold, and fills in `found`.

        The `inputs` have their R and the push of any known input.
        """
        raise NotImplementedError


class FixRivals(Rivals):
    def __init__(self, model: LinearModel, prior: Prior) -> None:
        assert isinstance(model, FittedModel)
        super().__init__(model, prior, True, model.gate if "gate" in model.stated else 0.0)
        self._memory, self._started = fixes.Memory.blank(model.m), prior.B is None
        self._sensor = model.sensor.faults[:], model.space == "globe", "sigma" not in model.stated

    def advancing(self, inputs: Inputs, found: Trace) -> Callable[[], None]:
        m = inputs.z.shape[1]
        push = np.zeros((len(inputs.push), 3 * m))
        push[:, : 2 * m] = inputs.push[:, : 2 * m]
        reported = np.ascontiguousarray(inputs.velocity), inputs.velocity_std.ravel()
        given = inputs.t, np.ascontiguousarray(inputs.z), inputs.R, *reported, push
        settings, state = (
            (self._target[:], self._modes[:], *self._sensor),
            (self._state[:], self._memory[:]),
        )
        arguments: Any = *self._sizes, self._shapes, settings, state, given, found[:]
        bound = Bound(fixes.run, *arguments, 0)

        def advance() -> None:
            if self._started:
                bound.call()
            else:
                Bound(fixes.run, *arguments, self._start(inputs, found)).call()

        return advance

    def _start(self, inputs: Inputs, found: Trace) -> int:
        """Start about the first fix. Returns its row, or the count of rows if there is none."""
        m, seen = inputs.z.shape[1], np.flatnonzero(~np.isnan(inputs.z).all(axis=1))
        first = int(seen[0]) if len(seen) else len(inputs.t)
        variances = np.tile([_UNKNOWN_POSITION, _UNKNOWN_VELOCITY / self.step**2], m)
        P = np.diag(variances * self.noise**2)
        for array in found:
            array[:first] = 0.0
        found.P[:first, : 2 * m, : 2 * m], found.F[:first], found.R[:first] = (
            P,
            np.eye(3 * m),
            inputs.R[0],
        )
        found.z[:first] = found.numbers[:first, trace.NIS] = np.nan
        if len(seen):
            self._state.seed(self._modes, np.kron(np.nan_to_num(inputs.z[first]), [1, 0]), P)
            self._started = True
        return first


class ReadingsRivals(Rivals):
    """It has a sample for each step of the readings that it was last given."""

    takes_fixes = False

    def __init__(
        self,
        model: LinearModel,
        prior: Prior,
        judgement: Judgement,
        searching: bool,
        plane: Plane | None,
    ) -> None:
        trusting = judgement.memory == np.inf
        super().__init__(model, prior, False, np.inf if trusting else 0.0)
        self._model, self._judgement, self._searching = model, judgement, searching and not trusting
        self._motion = np.pad(motion_map(model), ((0, 0), (0, model.m)))
        self._doubts, self._next_search, self._patience = np.zeros(3), 0, 1
        self._side_test = SideTest(plane, self._motion) if plane and self._searching else None
        self._unweighed = 0  # The count of readings since the side was last weighed.
        self._hidden = np.zeros((1, model.m, model.m))
        self._readings: Readings | None = None
        self._noise = Noise(*np.zeros((len(Noise._fields), 0)))

    def give(self, new: Readings, noise: Noise) -> None:
        """The readings to come. The latest earlier ones are kept, in which to search."""
        kept = 0
        if (old := self._readings) is not None and self._searching:
            begin = old.first[old.step[max(len(old) - int(self._judgement.memory), 0)]]
            self._next_search -= old.step[begin]
            noise = Noise(*(np.r_[a[begin:], b] for a, b in zip(self._noise, noise, strict=True)))
            new, kept = old[begin:].followed_by(new), len(old) - begin
        self._readings, self._noise, self._rays, self._kept = new, noise, new.rays(), kept
        self._work = Work(
            np.empty((len(new), 7)), np.empty(len(new)), np.zeros(len(new)), np.zeros(1)
        )
        self._step = int(new.step[kept])

    @property
    def nis(self) -> Array:
        """Of each reading that was given, against the others of its step."""
        return self._work.nis[self._kept :]

    def advancing(self, inputs: Inputs, found: Trace) -> Callable[[], None]:
        return partial(self._advance, inputs, found)

    def _advance(self, inputs: Inputs, found: Trace) -> None:
        own, (n, m) = self._readings, map(len, self._sizes)
        assert own is not None
        start, stop = self._step, self._step + len(inputs.t)
        rows, k = picks_for(own, self._model), start
        judged = self._judgement.threshold, self._judgement.memory, self._searching
        own_settings = readings.Settings(self._motion[None], rows, self._model.R[None], *judged)
        settings = self._target[:], self._modes[:], own_settings[:]
        firsts = own.first[start : stop + 1]
        seen: Any = self._rays[:], own.space[:], inputs.t, firsts, own.tie, self._noise[:]
        arrays = *self._work, np.empty((len(rows), m, n)), np.empty((len(rows), m))
        while k < stop:
            begin, end = k, k + 1 if own.plugged else stop
            if self._side_test:
                end = min(end, self._weigh_side(self._side_test, own, k))
            if own.plugged:  # A plugin's kind is linearised in Python, a step at a time.
                those = np.arange(*own.first[k : k + 2])
                own.refresh(
                    self._rays, those, np.tile(self._predicted(own.t[those[0]]), (len(those), 1))
                )
            span = k - start, end - start, (self._next_search if self._searching else stop) - start
            state = self._state[:], self._doubts, self._hidden
            k = start + readings.run(
                *self._sizes, self._shapes, settings, state, seen, arrays, found[:], span
            )
            if self._side_test:
                taken = slice(begin - start, k - start)
                self._side_test.watch(found.x[taken], found.P[taken])
                self._unweighed += int(own.first[k] - own.first[begin])
            if k < end and self._doubts[readings.AWAITED] < 0:
                self._find_again(own, k)
            elif k < end:
                self._search(own, k)
        self._step = stop

    def _predicted(self, t: float) -> Array:
        motion = self._motion @ self._state.mean[0]
        motion[3:] += motion[:3] * np.nan_to_num(t - self._state.numbers[TIME])
        return motion

    def _latest(self, own: Readings, step: int, count: int) -> Groups:
        """So many readings before this step, for a target that goes straight."""
        stop = own.first[step]
        rows = slice(own.first[own.step[max(stop - count, 0)]], stop)
        return straight(own[rows], self._noise.variance[rows], self._state.numbers[TIME])

    def _weigh_side(self, test: SideTest, own: Readings, step: int) -> int:
        """Change sides if earlier readings call for it. Returns the step of the next check."""
        count = int(self._judgement.memory)
        if self._unweighed >= count:
            self._unweighed, stop = 0, own.first[step]
            if test.is_open(step - own.step[max(stop - count, 0)]):
                motion = self._predicted(self._state.numbers[TIME])
                inflation = float(self._noise.inflation[max(stop - count, 0) : stop].mean())
                if found := test.overturned(self._latest(own, step, count), motion, inflation):
                    self._restart(found)
        return int(np.searchsorted(own.first, own.first[step] + count - self._unweighed))

    def _search(self, own: Readings, step: int) -> None:
        """Start again, if the readings before this step agree on where the estimate is not."""
        groups = self._latest(own, step, int(self._judgement.memory))
        ours = groups.refined(self._predicted(self._state.numbers[TIME])[None], 20)[2][0]
        steps = step - own.step[own.first[step] - len(groups.readings)]
        self._doubts[readings.UNEXPLAINED] = 0.0
        self._next_search, self._patience = step + self._patience * steps, 2 * self._patience
        if (found := search(groups)).cost[0, 0] < min(ours - APART, _FITS * len(groups.readings)):
            self._restart(found)

    def _find_again(self, own: Readings, step: int) -> None:
        """Start again, if the readings since the estimate became vague have one solution."""
        self._doubts[readings.AWAITED] = 0.0
        groups = self._latest(own, step, readings.AWAITED_EACH * self._model.m)
        if not shortfall(groups)[0]:
            best, other = (found := search(groups)).cost[0]
            if best < min(other - _AMBIGUOUS, _FITS * len(groups.readings)):
                self._restart(found)

    def _restart(self, found: Solutions) -> None:
        back, self._patience = np.linalg.pinv(self._motion), 1
        P = _REACQUIRED * back @ found.covariance[0, 0] @ back.T
        self._state.seed(self._modes, back @ found.motion[0, 0], P)
