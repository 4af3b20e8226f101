"""How often a target's motion changes, and by how much."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Maneuvers:
    """What blending and the jump-aware smoother expect of a target.

    Rates are per second, and a rate of zero rules that change out. Sizes are standard deviations
    in the units of the first axis, and other axes have them in proportion to their noise.

    Attributes
    ----------
    noise, quiet, busy : float
        Factors on the model's sigma, and on its q while steady and while maneuvering.
    thrust_rate, thrust : float
        A sustained input in a fixed direction: for constant velocity, an acceleration.
    turn_rate, turn, along : float
        A sustained acceleration that turns with the target, across its path and along it.
    end_rate, wander : float
        How soon such an input ends, and the spectral density with which it drifts meanwhile.
    kick_rate, kick : float
        A jump along the model's directions D: in the level, or in the velocity or slope.
    shift_rate, shift : float
        A jump in position, for a model whose directions are something else.
    jitter, outliers : float
        The error of the time stamps in seconds, and the share of samples that are outliers.
    """

    noise: float = 1.0
    quiet: float = 1.0
    busy: float = 1.0
    thrust_rate: float = 0.0
    thrust: float = 0.0
    turn_rate: float = 0.0
    turn: float = 0.0
    along: float = 0.0
    end_rate: float = 0.0
    wander: float = 0.0
    kick_rate: float = 0.0
    kick: float = 0.0
    shift_rate: float = 0.0
    shift: float = 0.0
    jitter: float = 0.0
    outliers: float = 0.0
