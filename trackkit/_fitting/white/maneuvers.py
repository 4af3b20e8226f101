"""The rate and size of maneuvers, by the beam's likelihood.

A short track shows only a few maneuvers, too few to fix a dozen numbers. So each has a wide
log-normal prior about a first guess that scales with the record, and the fit is their mode.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.types import Array
from trackkit._blending.beam import Beam, Trace
from trackkit._blending.blender import Stretch
from trackkit._blending.modes import Modes
from trackkit._blending.pools import SLOTS
from trackkit._fitting.initial import DIFFUSE_STARTS, Starts, initial_outliers, least_noise
from trackkit._models.linear import LinearModel
from trackkit._motion.maneuvers import Maneuvers
from trackkit._parallel.threads import Map, threads
from trackkit.kernels._compile import LARGEST_COMPILED

# A long path is fitted by a narrower beam, on the first samples of each stretch. In simulation
# that costs its smoother nothing that can be measured; on a short path it would cost 2 %.
_NARROW, _FIRST = 12, 300

# For each parameter, the standard deviation of its logarithm, in the order of the search.
_SPREADS = {
    "jitter": 1.0,
    "noise": 0.5,
    "quiet": 4.0,
    "thrust": 1.0,
    "turn": 1.0,
    "kick": 1.5,
    "shift": 1.5,
    "thrust_rate": 1.5,
    "turn_rate": 1.5,
    "kick_rate": 2.0,
    "shift_rate": 2.0,
    "end_rate": 1.0,
    "busy": 3.0,
    "wander": 3.0,
    "along": 2.0,
    "outliers": 2.0,
}


def first_guess(modes: Modes, parts: list[tuple[Array, Array]], overall: float) -> Maneuvers:
    """`overall` is the process noise that would explain the maneuvers without any jumps."""
    guess, dt, base = modes.usual(), modes.dt, modes.base
    rate, spread = guess.thrust_rate, math.sqrt(overall * dt)
    if base.n == base.m:  # A level has no momentum, and only jumps.
        typical = float(np.nanstd(np.concatenate([z[:, 0] for _, z in parts])))
        return Maneuvers(
            kick_rate=rate, kick=max(3 * modes.unit_kick, typical), outliers=guess.outliers
        )
    size, kick = max(guess.thrust, 1.5 * spread / dt), max(guess.kick, 3 * spread)
    wander = 1e-4 * size**2 / dt
    guess = replace(
        guess,
        thrust=size,
        turn=size,
        along=size / 10,
        wander=wander,
        kick=kick,
        kick_rate=rate / 10,
    )
    shift = 8 * math.sqrt(base.at().R[0, 0])
    if base.sensor.faults.jumps:
        return replace(guess, shift_rate=rate / 100, shift=shift)
    if modes.can_turn or base.motion.rate is None:
        return guess
    return replace(
        guess,
        thrust_rate=rate / 10,
        kick_rate=rate,
        kick=kick / 3,
        shift_rate=rate / 3,
        shift=shift,
    )


def fit_maneuvers(
    model: LinearModel,
    parts: list[tuple[Array, Array]],
    dt: float,
    overall: float,
    held: set[str],
    jitter: float,
    reports: Iterable[Reports] = itertools.repeat(NO_REPORTS),
    starts: Starts = DIFFUSE_STARTS,
) -> tuple[Maneuvers, float]:
    """The likeliest parameters but for those `held`, and their negative log posterior."""
    modes, trace = Modes(model, dt), Trace.blank(1)
    parts = [(t, np.where(initial_outliers(model, t, z)[:, None], np.nan, z)) for t, z in parts]
    stretches = [
        Stretch.of(modes, t, z, model.motion.prior(*start), None, own_reports)
        for (t, z), own_reports, start in zip(parts, reports, starts, strict=False)
    ]
    guess = replace(first_guess(modes, parts, overall), jitter=jitter)
    slots = SLOTS
    if modes.can_turn and len(stretches) > 1:
        slots, stretches = _NARROW, [stretch.cut(_FIRST) for stretch in stretches]
    if "quiet" not in held:
        guess = replace(guess, quiet=0.03, busy=0.3)
    held = held if guess.end_rate else held | {"busy"}
    names = [name for name in _SPREADS if getattr(guess, name) and name not in held]
    if modes.model.n > LARGEST_COMPILED:  # A search would take many minutes.
        names = []
    spreads, lowest = np.array([_SPREADS[name] for name in names]), 0.0
    if "noise" in names:
        floor = least_noise(parts, smooth=model.n > model.m and not jitter)
        lowest = min(float(np.min(floor / np.sqrt(np.diag(model.at().R)))), 1.0)

    guessed = np.array([getattr(guess, name) for name in names])
    beams = [Beam(modes, guess, slots) for _ in stretches]

    def trial(scores: Array) -> Maneuvers:
        found = dict(zip(names, (guessed * np.exp(scores * spreads)).tolist(), strict=True))
        found["outliers"] = min(found.get("outliers", guess.outliers), 0.2)
        found["noise"] = max(found.get("noise", guess.noise), lowest)
        return replace(guess, **found)

    def likelihood(found: Maneuvers, i: int) -> float:
        beams[i].expect(found)
        return stretches[i].run(beams[i], trace)

    def cost(each: Map, scores: Array) -> float:
        likelihoods = each(partial(likelihood, trial(scores)), range(len(stretches)))
        total = float(scores @ scores / 2) - sum(likelihoods)
        return total if math.isfinite(total) else math.inf

    with threads(len(stretches)) as each:
        steps = np.where(np.array(names) == "noise", 0.15, 0.6)
        scores, least = _descend(partial(cost, each), steps)
    return trial(scores), least


def _descend(cost: Callable[[Array], float], steps: Array) -> tuple[Array, float]:
    """Minimise one coordinate at a time from zero, leaving alone those that have settled."""
    x, active = np.zeros(len(steps)), np.ones(len(steps), dtype=bool)
    least = cost(x)
    for _ in range(4):
        start = least
        for i in np.flatnonzero(active):
            step, before = steps[i] * np.eye(len(x))[i], least
            if (ahead := cost(x + step)) >= least:
                behind, ahead, step = ahead, cost(x - step), -step
            else:
                behind = math.nan
            while ahead < least and abs(x[i]) < 8:
                x, behind, least = x + step, least, ahead
                ahead = cost(x + step)
            bend = ahead + behind - 2 * least
            # The parabola's lowest point is tried if it promises enough.
            if 0 < bend < math.inf and (behind - ahead) ** 2 / bend > 0.8:
                middle = x + step * np.clip((behind - ahead) / (2 * bend), -0.5, 0.5)
                if (found := cost(middle)) < least:
                    x, least = middle, found
            active[i] = before - least > 0.3
        if start - least < 1:
            break
        active |= start - least > 15
    return x, least
