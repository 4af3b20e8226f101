"""What a fit is told."""

from dataclasses import dataclass

from trackkit._base.types import ArrayLike


@dataclass(frozen=True)
class FitOptions:
    """What the user has fixed, as `FittedModel` names it; the rest is fitted.

    `space` is what the columns' names say: "globe", "plane", "none" if they are no position, and
    None if they have no names. `R` is each sample's noise, where that is known.
    """

    kind: str | None = None
    sigma: ArrayLike = None
    q: ArrayLike = None
    jitter: float | None = None
    gate: float | None = None
    drift: float | None = None
    accuracy: float | None = None
    agility: float | None = None
    R: ArrayLike = None
    space: str | None = None
    alike: bool = False  # That the axes are a radar's east and north.

    @property
    def is_metric(self) -> bool:
        """Whether the axes are alike, and in metres."""
        return self.space == "globe" or self.alike

    @property
    def may_drift(self) -> bool:
        """To state the motion's noise, or each sample's, is to state a sensor without drift."""
        if self.drift is not None:
            return self.drift > 0
        return self.q is None and self.R is None and not self.alike
