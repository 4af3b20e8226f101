"""The sensor's half of a model: z(k) = H x(k) + v."""

from dataclasses import dataclass, replace

import numpy as np

from trackkit._base.types import Array
from trackkit._base.varying import Varying, inset
from trackkit._sensors.faults import Faults
from trackkit._sensors.laws import GAUSSIAN, NoiseLaw

_FAULTLESS = Faults()


@dataclass(frozen=True, eq=False)
class Sensor:
    """What is measured, its white noise, and the other ways in which a reading can be wrong."""

    H: Varying
    R: Varying
    m: int
    faults: Faults = _FAULTLESS
    law: NoiseLaw = GAUSSIAN

    def augmented(self, n: int, sense: Array) -> "Sensor":
        """The sensor for `n` states and some added ones, which it sees through `sense`."""
        return replace(self, H=inset(self.H, np.hstack([np.zeros((self.m, n)), sense])))
