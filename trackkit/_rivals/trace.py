"""What the bank makes of each sample."""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._rivals import bank
from trackkit._rivals.bank import PACKS, Modes, State
from trackkit._rivals.kinematics import ACCELERATION, VELOCITY, picks, quarter_turn
from trackkit.kernels import ONE, across, eye, inline, load, peak, row, store

# The columns of `Trace.numbers`. The first three are probabilities. DRIFT is the variance that the
# sensor's drift added on each axis, and SPEED the target's usual one. JERK is the density of the
# present maneuver's jerk, and FUTURE that which is to be expected of those to come.
OUTLIER, JUMP, MANEUVER, STALE, NIS, LOG_DENSITY, LOCAL_VARIANCE, DRIFT, SPEED, JERK, FUTURE = (
    range(11)
)
ACROSS, ALONG, UP = range(3)  # The directions of an acceleration; across is to the left.


class Trace(NamedTuple):
    """A row per sample."""

    x: Array  # The mixture's state, with its acceleration.
    P: Array
    z: Array  # The sample as a position, with NaN where it is missing or stale,
    R: Array  # and the noise that it was taken to have.
    F: Array  # The transition of a target that accelerates,
    Q: Array  # and the process noise that every mode had.
    leaning: (
        Array  # (N, 3, 2): the probability that the acceleration is each way in each direction.
    )
    numbers: Array

    @staticmethod
    def blank(rows: int, m: int) -> "Trace":
        n = 3 * m
        shapes = (n,), (n, n), (m,), (m, m), (n, n), (n, n), (3, 2), (FUTURE + 1,)
        return Trace(*(np.zeros((rows, *shape)) for shape in shapes))


@inline
def write(n: Size, m: Size, h: float, modes: Modes, state: State, out: Trace, k: int) -> None:
    """The estimate after sample `k`. `h` is the usual step."""
    x = load(state.mean, 0, n, ONE)
    store(out.x, k, x)
    store(out.P, k, load(state.covariance, 0, n, n))
    left, v = quarter_turn(m), picks(n, m)[VELOCITY] @ x
    for way in range(len(m)):
        direction = left @ v if way == ACROSS else left @ (left.mT @ v)
        if way == UP:
            direction = row(eye(m), len(m) - 1).mT
        chances = bank.leaning(n, state, direction.mT @ picks(n, m)[ACCELERATION])
        out.leaning[k, way, 0], out.leaning[k, way, 1] = chances
    future, density = 0.0, state.numbers[bank.HARDEST] ** 2 / h
    for pack in range(PACKS):
        usual = load(state.usage, pack, ONE, ONE) + load(modes.entry, pack, ONE, ONE)
        future += peak(across(usual * load(modes.rung, pack, ONE, ONE)))
    out.numbers[k, MANEUVER] = bank.weight_of(state, modes.driven)
    out.numbers[k, JERK] = bank.weight_of(state, modes.rung) * density
    out.numbers[k, FUTURE], out.numbers[k, SPEED] = future * density, state.numbers[bank.SPEED]
    out.numbers[k, LOCAL_VARIANCE] = state.numbers[bank.VARIANCE]
