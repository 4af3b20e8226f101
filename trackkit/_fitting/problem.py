"""What every candidate is fitted to."""

from dataclasses import dataclass

import numpy as np

from trackkit._base import checks
from trackkit._base.caching import once
from trackkit._base.errors import TrackkitError
from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.samples import Samples, typical_step
from trackkit._base.types import Array
from trackkit._fitting import initial
from trackkit._fitting.constants import ALIKE_NOISE
from trackkit._fitting.spec import FitOptions
from trackkit._models.fitted import order_of
from trackkit._sensors.roughness import Parts, is_exact, roughness


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A record, the stretches of it that are fitted, and what the user has stated."""

    samples: Samples
    options: FitOptions
    parts: Parts
    kinds: list[str]  # Those to choose from.
    held: dict[str, Array]  # The stated sigma and q, on each axis.
    dt: float
    stale: bool  # Whether repeated fixes are stale.

    @staticmethod
    def of(samples: Samples, options: FitOptions) -> "Problem":
        axes, parts = samples.z.shape[1], initial.stretches(samples)
        # The units of q depend on the kind, so to state q is to state that too.
        moves = options.space in ("globe", "plane") or options.q is not None or options.drift
        kinds = [options.kind] if options.kind else ["cv"] if moves else ["level", "cv"]
        order_of(kinds[0])
        held: dict[str, Array] = {
            name: checks.per_axis(getattr(options, name), name, axes)
            for name in ("sigma", "q")
            if name in options.stated
        }
        for name in sorted({"jitter", "drift", "accuracy", "agility"} & set(options.stated)):
            checks.positive(getattr(options, name), name, or_zero=True)
        if "sigma" in held and not held["sigma"].all():
            raise TrackkitError("sigma must be above zero")
        dt = typical_step(np.concatenate([t for t, _ in parts] or [samples.seconds]))
        stale = axes > 1 and initial.repeats_are_stale(samples.seconds, samples.z)
        return Problem(
            samples=samples,
            options=options,
            parts=parts,
            kinds=kinds,
            held=held,
            dt=dt,
            stale=stale,
        )

    @once
    def noises(self) -> list[Reports]:
        """For each stretch, the noise of its samples where they have their own."""
        if (std := self.samples.reports.std) is None:
            return [NO_REPORTS] * len(self.parts)
        return [Reports(std=std[rows]) for rows in initial.stretch_rows(self.samples)]

    @property
    def axes(self) -> int:
        return int(self.samples.z.shape[1])

    @property
    def count(self) -> int:
        return sum(len(t) for t, _ in self.parts)

    @property
    def fixes(self) -> int:
        """The distinct times with every component present."""
        return sum(len(np.unique(t[~np.isnan(z).any(axis=1)])) for t, z in self.parts)

    @once
    def may_be_position(self) -> bool:
        if self.axes not in (2, 3) or self.options.space == "none" or "cv" not in self.kinds:
            return False
        if self.options.space or self.options.drift:
            return True
        noise = roughness(self.parts)[:2]
        return bool(noise.max() < ALIKE_NOISE * noise.min())

    @property
    def is_exact(self) -> bool:
        """As a simulation's or a planner's path is."""
        return all(is_exact(t, z) for t, z in self.parts)
