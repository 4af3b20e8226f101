"""The contract between the tracker and a jump monitor."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._filter.tape import Tape
from trackkit._models.linear import LinearModel
from trackkit._plugins.registry import name_of


class Block:
    """Consecutive samples, filtered as if nothing had jumped. Each array has a row per sample.

    The arrays are views of the tracker's memory: copy what you keep, and write only `statistic`.
    A missing or rejected component has zeros in `innovation`, `K`, `W` and `white`.

    Attributes
    ----------
    start : int
        The index of the first sample in the whole record.
    t, z : (N,), (N, m)
        Times in seconds, and measurements with NaN where they are missing.
    x : (N, n)
        The filter's estimate after each sample.
    F, H, R : (N, n, n), (N, m, n), (N, m, m)
        The transition into each sample, its measurement matrix and its noise.
    innovation, V, K : (N, m), (N, m, m), (N, n, m)
        The innovation γ, its covariance and the gain.
    W, white : (N, m, m), (N, m)
        The whitener, with WᵀW = V⁻¹, and Wγ, which is standard normal while nothing jumps.
    statistic : (N,)
        For the monitor to fill, up to its alarm.
    """

    __slots__ = "F H K R V W innovation start statistic t white x z".split()  # noqa: SIM905

    def __init__(self, tape: Tape, statistic: Array, rows: slice, start: int) -> None:
        self.start, self.statistic = start, statistic[rows]
        self.t, self.z, self.x = tape.t[rows], tape.z[rows], tape.x[rows]
        self.F, self.H, self.R = tape.F[rows], tape.H[rows], tape.R[rows]
        self.innovation, self.V, self.K = tape.innovation[rows], tape.V[rows], tape.K[rows]
        self.W, self.white = tape.W[rows], tape.white[rows]

    def __len__(self) -> int:
        return len(self.t)


class Sample:
    """One row of a `Block`, with `index`, its place in the whole record."""

    @staticmethod
    def _field(name: str) -> Any:
        """One row of the block's array of that name, fetched only if it is asked for."""
        return property(lambda self: getattr(self._block, name)[self._row])

    t, z, x, F, H, R = map(_field, ("t", "z", "x", "F", "H", "R"))
    innovation, V, K, W, white = map(_field, ("innovation", "V", "K", "W", "white"))

    def __init__(self, block: Block, row: int) -> None:
        self._block, self._row, self.index = block, row, block.start + row


@dataclass(frozen=True, slots=True)
class Correction:
    """The reinitialisation x̂ = x̃ + Psi·dy and P = P̃ + Psi·covariance·Psiᵀ.

    `dy` estimates the jump along the model's directions D, so `Psi` is (n, p).
    """

    Psi: Array
    dy: Array
    covariance: Array


@dataclass(frozen=True, slots=True)
class Alarm:
    """A monitor's finding, as indices into the whole record.

    The tracker supplies what is left out: the most likely `onset` within the monitor's `memory`,
    and the `correction` for a jump at that onset. An alarm `in_spread` says that the noise has
    changed, and the tracker estimates that anew, unless the innovations lie to one side.
    """

    index: int
    onset: int | None = None
    correction: Correction | None = None
    in_spread: bool = False


@dataclass(kw_only=True)
class Monitor:
    """Watches one track's innovations, a block at a time.

    A subclass is a dataclass whose fields are its options. It implements `reset` and `scan`, and
    must give the same results however the record is cut into blocks. The tracker works on a
    shallow copy, so one object can serve many tracks.
    """

    mtfa: Annotated[float, "mean time between false alarms, in samples"] = 10_000
    threshold: Annotated[float | None, "a raw threshold, which overrides mtfa"] = None

    def __post_init__(self) -> None:
        if checks.positive(self.mtfa, "mtfa") < 10:
            raise TrackkitError(f"mtfa must be at least 10 samples, got {self.mtfa}")
        if self.threshold not in (None, math.inf):
            checks.positive(self.threshold, "threshold")

    @property
    def name(self) -> str:
        """The name under which the monitor was made, or else its class's."""
        return name_of(self)

    @property
    def limit(self) -> float:
        """The threshold in force. It is infinite while the monitor is being calibrated."""
        return math.inf if self.threshold is None else float(self.threshold)

    @property
    def memory(self) -> int:
        """How many samples the tracker keeps in order to correct for an onset."""
        return 100

    @property
    def degrees(self) -> int | None:
        """If the statistic is the largest of some χ² variables, their degrees of freedom.

        Calibration then knows the shape of its tail, and needs a much shorter simulation.
        """
        return None

    def threshold_for(self, mtfa: float) -> float | None:
        """By formula, the threshold at which the first alarm comes after `mtfa` samples on average.

        Without one, it is found by simulating this monitor.
        """
        return None

    def adapt(self, model: LinearModel) -> LinearModel:
        """The model that the tracker should run, for a monitor whose jumps need more states."""
        return model

    def start(self, model: LinearModel) -> None:
        """Prepare for a track; `reset` follows. `model.at()` has its typical matrices."""

    def reset(self) -> None:
        """Forget all samples. This is called before the first block and after every alarm."""
        raise NotImplementedError("a monitor must implement reset")

    def scan(self, block: Block) -> Alarm | None:
        """Fill `block.statistic` until it exceeds `self.limit`, and return that first alarm."""
        raise NotImplementedError("a monitor must implement scan")


@dataclass(kw_only=True)
class SampleMonitor(Monitor):
    """A monitor written one sample at a time. A subclass implements `reset` and `update`."""

    def update(self, sample: Sample) -> tuple[float, int | None]:
        """Take a sample. Return the statistic, and the onset to report if that is an alarm."""
        raise NotImplementedError("a sample monitor must implement update")

    def scan(self, block: Block) -> Alarm | None:
        limit = self.limit
        for row in range(len(block)):
            statistic, onset = self.update(Sample(block, row))
            block.statistic[row] = statistic
            if statistic > limit:
                return Alarm(block.start + row, onset)
        return None
