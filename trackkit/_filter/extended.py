"""The extended Kalman filter, for readings that are not linear in the state.

Each step's readings are linearised about the prediction and condensed to a fix, and the update is
the textbook's. The tape shows that fix as a position, so every monitor works as it always does.

A fitted model also judges. It weighs each reading by how surprising it is, linearises again about
the update until that settles, and allows for the curvature that is left. When most readings
disagree with the track it widens P, and if that does not help, searches for the target afresh.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.fixes import motion_map, picks_for, write_fix
from trackkit._filter.screening import maps_of, steer
from trackkit._filter.steps import predict, update_joseph
from trackkit._filter.tape import CALM, Inputs, Tape
from trackkit._models.linear import LinearModel
from trackkit._sensors.geometry import (
    RESIDUAL,
    SIX,
    THREE,
    Rays,
    Space,
    bend_variance,
    dot,
    write_line,
)
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import APART, search, straight
from trackkit._sensors.weighing import centre, misfit, summed, trust
from trackkit.kernels import (
    ONE,
    diagonal,
    eye,
    for_sizes,
    inline,
    kernel,
    load,
    peak,
    product,
    row,
    size,
    store,
    symmetric,
    total,
    where,
    whitener,
    zeros,
)

KNEE = 9.0
_ROUNDS = 8
# The share of recent readings that were surprising is kept over a short and a long time, in these
# columns of `Tape.adapted`. Past these shares, the track is doubted and lost.
_RECENT, _LASTING = 2, 3
_DOUBTED, _LOST = 0.45, 0.25


class Judgement(NamedTuple):
    """The defaults are the textbook's filter."""

    knee: float = 1e100
    rounds: int = 1
    memory: float = math.inf  # In readings.

    @staticmethod
    def of(readings: Readings, robust: bool) -> "Judgement":
        each_step = len(readings) / (len(readings.first) - 1)
        memory = max(8 * each_step, 12.0) if robust else math.inf
        return Judgement(KNEE if robust else 1e100, _ROUNDS, memory)


class Noise(NamedTuple):
    """A row per reading. Where errors last, a reading counts for less by the factor `lasting`."""

    variance: Array
    lasting: Array


class _Work(NamedTuple):
    """A row per reading, and for `cost` one per step."""

    lines: Array
    weight: Array
    nis: Array
    cost: Array  # What the readings' −2 log L has beyond that of their fix.


class ExtendedFilter:
    """In the place of a `Filter`. It fills in the H and z of its inputs as it goes."""

    def __init__(self, model: LinearModel, judgement: Judgement, searching: bool = True) -> None:
        self.judgement, self._searching = judgement, searching
        self.bound_to(model)

    def bound_to(self, model: LinearModel, sequential: bool = False) -> "ExtendedFilter":
        """For a loop, which may run the model with more states."""
        self._model, self._motion, self._maps = model, motion_map(model), maps_of(model)
        self._steered_step = model.motion.agility.usual_step * model.motion.agility.carried
        return self

    def give(self, readings: Readings, noise: Noise, index: int = 0) -> None:
        """The readings to come. The first of them belongs to the record's sample `index`."""
        self._readings, self._noise, self._index = readings, noise, index
        self._rays, self._picks = readings.rays(), picks_for(readings, self._model)
        R, steps = len(readings), len(readings.first) - 1
        self._work = _Work(np.empty((R, 7)), np.empty(R), np.zeros(R), np.zeros(steps))
        self._next_search, self._patience = 0, 1

    @property
    def nis(self) -> Array:
        """Of each reading that has been taken."""
        return self._work.nis

    def cost(self, tape: Tape) -> float:
        """The −2 log L of all the readings, which this tape holds."""
        nis, root, _ = tape.score[1:].T
        return float(np.nansum(nis) - 2 * np.log(root).sum() + self._work.cost.sum())

    def __call__(
        self, inputs: Inputs, first: int, tape: Tape, start: int, stop: int, index: int
    ) -> None:
        n, m, readings = size(self._model.n), size(self._model.m), self._readings
        fixed = self._maps, self._motion[None], self._picks, self._steered_step, self.judgement[:]
        seen = self._rays[:], readings.space[:], readings.first, readings.tie, self._noise[:]
        k, seed = start, _NO_SEED
        while k < stop:
            i, sample = first + k - start, index - self._index + k - start
            step, end = sample // len(self._picks), stop
            if readings.plugged:
                self._refresh(step, inputs.t[i], tape, k - 1)
                end = k + 1
            search_from = self._next_search if self._searching else len(readings)
            span = i, k, end, sample, search_from
            k = for_sizes(_run, n)(
                n, m, *fixed, seen, self._work[:], inputs[:], tape[:], span, seed
            )
            seed = _NO_SEED
            if k < end:
                seed = self._search((index - self._index + k - start) // len(self._picks), tape, k)

    def _predicted(self, t: float, tape: Tape, row: int) -> Array:
        motion = self._motion @ tape.x[row]
        motion[3:] += motion[:3] * np.nan_to_num(t - tape.t[row])
        return motion

    def _refresh(self, step: int, t: float, tape: Tape, row: int) -> None:
        rows = np.arange(*self._readings.first[step : step + 2])
        self._readings.refresh(
            self._rays, rows, np.tile(self._predicted(t, tape, row), (len(rows), 1))
        )

    def _search(self, step: int, tape: Tape, k: int) -> tuple[Array, Array]:
        """A new x and P, if the latest readings agree on a place that the track is not at."""
        readings, count = self._readings, int(self.judgement.memory)
        rows = slice(
            readings.first[readings.step[max(readings.first[step] - count, 0)]],
            readings.first[step + 1],
        )
        t, variance = readings.t[rows.stop - 1], self._noise.variance[rows]
        groups = straight(readings[rows], variance, t)
        found, own = search(groups), groups.refined(self._predicted(t, tape, k - 1)[None], 20)[2]
        tape.adapted[k - 1, _LASTING] = 0.0
        self._next_search, self._patience = rows.stop + self._patience * count, 2 * self._patience
        if not found.cost[0, 0] < min(own[0] - APART, 3 * len(variance)):
            return _NO_SEED
        self._patience, back = 1, np.linalg.pinv(self._motion)
        return (back @ found.motion[0, 0])[None], 4 * back @ found.covariance[:, 0] @ back.T


_NO_SEED = np.zeros((0, 1)), np.zeros((0, 1, 1))


@inline
def _updated(
    m: Size, x: Matrix, P: Matrix, H: Matrix, z: Matrix, R: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
    """x, P, the gain, the innovation and its covariance. H is zero where z is missing."""
    innovation, V = where(z == z, z - H @ x, 0.0), symmetric(H @ P @ H.mT + R)
    P, K = update_joseph(P, H, R, V)
    return x + K @ innovation, P, K, innovation, V


@inline
def _weigh(
    rays: Rays,
    tie: Array,
    noise: Noise,
    knee: float,
    work: _Work,
    first: int,
    stop: int,
    place: Matrix,
    spread: Matrix,
    bent: bool,
) -> float:
    """Weigh and centre a step's lines. Returns what their cost has beyond the sum of squares."""
    lines, weight, cost = work.lines, work.weight, 0.0
    for j in range(first, stop):
        weight[j] = 1 / (noise.variance[j] * noise.lasting[j])
    for _ in range(0 if knee > 1e50 and not bent else 4 if tie[first] >= 0 else 1):
        centre(lines, weight, tie, first, stop)
        cost = 0.0
        for j in range(first, stop):
            h, slope = zeros(SIX, ONE), 0.0
            for i in range(6):
                h, slope = h + row(eye(SIX), i).mT * lines[j, i], slope + (i > 2) * lines[j, i] ** 2
            variance, lasting = noise.variance[j], noise.lasting[j]
            bend = bend_variance(rays, j, place, spread, slope) if bent else 0.0
            nis = lines[j, RESIDUAL] ** 2 / (variance + bend + dot(h, spread @ h))
            work.nis[j], weight[j] = nis, trust(nis, knee) / (variance * lasting + bend)
            cost += (misfit(nis, knee) - min(nis, knee)) / lasting
            cost += math.log1p(bend / (variance * lasting))
    centre(lines, weight, tie, first, stop)
    return cost


@kernel
def _run(
    n: Size,
    m: Size,
    maps: Array,
    motions: Array,
    picks: Array,
    steered_step: float,
    judgement: tuple[Any, ...],
    seen: tuple[Any, ...],
    arrays: tuple[Array, ...],
    inputs: tuple[Array, ...],
    tape: tuple[Array, ...],
    span: tuple[int, int, int, int, int],
    seed: tuple[Array, Array],
) -> int:
    """Fill rows of the tape, as the linear filter does. Returns early at one where it is lost."""
    given, out, work = Inputs(*inputs), Tape(*tape), _Work(*arrays)
    rays, space, firsts, tie, noise = (
        Rays(*seen[0]),
        Space(*seen[1]),
        seen[2],
        seen[3],
        Noise(*seen[4]),
    )
    (knee, rounds, memory), (i, start, stop, sample, search_from) = judgement, span
    motion, R = load(motions, 0, SIX, n), load(given.R, 0, m, m)
    x, P = load(out.x, start - 1, n, ONE), load(out.P, start - 1, n, n)
    for k in range(start, stop):
        step, part = divmod(sample, len(picks))
        first, end = firsts[step], firsts[step + 1]
        recent, lasting = out.adapted[k - 1, _RECENT], out.adapted[k - 1, _LASTING]
        if lasting > _LOST and not part and first >= search_from:
            return k
        out.t[k], F = given.t[i], eye(n)
        for column in range(out.status.shape[1]):
            out.status[k, column] = 0
        if out.t[k] > out.t[k - 1]:
            F = load(given.F, i, n, n)
            x, P = predict(x, P, F, load(given.Q, i, n, n))
        if steered_step:
            x, P, F = steer(n, m, maps, steered_step, out, k, x, P, F)
            if not out.t[k] > out.t[k - 1]:
                out.status[k, CALM] = out.status[k - 1, CALM]
        if k == start and len(seed[0]):
            x, P, F, recent = load(seed[0], 0, n, ONE), load(seed[1], 0, n, n), F * 0.0, 0.0

        about, spread = x, P
        for turn in range(0 if part else rounds):
            now = motion @ about
            pace, place = _halves(now)
            for j in range(first, end):
                write_line(rays, space, j, pace, place, work.lines)
            doubt = symmetric(motion @ spread @ motion.mT)
            cost = _weigh(rays, tie, noise, knee, work, first, end, place, doubt, turn > 0)
            sums = summed(work.lines, work.weight, first, end)
            white = write_fix(n, m, sums, picks, motion, about, given.H, given.z, i)
            work.cost[step] = cost + peak(row(row(sums, RESIDUAL).mT, RESIDUAL)) - dot(white, white)
            if rounds == 1:
                break
            if not turn:
                surprises = 0.0
                for j in range(first, end):
                    surprises += work.nis[j] > knee
                count = end - first
                recent += (surprises / count - recent) * min(count / memory, 0.25)
                lasting += (surprises / count - lasting) * min(count / memory, 0.25) / 4
                P = P * (2.0 if recent > _DOUBTED and surprises else 1.0)
            before, about, spread = about, x, P
            for each in range(len(picks)):
                H, z = load(given.H, i + each, m, n), load(given.z, i + each, m, ONE)
                about, spread = _updated(m, about, spread, H, z, R)[:2]
            moved = whitener(spread) @ (about - before)
            if turn and dot(moved, moved) < 0.01:
                break

        H, z = load(given.H, i, m, n), load(given.z, i, m, ONE)
        after, P_after, K, innovation, V = _updated(m, x, P, H, z, R)
        place_map = load(maps, 0, m, n)
        _show(m, out, k, part + 1 == len(picks), place_map, x, P, H, z == z, R, K, innovation, V)
        x, P = after, P_after
        store(out.F, k, F)
        store(out.x, k, x)
        store(out.P, k, P)
        out.adapted[k, _RECENT], out.adapted[k, _LASTING] = recent, lasting
        i, sample = i + 1, sample + 1
    return stop


@inline
def _halves(motion: Matrix) -> tuple[Matrix, Matrix]:
    pace, place = zeros(THREE, ONE), zeros(THREE, ONE)
    for i in range(3):
        axis = row(eye(THREE), i).mT
        pace, place = pace + axis * row(motion, i), place + axis * row(motion, 3 + i)
    return pace, place


@inline
def _show(
    m: Size,
    out: Tape,
    k: int,
    is_place: bool,
    place: Matrix,
    x: Matrix,
    P: Matrix,
    H: Matrix,
    present: Matrix,
    R: Matrix,
    K: Matrix,
    innovation: Matrix,
    V: Matrix,
) -> None:
    """Write a fix as monitors see it. One of the place is turned into a position.

    In a direction that it does not see, that is the prediction, and its whitener is zero.
    """
    W, count = whitener(V), peak(total(present))
    white, z = W @ innovation, innovation * math.nan
    out.score[k, 0] = dot(white, white) if count else math.nan
    out.score[k, 1] = peak(product(diagonal(W))) * math.sqrt(peak(product(diagonal(R))))
    out.score[k, 2] = count
    W = W * present
    if is_place:
        L = H @ place.mT
        root = whitener(symmetric(L @ L.mT))
        back, seen = L.mT @ (root.mT @ root), root @ L
        innovation, K, H, W = back @ innovation, K @ L, place, seen.mT @ W @ L
        R = symmetric(back @ R @ back.mT) if count else R
        R = R + (eye(m) - seen.mT @ seen) * (total(diagonal(R)) * (count < len(m)))
        V, z = symmetric(H @ P @ H.mT + R), H @ x + innovation
        W = whitener(V) if count == len(m) else W
        white = W @ innovation
    store(out.z, k, z)
    store(out.H, k, H)
    store(out.R, k, R)
    store(out.V, k, V)
    store(out.K, k, K)
    store(out.W, k, W)
    store(out.white, k, white)
    store(out.innovation, k, innovation)
