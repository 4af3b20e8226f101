"""The beam's compiled loop.

At each sample, the histories are pooled into one Gaussian from which each kind of change is born,
in place of the least likely history. All then predict and update side by side, and are weighed by
how well they predicted. Each may take the sample for an outlier instead. The sum of the weights is
the likelihood by which the parameters are fitted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._blending.modes import (
    END,
    STEADY,
    TENTATIVE,
    TURN,
    Layout,
    Modes,
    Noises,
    Tables,
    turning,
)
from trackkit._blending.pools import (
    MODE,
    OLD,
    OUTLYING,
    SLOTS,
    Slots,
    give_birth,
    heaviest,
    merge_old,
    mixed,
    pool,
)
from trackkit._filter.steps import blank_missing, predict, reduced
from trackkit._filter.tape import Inputs
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.outliers import outlier_density
from trackkit._sensors.timing import with_jitter
from trackkit.kernels import (
    LANES,
    ONE,
    across,
    diagonal,
    exp,
    eye,
    for_sizes,
    inline,
    kernel,
    load,
    load_slot,
    peak,
    product,
    size,
    store,
    symmetric,
    total,
    where,
    whitener,
)
from trackkit.kernels._algebra import sparse
from trackkit.kernels._memory import store_lower

_OUTLYING_REPORTS = 0.02  # The share of reported velocities that are outliers.
_RECENT = 5  # A jump counts as a maneuver for this many samples.
_SURPRISE = 25.0  # The NIS at which a fresh start is considered.

# The entries of a beam's clock: the latest time, the seconds since the last round of births, and
# the number of rounds.
_TIME, _OWED, _ROUNDS = range(3)

_COMPILES = "the search for maneuvers"


class Trace(NamedTuple):
    """What the beam found at each sample. The loop skips the arrays that are empty."""

    x: Array
    P: Array
    maneuver: Array  # The probability of a maneuver.
    outlier: Array
    weights: Array  # (N, SLOTS), after the sample.
    marks: Array  # (N, SLOTS, 4)
    surprise: Array  # The NIS by which a restart's prior is scaled.

    @classmethod
    def blank(cls, n: int, estimates: int = 0, ancestry: int = 0) -> "Trace":
        found = (np.zeros((estimates, *shape)) for shape in ((n,), (n, n), (), ()))
        weights, marks = (
            np.zeros((ancestry, SLOTS), np.float32),
            np.zeros((ancestry, SLOTS, 4), np.int8),
        )
        return cls._make([*found, weights, marks, np.zeros(ancestry)])

    def own(self, n: int) -> tuple[Array, Array, Array, Array]:
        """x and P of the model's own `n` states, and the chances of a maneuver and an outlier."""
        return self.x[:, :n], self.P[:, :n, :n], self.maneuver, self.outlier


class Beam:
    """The histories of one track."""

    def __init__(self, modes: Modes, maneuvers: Maneuvers, slots: int = SLOTS) -> None:
        self.modes, self._sizes = modes, (size(modes.model.n), size(modes.model.m))
        self._slots, self._clock = Slots.blank(modes.model.n, slots), np.zeros(3)
        self.expect(maneuvers)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy would part the slots' views from their banks, so it fills fresh ones."""
        vars(self).update(state)
        copied = self._slots
        self._slots = Slots.blank(self.modes.model.n, len(copied.weights))
        for array, values in zip(self._slots, copied, strict=True):
            array[...] = values

    def expect(self, maneuvers: Maneuvers) -> None:
        self.tables = self.modes.tables(maneuvers)
        self._settings = self.modes.dt, float(maneuvers.jitter), float(maneuvers.outliers)

    def seed(self, t: float, x: Array, P: Array) -> None:
        """Start from one steady history. An early change is likely: a maneuver may be under way."""
        slots, n = self._slots, len(x)
        for array in slots:
            array.fill(0)
        slots.x[0, :n, 0, 0], slots.P[0, :n, :n, 0], slots.weights[0], slots.ages[:] = x, P, 1, OLD
        self._clock[:] = t, 15 * self.modes.dt, 0

    def advance(self, inputs: Inputs, noises: Noises, start: int, stop: int, trace: Trace) -> float:
        """Take inputs `start` to `stop`. Returns their log-likelihood."""
        n, m = self._sizes
        state = (
            self.modes.layout,
            tuple(self.tables),
            self._settings,
            tuple(self._slots),
            self._clock,
        )
        return for_sizes(_advance, n)(
            n, m, *state, tuple(inputs), tuple(noises), start, stop, tuple(trace)
        )


@inline
def _predict_all(
    n: Size,
    m: Size,
    layout: Layout | None,
    slots: Slots,
    tables: Tables,
    F: Matrix,
    Q: Matrix,
    push: Matrix,
    wander: Matrix,
    extra: Matrix,
    dt: float,
) -> None:
    quiet, busy, drift = tables.factors[0], tables.factors[1], tables.factors[2]
    for pack in range(len(slots.x)):
        x, P = load(slots.x, pack, n, ONE), symmetric(load(slots.P, pack, n, n))
        mode = load(slots.mode_bank, pack, ONE, ONE)
        driven = (mode > STEADY) * (mode < TENTATIVE)
        noise = Q * where(driven, busy, quiet) + wander * (driven * drift) + extra
        if layout is None:
            x, P = predict(x, P, F, noise)
        elif peak(mode == TURN) > 0:
            shift, bend = turning(n, m, layout, tables, x, P, dt)
            bent = sparse(F + where(mode == TURN, bend, 0.0), layout[5])
            x = sparse(F, layout[0]) @ x + where(mode == TURN, shift, 0.0)
            P = symmetric(bent @ P @ bent.mT + noise)
        else:
            x, P = predict(x, P, sparse(F, layout[0]), noise)
        store(slots.x, pack, x + push)
        store_lower(slots.P, pack, P)


@inline
def _update_all(
    n: Size, slots: Slots, H: Matrix, R: Matrix, z: Matrix, scale: float, outlying: float
) -> tuple[float, float]:
    """Update and weigh each history. Returns the total weight, and the part owed to `outlying`."""
    mass = outlier_mass = 0.0
    for pack in range(len(slots.x)):
        x, P = load(slots.x, pack, n, ONE), symmetric(load(slots.P, pack, n, n))
        W = whitener(H @ P @ H.mT + R)
        white, spread = W @ where(z == z, z - H @ x, 0.0), (W @ (H @ P)).mT
        sound = product(diagonal(W)) * scale * exp(white.mT @ white * -0.5)
        believed = where(sound < outlying, 0.0, 1.0)
        spread = where(believed, spread, 0.0)
        store(slots.x, pack, x + spread @ where(believed, white, 0.0))
        store_lower(slots.P, pack, reduced(n, P, spread))
        store(slots.believed, pack, believed)
        before = load(slots.weight_bank, pack, ONE, ONE)
        after = where(before > 1e-100, before * (sound + outlying), 0.0)
        store(slots.weight_bank, pack, after)
        mass, outlier_mass = (
            mass + peak(across(after)),
            outlier_mass + outlying * peak(across(before)),
        )
    return mass, outlier_mass


@inline
def _normalise(slots: Slots, mass: float) -> None:
    """Scale the weights to one. A fresh start that has come out on top replaces all the rest."""
    best = heaviest(slots.weights)
    alone = slots.modes[best] == TENTATIVE or not mass > 0
    for slot in range(len(slots.weights)):
        slots.weights[slot] = 1.0 * (slot == best) if alone else slots.weights[slot] * (1 / mass)
    if slots.modes[best] == TENTATIVE:
        slots.modes[best] = STEADY


@inline
def _record(slots: Slots, out: Trace, k: int) -> None:
    for slot in range(len(slots.weights) if len(out.x) else 0):
        if STEADY < slots.modes[slot] <= TURN or (
            slots.births[slot] > END and slots.ages[slot] < _RECENT
        ):
            out.maneuver[k] = min(out.maneuver[k] + slots.weights[slot], 1.0)
    for slot in range(len(slots.weights) if len(out.marks) else 0):
        out.weights[k, slot], out.marks[k, slot, MODE] = slots.weights[slot], slots.modes[slot]
        out.marks[k, slot, OUTLYING] = slots.believed[slot // LANES, 0, 0, slot % LANES] == 0


@kernel
def _advance(
    n: Size,
    m: Size,
    layout: Layout | None,
    table: tuple[Array, ...],
    settings: tuple[float, float, float],
    histories: tuple[Array, ...],
    clock: Array,
    inputs: tuple[Array, ...],
    noises: tuple[Array, ...],
    start: int,
    stop: int,
    trace: tuple[Array, ...],
) -> float:
    tables, slots, given, out = Tables(*table), Slots(*histories), Inputs(*inputs), Trace(*trace)
    (usual_step, jitter, outliers), (wander, extra) = settings, noises
    log_likelihood = 0.0
    for k in range(start, stop + 1):
        # Pool the histories after the last sample. The pool is that sample's estimate, and the
        # state from which changes start.
        centre = load_slot(slots.x, heaviest(slots.weights), n, ONE)
        steady, moving = (
            pool(n, slots, centre, STEADY, STEADY),
            pool(n, slots, centre, STEADY + 1, TURN),
        )
        _, x, P = mixed(steady, 1.0, moving, 1.0, centre)
        if k > start and len(out.x):
            store(out.x, k - 1, x)
            store(out.P, k - 1, P)
        if k == stop:
            break

        # The pooled prediction sets this sample's noise, and what counts as an outlier.
        dt, z = given.t[k] - clock[_TIME], load(given.z, k, m, ONE)
        F, Q, push = load(given.F, k, n, n), load(given.Q, k, n, n), load(given.push, k, n, ONE)
        if dt > 0:
            x, P = predict(x, P, F, Q * tables.factors[1] + load(extra, k, n, n))
            x = x + push
        H, R = load(given.H, k, m, n), load(given.R, k, m, m) * tables.factors[3]
        error, count = where(z == z, z - H @ x, 0.0), peak(total(z == z))
        if jitter > 0:
            R = with_jitter(m, R, H @ P @ H.mT, error, load(tables.picks, 1, m, n) @ x, jitter, dt)
        H, R = blank_missing(m, z == z, H, R)
        W = whitener(H @ P @ H.mT + R)
        nis, root = peak((W @ error).mT @ (W @ error)), peak(product(diagonal(W)))

        # Changes are born about once a usual step, however closely the samples come.
        clock[_TIME], clock[_OWED] = given.t[k], clock[_OWED] + dt
        surprise = nis if nis > _SURPRISE else 0.0
        if dt > 0 and (surprise or clock[_OWED] >= usual_step * (0.5 if count else 1.5)):
            merge_old(n, slots, int(clock[_ROUNDS]) % (TURN + 1), centre, out.marks, k)
            give_birth(
                n, slots, tables, steady, moving, centre, clock[_OWED], surprise, out.marks, k
            )
            clock[_OWED], clock[_ROUNDS] = 0.0, clock[_ROUNDS] + 1
        if dt > 0:
            _predict_all(
                n,
                m,
                layout,
                slots,
                tables,
                F,
                Q,
                push,
                load(wander, k, n, n),
                load(extra, k, n, n),
                dt,
            )

        reported = len(given.velocity) > 0 and given.velocity_std[k, 0] > 0
        outlier_mass = 0.0
        for turn in range(1 + reported):  # The position, and any velocity that came with it.
            share = outliers if count else 0.0
            if turn:
                H, z = load(tables.picks, 1, m, n), load(given.velocity, k, m, ONE)
                R = eye(m) * given.velocity_std[k, 0] ** 2
                W = whitener(H @ P @ H.mT + R)
                white, count, share = W @ (z - H @ x), float(len(m)), _OUTLYING_REPORTS
                nis, root = peak(white.mT @ white), peak(product(diagonal(W)))
            outlying = share * outlier_density(nis, count)
            seen = H if layout is None else sparse(H, layout[1])
            mass, rejected_mass = _update_all(n, slots, seen, R, z, (1 - share) / root, outlying)
            if not turn:
                log_likelihood += math.log(mass * root + 1e-300) - count * math.log(2 * math.pi) / 2
                outlier_mass = rejected_mass / mass if mass > 0 else 0.0
            _normalise(slots, mass)
        _record(slots, out, k)
        if len(out.x):
            out.outlier[k] = outlier_mass
        if len(out.marks):
            out.surprise[k] = surprise
    return log_likelihood
