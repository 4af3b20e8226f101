"""The changes that most histories agree on, with their sizes and in plain words."""

import math
import statistics
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, zip_longest

import numpy as np

from trackkit._base.types import Array
from trackkit._blending.histories import Histories
from trackkit._blending.modes import (
    END,
    KICK,
    NONE,
    RESTART,
    START_THRUST,
    START_TURN,
    STEADY,
    TURN,
    Modes,
)
from trackkit._filter.result import Detection
from trackkit._motion.words import end_words, jump_words, maneuver_words

VOTERS = 100  # The histories that decide on the events.
_REACH = 6  # How many samples apart two histories may put the same change.
_SOON = 40  # The samples within which an event must change the velocity to be reported.
_KINDS = RESTART + 1


@dataclass(frozen=True)
class _Vote:
    """One change: the samples that histories put it at, and the kind that most take it for."""

    first: int
    last: int
    onset: int
    spread: float
    probability: float
    change: int


def find_events(
    modes: Modes, t: Array, x: Array, P: Array, voters: Histories, compass: Array
) -> tuple[list[Detection], Array]:
    """The events, and for each sample the probability of a maneuver or a jump."""
    driven = (voters.mode > STEADY) & (voters.mode <= TURN)
    votes, model, events = _votes(t, voters.change), modes.base, []
    slow = math.sqrt(model.at().R[0, 0]) / 3 / modes.dt
    for i, vote in enumerate(votes):
        before = votes[i - 1].last if i else 0
        after = votes[i + 1].first - 1 if i + 1 < len(votes) else len(t) - 1
        if model.motion.rate is None or model.motion.position is None:
            kind, words, size = (
                "state",
                "a jump",
                _step(model.at().F, np.linalg.pinv(model.D), x, P, vote),
            )
        elif vote.change in (END, START_THRUST, START_TURN):
            kind, size = (
                "acceleration",
                _acceleration_step(model.motion.rate, t, x, P, before, vote, after),
            )
            if model.n == model.m:
                kind, size = (
                    "rate",
                    _acceleration_step(model.motion.position, t, x, P, before, vote, after),
                )
            words = _motion_words(modes, compass, slow, t, x, P, vote, max(after, vote.last))
        else:
            rate = vote.change == KICK and model.n > model.m
            kind, F = "rate" if rate else "position", model.at(t[vote.last] - t[vote.first - 1]).F
            size = _step(F, model.motion.rate if rate else model.motion.position, x, P, vote)
            words = jump_words(
                modes.can_turn, compass, rate, size[0], model.motion.rate @ x[vote.first - 1]
            )
        # A change acts from the sample before the first that shows it.
        onset = vote.onset - (kind in ("acceleration", "rate"))
        events.append(Detection(onset, onset, vote.probability, *size, kind, vote.spread, words))
    return events, share_of(driven | (voters.change > END))


def without_sensor_jumps(
    events: list[Detection], t: Array, gap: float
) -> tuple[list[Detection], Array]:
    """The target's own events, and the samples at which only its position jumped."""
    jump = np.zeros(len(t), dtype=bool)
    jump[[d.onset for d in events if d.kind == "position"]] = True
    jump &= np.diff(t, prepend=t[0]) < gap
    return [d for d in events if not (d.kind == "position" and jump[d.onset])], jump


def worth_telling(
    events: Sequence[Detection], v: Array, v_std: Array, least: float
) -> list[Detection]:
    """The events that soon change the velocity `v` (N, m) enough to be reported.

    The change must exceed a twentieth of the speed, three standard errors, and `least`. The end of
    a maneuver is reported only if its start was.
    """

    def is_marked(k: int, end: int) -> bool:
        end, before = min(end, k + _SOON) + 1, v[max(k - 1, 0)]
        change = math.sqrt(np.square(v[k:end] - before).sum(axis=1).max())
        usual = statistics.median(v_std[k:end].tolist())
        return change > max(math.hypot(*before) / 20, 3 * usual, least)

    told: list[Detection] = []
    begun = ""
    for event, following in zip_longest(events, events[1:]):
        k, words = event.onset, event.description
        if words in ("straight again", "at rest"):
            if begun:
                told.append(
                    replace(event, description=end_words(begun) if words != "at rest" else words)
                )
            begun = ""
        elif event.kind == "position" or is_marked(k, following.onset + 1 if following else len(v)):
            told.append(event)
            begun = words if event.kind == "acceleration" else ""
    return told


def _votes(t: Array, changes: Array) -> list[_Vote]:
    """`changes` has a row per sample, and a column per history."""
    share, votes = share_of(changes != NONE), []
    near = np.convolve(np.pad(share, _REACH + 1), np.bartlett(2 * _REACH + 3), "valid") + share
    offsets = sorted(range(-_REACH, _REACH + 1), key=abs)
    shared = np.flatnonzero(share[1:]) + 1
    free = dict(zip(shared.tolist(), share[shared].tolist(), strict=True))  # Not in a vote yet.
    peaks = np.flatnonzero((near > 0.25) & (share > 0))
    for peak in peaks[np.argsort(-near[peaks], kind="stable")].tolist():
        if peak not in free:
            continue
        around = [k for offset in offsets if (k := peak + offset) in free]
        if sum(map(free.__getitem__, around)) <= 0.5:
            continue
        if vote := _vote(t, changes[around], around):
            votes.append(vote)
            for k in range(vote.first, vote.last + 1):
                free.pop(k, None)
    return sorted(votes, key=lambda vote: vote.onset)


def _vote(t: Array, changes: Array, rows: list[int]) -> _Vote | None:
    """The vote on one change; None unless most histories have it.

    `changes` holds the samples `rows`, which go outwards from a peak. Each history votes for its
    nearest change, within the distance at which nearly all histories have one.
    """
    voters = changes.shape[1]
    most = 0.95 * voters
    nearest = (changes != NONE).argmax(axis=0)
    cells = nearest * _KINDS + changes[nearest, np.arange(voters)]
    tally = np.bincount(cells, minlength=len(rows) * _KINDS).reshape(-1, _KINDS)
    tally[:, NONE] = 0
    totals, away = tally.sum(axis=1).tolist(), [abs(k - rows[0]) for k in rows]
    enough = (d for d, so_far in zip(away, accumulate(totals), strict=True) if so_far >= most)
    within = bisect_right(away, next(enough, _REACH))
    counts = {k: count for k, count in zip(rows[:within], totals, strict=False) if count}
    if 2 * (agreed := sum(counts.values())) <= voters:
        return None
    onset = max(sorted(counts), key=counts.__getitem__)
    square = sum(count * (t[k] - t[onset]) ** 2 for k, count in counts.items()) / agreed
    spread = math.sqrt(square + (t[onset] - t[onset - 1]) ** 2 / 12)
    kind = tally[:within].sum(axis=0).argmax()
    return _Vote(min(counts), max(counts), onset, spread, agreed / voters, int(kind))


def share_of(flags: Array) -> Array:
    """The share of histories flagged at each sample. There must be fewer than 256 histories."""
    return np.einsum("ij->i", flags.view(np.uint8)) / flags.shape[1]


def _step(F: Array, pick: Array, x: Array, P: Array, vote: _Vote) -> tuple[Array, Array]:
    """The jump in `pick` @ x across the vote's samples, and its covariance."""
    a, b = vote.first - 1, vote.last
    return pick @ (x[b] - F @ x[a]), pick @ (P[b] + F @ P[a] @ F.T) @ pick.T


def _slope(pick: Array, t: Array, x: Array, P: Array, a: int, b: int) -> tuple[Array, Array]:
    span = (t[b] - t[a]) or np.inf
    return pick @ (x[b] - x[a]) / span, pick @ (P[a] + P[b]) @ pick.T / span**2


def _acceleration_step(
    pick: Array, t: Array, x: Array, P: Array, before: int, vote: _Vote, after: int
) -> tuple[Array, Array]:
    """The change in the slope of `pick` @ x, from just before the vote to just after it."""
    old = _slope(
        pick, t, x, P, max(min(before, vote.first - 2), vote.first - 1 - _REACH, 0), vote.first - 1
    )
    new = _slope(pick, t, x, P, vote.last - 1, min(max(after, vote.last), vote.last + _REACH))
    return new[0] - old[0], new[1] + old[1]


def _motion_words(
    modes: Modes, compass: Array, slow: float, t: Array, x: Array, P: Array, vote: _Vote, end: int
) -> str:
    """What the target does from this change to the next. Below a `slow` speed it rests."""
    assert modes.base.motion.rate is not None
    v = x[vote.onset - 1 : end + 1] @ modes.base.motion.rate.T
    span = (t[end] - t[vote.onset - 1]) or np.inf
    if vote.change == END:
        return "at rest" if modes.can_turn and math.hypot(*v[-1]) < slow else "straight again"
    if v.shape[1] == 1:
        return "curving up" if v[-1] > v[0] else "curving down"
    if modes.can_turn:
        v[:, :2] = v[:, :2] @ compass.T
    speed, rate = np.linalg.norm(v, axis=1), 0.0
    if modes.can_turn:
        heading = v[:, 0] + 1j * v[:, 1]
        moving = speed[1:] > 2 * np.sqrt(P[vote.onset : end + 1, 1, 1])
        # Each turn counts by its speed, since the heading of a target that stops can swing freely.
        swerve = np.angle(heading[1:] * heading[:-1].conj()) * (pace := speed[1:] + speed[:-1])
        rate = swerve[moving].sum() / span / pace.mean() if moving.any() else 0.0
    return maneuver_words(rate, (speed[-1] - speed[0]) / span, speed.mean())
