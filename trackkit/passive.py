"""Locating a source from its normalised Doppler curve.

A source that has travelled s along a straight line is at (x₁ + s, x₂) from the receiver, and the
normalised Doppler shift is h = u/√(u² + x₂²) with u = x₁ + s. A line array sees the same curve in
the gradient of phase along it: s is then the distance along the array, and a source at rest lies
x₂ off the point s = −x₁. Either way, sample k is taken at s = k·spacing, for k = 1, 2, ... The sign
of x₂, the side of the pass, cannot be known.

J. S. Salvador and J. M. F. Moura, "A Jump Detection Algorithm for Passive Source Location", 1985.
"""

from trackkit._location.normalised import (
    Fix,
    JumpLocator,
    cramer_rao_bound,
    doppler,
    fisher_information,
    locate_source,
)

__all__ = [
    "Fix",
    "JumpLocator",
    "cramer_rao_bound",
    "doppler",
    "fisher_information",
    "locate_source",
]
