"""The part of a fitted model that the reweighted smoother obeys."""

from dataclasses import dataclass, replace

# A jerk of density j changes the velocity about as much as a white acceleration of this many times
# j·dt², since the acceleration that it builds up lasts for so many steps.
JERK_STEPS = 5.0


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The usual variance of each component of the noise that the model does not state itself."""

    acceleration: float  # The spectral density of white acceleration,
    jerk: float  # and of white jerk.
    report: float = 1.0  # A factor on the variance of a velocity that the receiver reports.

    def q(self, dt: float) -> float:
        """The process noise of constant velocity that the two amount to."""
        return self.acceleration + JERK_STEPS * self.jerk * dt**2

    def with_q(self, q: float, dt: float) -> "Levels":
        """The same mixture, amounting to `q`."""
        if not (own := self.q(dt)):
            return replace(self, acceleration=q)
        return replace(self, acceleration=self.acceleration * q / own, jerk=self.jerk * q / own)
