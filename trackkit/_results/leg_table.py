"""A track's legs: as a table in the input's own units, in words, and summed up as a journey."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.samples import seconds_since
from trackkit._base.types import Array
from trackkit._base.wording import count, rounded, time_span
from trackkit._filter.result import Result
from trackkit._formats.building import Columns, frame_of
from trackkit._ingest.track import Track
from trackkit._motion.legs import GAP, KINDS, STOP, STRAIGHT, TURN, Legs, Path, divided
from trackkit._results.height import Height

_ALL = slice(None)
_MOVES = 3.0  # Standard errors, beyond which a speed is not taken for noise.
_EDGE = 8  # The samples at either end of a stop that may belong to a real change.
_POINTS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"]
_TIMES = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


@dataclass(frozen=True)
class Units:
    """How one track's quantities are written."""

    length: str
    time: str  # "s", "year" or "sample".

    @property
    def metres(self) -> bool:
        return self.length == "m"

    @property
    def speed_unit(self) -> str:
        return f"{self.length}/{self.time}"

    def distance(self, value: float) -> str:
        far = self.metres and value >= 1000
        return f"{rounded(value / 1000)} km" if far else f"{rounded(value)} {self.length}"

    def speed(self, value: float) -> str:
        return f"{_two_digits(value)} {self.speed_unit}"

    def duration(self, value: float) -> str:
        return time_span(value) if self.time == "s" else f"{rounded(value)} {self.time}s"


def _plane_mean(x: Array, A: Array) -> Array:
    """What `A` picks from each state, as east + i·north."""
    return (x @ A.T).view(complex)[:, 0]


def _plane_std(P: Array, A: Array) -> Array:
    """Its error on one axis."""
    return np.sqrt(abs(P.reshape(-1, A[0].size ** 2) @ (A.T @ A / 2).ravel()))


class LegTable:
    """The legs of a track that is a position.

    `columns` are the estimates as written, and `compass` turns the track's axes to east and north.
    """

    def __init__(
        self,
        track: Track,
        result: Result,
        height: Height | None,
        columns: Columns,
        compass: Array,
        detail: float,
    ) -> None:
        self._track, self._columns, channels = track, columns, track.coordinates.channels
        self.units, self.height = Units(channels.length, track.coordinates.unit), height
        self._result, wanted = result, ~np.isnan(result.z[:, 0] + result.z[:, 1])
        t = result.t[wanted]
        wanted[wanted] = np.append(t[1:] > t[:-1], True)[: len(t)]
        self._rows = rows = np.flatnonzero(wanted)
        maps = result.model.motion.position, result.model.motion.rate
        self._to_position, self._to_velocity = (compass @ np.asarray(A)[:2] for A in maps)
        self._legs: Legs = divided(self._path_at, len(rows), detail)
        self.first, self.last, self.kind = (
            rows[self._legs.first],
            rows[self._legs.last],
            self._legs.kind,
        )

    def _path_at(self, which: Array | slice) -> Path:
        """Part of the path, by index among the usable rows. All of it would double the memory."""
        t = self._result.t
        rows = which if len(self._rows) == len(t) else self._rows[which]
        seconds = seconds_since(t[rows], t[:1]) - seconds_since(t[:1], t[:1])
        means = (self._mean(A, rows) for A in (self._to_position, self._to_velocity))
        errors = (self._std(A, rows) for A in (self._to_position, self._to_velocity))
        return Path._make([seconds, *means, *errors, self.units.metres and self.units.time == "s"])

    def _mean(self, A: Array, rows: Array | slice = _ALL) -> Array:
        return _plane_mean(self._result.x[rows], A)

    def _std(self, A: Array, rows: Array | slice = _ALL) -> Array:
        return _plane_std(self._result.P[rows], A)

    @property
    def position_std(self) -> Array:
        return self._std(self._to_position)

    @cached_property
    def speed(self) -> Array:
        on_globe = self._track.coordinates.channels.on_globe
        return self._columns["speed"] if on_globe else abs(self._mean(self._to_velocity))

    @cached_property
    def credible_speed(self) -> Array:
        """The speed over the ground, with NaN for a guess on the scale of the top speed."""
        std, top = self._std(self._to_velocity), self.journey["top_speed"]
        modest = (self.speed <= top) & (std < top / 2)
        return np.where(modest, self.speed, self._known(self.speed, std))

    @property
    def climb_rate(self) -> Array | None:
        """In the unit of the speed, with NaN where it is only a guess."""
        if not self.height or self.height.rate is None or self.height.rate_std is None:
            return None
        return self._known(self.height.rate, self.height.rate_std)

    def _known(self, rate: Array, std: Array) -> Array:
        """A filter's first rates are guesses, and must not count as the top speed."""
        usual = np.median(std[self._rows]) if len(self._rows) else 0.0
        return np.where((std <= 5 * usual) | (std <= abs(rate) / 10), rate, np.nan)

    def course(self, rows: Array | slice = _ALL) -> Array:
        if self._track.coordinates.channels.on_globe:
            return self._columns["course"][rows]
        return (90 - np.degrees(np.angle(self._mean(self._to_velocity, rows)))) % 360

    @property
    def durations(self) -> Array:
        return self._measures["duration"]

    def longest(self, most: int) -> Array:
        """The indices of up to `most` legs, in order. The briefest are left out."""
        return np.sort(np.argsort(-self.durations, kind="stable")[:most])

    def leg_at(self, rows: Array) -> Array:
        return np.maximum(np.searchsorted(self.first, rows, side="right") - 1, 0)

    def in_stops(self, t: Array) -> Array:
        """Which of these times lie inside a stop.

        The fix at which two legs meet is inside neither. A logger that pauses at rest takes its
        last fix before a stop, and its first one after, on the move.
        """
        if not len(self.kind):
            return np.zeros(len(t), dtype=bool)
        starts, end = self._result.t[self.first], self._result.t[self.last[-1]]
        leg = np.maximum(np.searchsorted(starts, t, side="right") - 1, 0)
        within = ((t > starts[leg]) | (t == starts[0])) & (t <= end)
        return within & (self.kind[leg] == STOP)

    def at_rest(self, result: Result) -> Array:
        """Which rows of a result for this track lie inside a stop, with a speed within its error.

        A car that edges forward in a queue makes one stop, and yet has a speed.
        """
        resting, A = self.in_stops(result.t), self._to_velocity
        speed = abs(_plane_mean(result.x[resting], A))
        resting[resting] = speed <= _MOVES * _plane_std(result.P[resting], A)
        return resting

    def without_idle_changes(self, result: Result) -> Result:
        """A result for this track, without the changes that lie well inside a stop."""
        if not (result.detections and len(self.kind)):
            return result
        t, onsets = self._track.t, result.t[[found.onset for found in result.detections]]
        at = np.searchsorted(t, onsets)
        leg = self.leg_at(at)
        inside = (at > self.first[leg] + _EDGE) & (at < self.last[leg] - _EDGE)
        if not (idle := inside & (self.kind[leg] == STOP)).any():
            return result
        kept = compress(result.detections, ~idle)
        return replace(result, detections=tuple(kept))

    @cached_property
    def _measures(self) -> Columns:
        legs, speed = self._legs, self._known(self.speed, self._std(self._to_velocity))[self._rows]
        halfway = (legs.first + legs.last) // 2
        start, middle, end = map(self._path_at, (legs.first, halfway, legs.last))
        duration, turn = end.t - start.t, legs.kind == TURN
        mean = legs.distance / duration
        under_way = turn | (legs.kind == STRAIGHT)
        course = self.course(self._rows[halfway]) + np.degrees(
            np.angle(middle.velocity) - np.angle(end.position - start.position)
        )
        ends = [
            np.where(under_way & ~np.isnan(speed[k]), speed[k], mean)
            for k in (legs.first, legs.last)
        ]
        found = {
            "duration": duration,
            "course": np.where(legs.kind == STRAIGHT, course % 360, np.nan),
            "speed": mean,
            "start_speed": ends[0],
            "end_speed": ends[1],
            "top_speed": np.fmax(self._top_speeds(speed), mean),
            "radius": legs.radius,
            "turn_rate": legs.turn_rate,
        }
        if height := self.height:
            found["climb"] = height.up * (height.value[self.last] - height.value[self.first])
        return found

    def _top_speeds(self, speed: Array) -> Array:
        """Of each leg, with the climb. A gap has none, nor has a stop unless its height changes."""
        legs = self._legs
        if not len(self.kind):
            return np.zeros(0)
        rate = self.climb_rate
        rate = np.zeros(len(speed)) if rate is None else np.nan_to_num(rate[self._rows])
        through_space, upwards = (
            np.fmax(np.fmax.reduceat(own, legs.first), own[legs.last])
            for own in (np.hypot(speed, rate), abs(rate))
        )
        under_way, lifting = np.isin(self.kind, (STRAIGHT, TURN)), self.kind == STOP
        return np.select([under_way, lifting & self.climbs], [through_space, upwards], np.nan)

    @cached_property
    def climbs(self) -> Array:
        """Whether the height changes clearly over each leg."""
        if not (height := self.height):
            return np.zeros(len(self.kind), dtype=bool)
        error = height.std[self.first] + height.std[self.last]
        least = np.maximum(3 * error, 0.02 * np.minimum(self._legs.distance, 2500))
        return abs(height.value[self.last] - height.value[self.first]) > least

    @cached_property
    def table(self) -> pl.DataFrame:
        """A row per leg."""
        legs, coordinates, label = self._legs, self._track.coordinates, self._track.id
        names = (
            ("latitude", "longitude")
            if coordinates.channels.on_globe
            else coordinates.channels.outputs[:2]
        )
        return frame_of(
            {} if label is None else {"id": np.full(len(self.kind), label, dtype=object)},
            {
                "start": coordinates.shown[self.first],
                "end": coordinates.shown[self.last],
                "kind": np.array(KINDS)[self.kind],
                "course_change": legs.course_change + 0.0,
                "distance": legs.distance,
                "description": np.array([self._words(i) for i in range(len(self.kind))], str),
            },
            self._measures,
            {name: self._columns[name][self.first] for name in names},
        )

    def _words(self, i: int) -> str:
        leg, units = {name: float(v[i]) for name, v in self._measures.items()}, self.units
        kind, far, long = self.kind[i], self._legs.distance[i], units.duration(leg["duration"])
        if kind == GAP:
            return f"no fixes for {long}, {units.distance(far)} on"
        if kind == STOP:
            words = [f"stopped for {long}"]
        elif kind == TURN:
            words = [f"{_turn_words(self._legs.course_change[i])} in {long}"]
            words.append(f"radius {units.distance(leg['radius'])}")
        else:
            point = _POINTS[round(leg["course"] / 45) % 8]
            words = [f"{units.distance(far)} {point} at {units.speed(leg['speed'])}"]
            speed_std = self._std(self._to_velocity, np.array([self.first[i], self.last[i]])).min()
            gain = leg["end_speed"] - leg["start_speed"]
            if abs(gain) > max(0.2 * leg["top_speed"], 4 * speed_std):
                verb, start = (
                    "speeding up" if gain > 0 else "slowing",
                    _two_digits(leg["start_speed"]),
                )
                words.append(f"{verb} from {start} to {units.speed(leg['end_speed'])}")
        if self.height and self.climbs[i]:
            verb = "climbing" if leg["climb"] > 0 else "descending"
            words.append(f"{verb} {rounded(abs(leg['climb']), 2)} {self.height.unit}".strip())
        return ", ".join(words)

    @cached_property
    def journey(self) -> dict[str, Any]:
        """Totals over all the legs. `distance` counts a gap as a straight line."""
        duration, kind = self._measures["duration"], self.kind
        return {
            "id": self._track.id,
            "distance": float(self._legs.distance.sum()),
            "duration": float(duration.sum()),
            "moving": float(duration[np.isin(kind, (STRAIGHT, TURN))].sum()),
            "top_speed": float(self._measures["top_speed"][kind != GAP].max(initial=0)),
        } | {f"{KINDS[k]}s": int(np.sum(kind == k)) for k in (STOP, TURN, GAP)}

    def __str__(self) -> str:
        all_, units = self.journey, self.units
        if not all_["distance"]:
            return f"at rest for {units.duration(all_['duration'])}"
        text = f"{units.distance(all_['distance'])} in {units.duration(all_['duration'])}"
        text += f", moving for {units.duration(all_['moving'])}"
        counts = [count(all_[f"{name}s"], name) for name in ("stop", "turn", "gap")]
        listed = ", ".join(counts[: 2 + bool(all_["gaps"])])
        return f"{text}; top speed {units.speed(all_['top_speed'])}; {listed}"

    def cells(self) -> list[str]:
        """The journey as a row under `JOURNEY_HEADER`."""
        all_, units = self.journey, self.units
        spans = (units.duration(all_[name]) for name in ("duration", "moving"))
        ends = units.speed(all_["top_speed"]), str(all_["stops"]), str(all_["turns"])
        return [str(all_["id"]), units.distance(all_["distance"]), *spans, *ends]


JOURNEY_HEADER = ["id", "distance", "duration", "moving", "top speed", "stops", "turns"]


def _two_digits(speed: float) -> str:
    return rounded(speed, 2 + (speed >= 100))


def _turn_words(angle: float) -> str:
    side, orbits = "right" if angle > 0 else "left", round(abs(angle) / 360)
    if abs(angle) < 335:
        return f"{side} {abs(angle):.0f}°"
    whole = abs(abs(angle) / 360 - orbits) < 0.15 and orbits <= len(_TIMES)
    number = _TIMES[orbits - 1] if whole else f"{abs(angle) / 360:.1f}"
    return f"{number} {side} orbit{'s' * (number != 'one')} ({abs(angle):.0f}°)"
