"""A change of motion in plain words, for alarms and for the smoother's changes."""

import math

import numpy as np

from trackkit._base.types import Array
from trackkit._base.wording import rounded


def maneuver_words(rate: float, gain: float, speed: float) -> str:
    """For a turn at `rate`, in radians a second to the left, with this `gain` in speed a second."""
    words = []
    if abs(rate) * speed > abs(gain) / 3:
        words.append(turn_words(rate))
    if not words or abs(gain) >= abs(rate) * speed / 3:
        words.append("speeding up" if gain > 0 else "slowing")
    return ", ".join(words)


def turn_words(rate: float) -> str:
    """For a `rate` in radians a second to the left."""
    return f"a {_side(rate)} turn of about {_about(math.degrees(rate))}°/s"


def acceleration_words(compass: Array, a: Array, v: Array) -> str:
    """For a target with this acceleration and velocity."""
    if len(a) == 1:
        return "curving up" if a[0] > 0 else "curving down"
    (east, north), (ax, ay) = (compass @ v[:2]).tolist(), (compass @ a[:2]).tolist()
    level = east * east + north * north + 1e-300
    speed = math.hypot(level**0.5, *v[2:])
    gain = (east * ax + north * ay + v[2:] @ a[2:]) / speed
    return maneuver_words((east * ay - north * ax) / level, gain, speed)


def end_words(begun: str) -> str:
    """For the end of what began with these words."""
    return "straight again" if "turn" in begun or "curving" in begun else "steady again"


def _about(value: float) -> str:
    return rounded(abs(value), 2)


def _side(angle: float) -> str:
    return "left" if angle > 0 else "right"


def jump_words(turns: bool, compass: Array, in_rate: bool, jump: Array, velocity: Array) -> str:
    if turns and in_rate:
        old, change = complex(*compass @ velocity[:2]), complex(*compass @ jump[:2])
        angle = float(np.angle((old + change) * old.conjugate()))
        if abs(angle) * min(abs(old), abs(old + change)) > abs(change) / 2:
            return f"a sudden {_side(angle)} turn of about {_about(np.degrees(angle))}°"
        return "suddenly faster" if abs(old + change) > abs(old) else "suddenly slower"
    what, size = "slope" if in_rate else "level", _about(float(np.linalg.norm(jump)))
    if len(jump) > 1:
        return f"a jump of about {size} in {'position' if turns else what}"
    return f"{what} {'up' if jump[0] > 0 else 'down'} by about {size}"


def spread_words(ratio: float) -> str:
    """For noise whose standard deviation is `ratio` times what it was."""
    return f"spread {'up' if ratio > 1 else 'down'} about {_about(max(ratio, 1 / ratio))} times"
