"""Drawing whole maneuver histories from the beam, and smoothing given one."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.modes import MERGE, NONE, RESTART, STEADY, TENTATIVE, TURN, Tables, turning
from trackkit._blending.pools import CHANGE, MERGED, MODE, SLOTS, WILD
from trackkit._filter.tape import Inputs
from trackkit._motion.motion import Prior
from trackkit._smoothing.rts import smoothed_tape
from trackkit.kernels import ONE, eye, for_sizes, kernel, load, size, store, symmetric


class Histories(NamedTuple):
    """For each sample and draw: the mode, the change that led to it, and whether it was wild."""

    mode: Array
    change: Array
    wild: Array


def draw_histories(beam: Beam, trace: Trace, first: int, count: int) -> Histories:
    """Histories in proportion to their weights, back from the last sample to `first`."""
    found = Histories(*np.zeros((3, len(trace.weights), count), dtype=np.int8))
    # Each draw has its own stratum of every choice, so that a few cover the odds evenly.
    state = np.zeros((3, count), dtype=np.int64)
    _draw(
        trace.weights,
        trace.marks,
        beam.tables.rates,
        first,
        _strata(count),
        np.empty(SLOTS),
        state,
        *found,
    )
    return found


@lru_cache(8)
def _strata(count: int) -> Array:
    rng = np.random.default_rng(0)
    return np.array([rng.permutation(count) + rng.random() for _ in range(61)]) / count


@kernel
def _draw(
    weights: Array,
    marks: Array,
    rates: Array,
    first: int,
    strata: Array,
    odds: Array,
    state: Array,
    modes: Array,
    changes: Array,
    wild: Array,
) -> None:
    """`state` has each draw's slot, its change, and how many choices it has made."""
    for k in range(len(weights) - 1, first, -1):
        last, known = k == len(weights) - 1, NONE
        for draw in range(modes.shape[1]):
            slot, change = state[0, draw], RESTART if last else state[1, draw]
            if change != NONE:  # The history at k + 1 was born of several, so choose one.
                total = 0.0
                for s in range(SLOTS if change != known else 0):
                    if change == MERGE:
                        share = float(marks[k + 1, s, MERGED])
                    elif marks[k, s, MODE] == TENTATIVE:
                        share = 0.0
                    else:
                        share = (
                            1.0 if change == RESTART else rates[change, min(marks[k, s, MODE], 1)]
                        )
                    total += weights[k, s] * share
                    odds[s] = total
                goal, slot = odds[-1] * strata[state[2, draw] % len(strata), draw], 0
                while slot < SLOTS - 1 and odds[slot] <= goal:
                    slot += 1
                state[0, draw], state[2, draw], known = slot, state[2, draw] + 1, change
            state[1, draw] = change = marks[k, slot, CHANGE]
            modes[k, draw], wild[k, draw] = marks[k, slot, MODE], marks[k, slot, WILD]
            changes[k, draw] = NONE if change == MERGE else change


def smooth_given(
    beam: Beam,
    stretch: Stretch,
    prior: Prior,
    surprise: Array,
    about: Array,
    history: tuple[Array, ...],
) -> tuple[Array, Array, Array]:
    """One history's smoothed states, covariances and NIS, with turns linearised `about` a path."""
    model, inputs, (mode, change, wild) = beam.modes.model, stretch.inputs, history
    n, m, N = size(model.n), size(model.m), len(inputs.t)
    F, Q, push = (
        np.empty((N, model.n, model.n)),
        np.empty((N, model.n, model.n)),
        np.empty((N, model.n)),
    )
    fixed = n, m, tuple(beam.tables), tuple(inputs), stretch.noises.wander, surprise, about
    for_sizes(_linearise, n)(*fixed, mode, change, F, Q, push)
    z = np.where(wild[:, None], np.nan, inputs.z)
    tape = smoothed_tape(
        model, Inputs(inputs.t, z, F, Q, inputs.H, inputs.R * beam.tables.factors[3], push), prior
    )
    tape.widen_unknown(slice(1, None), tape.P[1:])
    return tape.x[1:], tape.P[1:], np.fmax(tape.score[1:, 0], 0.0).clip(max=1e6)


@kernel
def _linearise(
    n: Size,
    m: Size,
    table: tuple[Array, ...],
    inputs: tuple[Array, ...],
    wander: Array,
    surprise: Array,
    about: Array,
    mode: Array,
    change: Array,
    Fs: Array,
    Qs: Array,
    pushes: Array,
) -> None:
    tables, given = Tables(*table), Inputs(*inputs)
    quiet, busy, drift = tables.factors[0], tables.factors[1], tables.factors[2]
    for k in range(len(mode)):
        F, push, driven = (
            load(given.F, k, n, n),
            load(given.push, k, n, ONE),
            STEADY < mode[k] <= TURN,
        )
        Q = load(given.Q, k, n, n) * (busy if driven else quiet) + load(wander, k, n, n) * (
            drift * driven
        )
        if mode[k] == TURN:
            x = load(about, k - 1, n, ONE)
            shift, bend = turning(
                n, m, tables.picks, tables.left, x, eye(n) * 0.0, given.t[k] - given.t[k - 1]
            )
            F, push = F + bend, push + shift - bend @ x
        if change[k] != NONE:
            scale = surprise[k] if change[k] == RESTART else 1.0
            Q = symmetric(Q + F @ (load(tables.priors, change[k], n, n) * scale) @ F.mT)
            F = F * load(tables.own, 0, n, ONE).mT
        store(Fs, k, F)
        store(Qs, k, Q)
        store(pushes, k, push)
