"""The modes that a target can be in, and the changes between them, as tables for the kernels.

The state is the model's own with an input u added. While STEADY, u is exactly zero. Under THRUST
it is fixed in space. In a TURN it is fixed in the target's frame, along its path and to its left.
Every change forgets u, draws what is new from a prior, and takes effect from the sample before.
"""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.tape import Inputs, inputs_for
from trackkit._models.linear import LinearModel, altered, trusting, with_matrices
from trackkit._motion.continuous import Continuous, chain
from trackkit._motion.maneuvers import Maneuvers
from trackkit.kernels import eye, inline, load, row, sqrt
from trackkit.kernels._algebra import Pattern, pattern, sparse

# A history that restarted at an outlying sample is TENTATIVE until later samples bear it out.
STEADY, THRUST, TURN, TENTATIVE = range(4)
# The changes; MERGE joins old histories that have become alike, and is no change in the target.
NONE, END, START_THRUST, START_TURN, KICK, SHIFT, RESTART, MERGE = range(8)
MODE_AFTER = np.array([STEADY, STEADY, THRUST, TURN, STEADY, STEADY, TENTATIVE])


class Tables(NamedTuple):
    rates: Array  # (changes, 2): per second, from steady and from maneuvering.
    priors: Array  # (changes, n, n): the covariance that a change adds.
    own: Array  # (1, n): 1 for the model's own states, 0 for u.
    picks: Array  # (3, m, n): the maps from the state to position, velocity and u.
    left: Array  # (1, m, m): a quarter turn in the plane of the first two axes.
    factors: Array  # On Q while steady and while maneuvering, on the wander, and on R.


# For a target that can turn: the sparsity patterns of F, H, the three picks, and F in a turn.
Layout = tuple[Pattern, ...]


class Noises(NamedTuple):
    """Stacks of process noise beside Q."""

    wander: Array  # The process noise of u, at a spectral density of 1.
    extra: Array  # What the sensor's drift and the target's leaps add, in every mode.


class Modes:
    """A model, with an input added and all that is needed to follow its maneuvers."""

    def __init__(self, model: LinearModel, dt: float) -> None:
        self.base, self.dt = altered(model, dt=dt), dt
        self.model = more = trusting(self.base.with_input())
        n, m, self._wander = model.n, model.m, None
        # Each direction's size for a change whose size in the first direction is 1.
        even = _without_heading(self.base)
        units, jumps = even.with_input().noticeable(np.eye(more.n)), even.noticeable()
        self.unit_input, self.unit_kick = units[n], jumps[0]
        inputs, kicks = (
            np.diag(np.r_[np.zeros(n), units[n:] / units[n]] ** 2),
            np.zeros((more.n, more.n)),
        )
        kicks[:n, :n] = model.D * (jumps / self.unit_kick) ** 2 @ model.D.T
        if more.motion.continuous:
            self._wander = Continuous(more.motion.continuous.A, inputs)
        self._own = (np.arange(more.n) < n).astype(float)
        self._picks, self._left = np.zeros((3, m, more.n)), np.zeros((1, m, m))
        if more.motion.position is not None and more.motion.rate is not None:
            self._picks[:2] = more.motion.position, more.motion.rate
        noise = np.diag(even.at().R)
        shifts = self._picks[0].T * (noise / (noise[0] or 1.0)) @ self._picks[0]
        self._shapes = inputs, kicks, shifts, np.diag(self._own * units**2)

        steady = model.motion.continuous is not None and np.array_equal(
            model.motion.continuous.A, chain(m, 2)
        )
        self.can_turn = bool(steady and m > 1 and more.n == 3 * m and np.isclose(*units[n : n + 2]))
        self.layout: Layout | None = None
        if self.can_turn:
            self._picks[2], self._left[0, 1, 0], self._left[0, 0, 1] = np.eye(more.n)[n:], 1, -1
            F, seen = more.F(1.0), np.tile(self._own, (m, 1))
            bent = F + np.outer(self._own, self._picks[1:].sum(axis=(0, 1)))
            self.layout = tuple(map(pattern, (F, seen, *self._picks, bent)))

    def usual(self) -> Maneuvers:
        """Default maneuvers, for when none were fitted: changes that show within a few samples."""
        rate, size = 0.004 / self.dt, 10 * self.unit_input
        return Maneuvers(
            thrust_rate=rate,
            thrust=size,
            turn_rate=rate * self.can_turn,
            turn=size,
            along=size / 10,
            end_rate=10 * rate,
            kick_rate=rate / 2,
            kick=6 * self.unit_kick,
            jitter=self.base.sensor.faults.jitter,
            outliers=0.002 * (self.base.sensor.faults.gate < np.inf),
        )

    def tables(self, found: Maneuvers) -> Tables:
        inputs, kicks, shifts, anything = self._shapes
        rates, priors = np.zeros((MERGE, 2)), np.zeros((MERGE, *inputs.shape))
        rates[END, 1] = found.end_rate
        rates[START_THRUST], priors[START_THRUST] = found.thrust_rate, found.thrust**2 * inputs
        rates[KICK], priors[KICK] = found.kick_rate, found.kick**2 * kicks
        rates[SHIFT], priors[SHIFT] = found.shift_rate, found.shift**2 * shifts
        priors[RESTART] = anything
        if self.can_turn:
            rates[START_TURN], priors[START_TURN] = found.turn_rate, found.along**2 * inputs
            priors[START_TURN, self.base.n + 1, self.base.n + 1] = found.turn**2
        factors = np.array([found.quiet, found.busy, found.wander, found.noise**2])
        return Tables(rates, priors, self._own[None], self._picks, self._left, factors)

    def inputs(
        self, t: Array, z: Array, before: float, first: int, u: Array | None
    ) -> tuple[Inputs, Noises]:
        """The filter's inputs for the larger state, and its other noises."""
        inputs = inputs_for(self.model, t, z, u, before, first)
        nothing = np.zeros((1, self.model.n, self.model.n))
        if self._wander is None:
            return inputs, Noises(nothing, nothing)
        steps = np.diff(t, prepend=before if before == before else t[0])
        wander = self._wander.over(steps[-1:] if len(inputs.Q) == 1 else steps)[1]
        return inputs, Noises(wander, nothing)


def _without_heading(model: LinearModel) -> LinearModel:
    """A position's model with the same noise east and north. A radar's errors lie along or across
    its beam, but a target's maneuvers favour neither."""
    if not model.sensor.faults.jumps:
        return model
    R = model.at().R
    R[:2, :2] = np.eye(2) * np.trace(R[:2, :2]) / 2
    return with_matrices(model, R=R)


@inline
def turning(
    n: Size, m: Size, layout: Layout, tables: Tables, x: Matrix, P: Matrix, dt: float
) -> tuple[Matrix, Matrix]:
    """What a turn adds to the prediction of a thrust with the same u, and to its Jacobian."""
    to_position = sparse(load(tables.picks, 0, m, n), layout[2])
    to_velocity = sparse(load(tables.picks, 1, m, n), layout[3])
    drive = sparse(load(tables.picks, 2, m, n), layout[4])
    left, u = load(tables.left, 0, m, m), drive @ x
    plane = left @ left.mT
    v, first = plane @ (to_velocity @ x), row(eye(m), 0)
    # Where the heading is uncertain, `heading` is shorter than 1, and u has little effect.
    slowness = 1.0 / sqrt(v.mT @ v + first @ (to_velocity @ P @ to_velocity.mT) @ first.mT + 1e-300)
    heading = v * slowness
    frame = eye(m) - plane + heading @ first + (left @ heading) @ (first @ left.mT)
    angle = (first @ left.mT) @ u * slowness * dt
    # Over a step, position feels the heading a third of the way through, and velocity half way.
    early = (frame + left @ frame * (angle / 3.0)) * (1.0 / sqrt(1.0 + angle * angle / 18.0))
    middle = (frame + left @ frame * (angle / 2.0)) * (1.0 / sqrt(1.0 + angle * angle / 3.0))
    on_position, on_velocity = to_position.mT * (dt * dt / 2), to_velocity.mT * dt
    by_input = on_position @ (early - eye(m)) + on_velocity @ (middle - eye(m))
    by_heading = on_position @ (left @ (early @ u)) + on_velocity @ (left @ (middle @ u))
    return by_input @ u, by_input @ drive + by_heading @ (
        (left @ heading).mT * slowness @ to_velocity
    )
