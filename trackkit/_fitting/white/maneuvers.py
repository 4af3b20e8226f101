"""The rate and size of maneuvers, by the beam's likelihood.

A short track shows only a few maneuvers, too few to fix a dozen numbers. So each parameter has a
wide log-normal prior about a first guess that scales with the record, and the fit is their mode.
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
from trackkit._filter.start import initial_outliers
from trackkit._fitting.constants import (
    ALONG_GUESS,
    BUSY_GUESS,
    KICK_GUESS,
    LESS_OFTEN,
    MANEUVER_SPREADS,
    MOST_REJECTED,
    NARROW_BEAM,
    NARROW_LENGTH,
    NOISE_SEARCH_STEP,
    PARABOLA_GAIN,
    QUIET_GUESS,
    RARELY,
    SEARCH_REACH,
    SEARCH_STEP,
    SEARCH_SWEEPS,
    SETTLED_GAIN,
    SHIFT_GUESS,
    SWEEP_GAIN,
    THRUST_GUESS,
    UNSETTLING_GAIN,
    VERY_RARELY,
    WANDER_GUESS,
)
from trackkit._fitting.initial import DIFFUSE_STARTS, Starts
from trackkit._models.linear import LinearModel
from trackkit._motion.maneuvers import Maneuvers
from trackkit._parallel.threads import Map, threads
from trackkit._sensors.roughness import Parts, least_noise
from trackkit.kernels._compile import LARGEST_COMPILED


def first_guess(modes: Modes, parts: Parts, overall: float) -> Maneuvers:
    """`overall` is the process noise that would explain the maneuvers without any jumps."""
    guess, dt, base = modes.usual(), modes.dt, modes.base
    rate, spread = guess.thrust_rate, math.sqrt(overall * dt)
    if base.n == base.m:  # A level has no momentum, and only jumps.
        typical = float(np.nanstd(np.concatenate([z[:, 0] for _, z in parts])))
        return Maneuvers(
            kick_rate=rate, kick=max(KICK_GUESS * modes.unit_kick, typical), outliers=guess.outliers
        )
    size, kick = max(guess.thrust, THRUST_GUESS * spread / dt), max(guess.kick, KICK_GUESS * spread)
    wander = WANDER_GUESS * size**2 / dt
    guess = replace(
        guess,
        thrust=size,
        turn=size,
        along=ALONG_GUESS * size,
        wander=wander,
        kick=kick,
        kick_rate=RARELY * rate,
    )
    shift = SHIFT_GUESS * math.sqrt(base.at().R[0, 0])
    if base.sensor.faults.jumps:
        return replace(guess, shift_rate=VERY_RARELY * rate, shift=shift)
    if modes.can_turn or base.motion.rate is None:
        return guess
    return replace(
        guess,
        thrust_rate=RARELY * rate,
        kick_rate=rate,
        kick=kick / KICK_GUESS,
        shift_rate=LESS_OFTEN * rate,
        shift=shift,
    )


def fit_maneuvers(
    model: LinearModel,
    parts: Parts,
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
        slots, stretches = NARROW_BEAM, [stretch.cut(NARROW_LENGTH) for stretch in stretches]
    if "quiet" not in held:
        guess = replace(guess, quiet=QUIET_GUESS, busy=BUSY_GUESS)
    held = held if guess.end_rate else held | {"busy"}
    names = [name for name in MANEUVER_SPREADS if getattr(guess, name) and name not in held]
    if modes.model.n > LARGEST_COMPILED:  # A search would take many minutes.
        names = []
    spreads, lowest = np.array([MANEUVER_SPREADS[name] for name in names]), 0.0
    if "noise" in names:
        floor = least_noise(parts, smooth=model.n > model.m and not jitter)
        lowest = min(float(np.min(floor / np.sqrt(np.diag(model.at().R)))), 1.0)

    guessed = np.array([getattr(guess, name) for name in names])
    beams = [Beam(modes, guess, slots) for _ in stretches]

    def trial(scores: Array) -> Maneuvers:
        found = dict(zip(names, (guessed * np.exp(scores * spreads)).tolist(), strict=True))
        found["outliers"] = min(found.get("outliers", guess.outliers), MOST_REJECTED)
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
        steps = np.where(np.array(names) == "noise", NOISE_SEARCH_STEP, SEARCH_STEP)
        scores, least = _descend(partial(cost, each), steps)
    return trial(scores), least


def _descend(cost: Callable[[Array], float], steps: Array) -> tuple[Array, float]:
    """Minimise one coordinate at a time from zero, leaving alone those that have settled."""
    x, active = np.zeros(len(steps)), np.ones(len(steps), dtype=bool)
    least = cost(x)
    for _ in range(SEARCH_SWEEPS):
        start = least
        for i in np.flatnonzero(active):
            step, before = steps[i] * np.eye(len(x))[i], least
            if (ahead := cost(x + step)) >= least:
                behind, ahead, step = ahead, cost(x - step), -step
            else:
                behind = math.nan
            while ahead < least and abs(x[i]) < SEARCH_REACH:
                x, behind, least = x + step, least, ahead
                ahead = cost(x + step)
            bend = ahead + behind - 2 * least
            # The parabola's lowest point is tried if it promises enough.
            if 0 < bend < math.inf and (behind - ahead) ** 2 / (8 * bend) > PARABOLA_GAIN:
                middle = x + step * np.clip((behind - ahead) / (2 * bend), -0.5, 0.5)
                if (found := cost(middle)) < least:
                    x, least = middle, found
            active[i] = before - least > SETTLED_GAIN
        if start - least < SWEEP_GAIN:
            break
        active |= start - least > UNSETTLING_GAIN
    return x, least
