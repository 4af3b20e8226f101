"""A scene's model in the few numbers that are printed, and that a user can hold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackkit._association.filter import SWERVING
from trackkit._association.fit import Held
from trackkit._association.linking import Linking
from trackkit._base.types import Array

_NEXT_LOOK = 1.5  # Revisits. A longer gap holds a miss.


@dataclass(frozen=True, eq=False)
class Figures:
    """Rates are counts in a revisit."""

    revisit: float  # In seconds.
    scans: bool  # Whether the sensor sees all its targets at once.
    sigma: Array  # On each axis, without the error of an angle,
    angle_sigma: float  # which is in degrees.
    speed: float  # The root mean square, of the targets that move.
    q: float  # The process noise of the usual mode,
    q_quiet: float
    q_overall: float  # and that which stands for all modes and for the positions' own diffusion.
    detection_probability: float
    clutter: float
    births: float

    @staticmethod
    def of(linking: Linking, held: Held) -> "Figures":
        timing, dynamics = linking.model.timing, linking.model.dynamics
        population, found, before = linking.model.population, linking.found(), linking.links.before
        gaps = (linking.clock - linking.clock[before])[
            (before >= 0) & (found.score > 0)[found.chain]
        ]
        revisit = timing.revisit if timing.scan or not len(gaps) else float(np.median(gaps))
        seconds, modes = revisit * (timing.scan or 1.0), dynamics.modes(timing.seconds)
        q = modes.rate[1:SWERVING] * dynamics.spread[:2].sum()
        moving = dynamics.share[1:] / dynamics.share[1:].sum()
        fitted = Figures(
            revisit=seconds,
            scans=bool(timing.scan),
            sigma=np.sqrt(dynamics.noise[: linking.detections.axes]),
            angle_sigma=float(np.degrees(np.sqrt(dynamics.growth[0]))),
            speed=float(np.sqrt((dynamics.spread + dynamics.flow**2)[:2].sum())),
            q=float(q[1]),
            q_quiet=float(q[0]),
            q_overall=float(moving @ q + 3 * dynamics.drift[:2].mean() / seconds**2),
            detection_probability=float(np.mean(gaps < _NEXT_LOOK * revisit)) if len(gaps) else 1.0,
            clutter=population.clutter * revisit,
            births=population.births * revisit,
        )
        stated: dict[str, Any] = {
            name: value for name, value in vars(held).items() if value is not None
        }
        stated |= {"q_overall": held.q} if held.q else {}
        stated["sigma"] = fitted.sigma
        return replace(fitted, **stated)
