"""What an associator is given and what it gives back, and how sure its labels are."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trackkit._association.echoes import echoes
from trackkit._association.figures import Figures
from trackkit._association.linking import Linking
from trackkit._base.errors import PluginError
from trackkit._base.types import Array
from trackkit._plugins.errors import describe, plugin_errors
from trackkit._plugins.registry import name_of
from trackkit.hookspecs import hookimpl

DEFAULT_ASSOCIATOR = "likeliest"
_DOUBTFUL = 0.1  # The probability of a wrong link from which it is marked.


@dataclass(frozen=True, eq=False)
class Scene:
    """Unlabelled detections in time order, with what was fitted to them or held by the user.

    Attributes
    ----------
    t : (N,)
        In seconds.
    z, sigma : (N, axes)
        Positions, in metres for a radar or on the globe; and their noise.
    scan : (N,) of int
        A target gives at most one detection in a scan. If each has its own time, scans are brief.
    score : (N,)
        The detector's, in any scale; NaN if it gives none.
    revisit : float
        The seconds from one look at a target to the next.
    speed, q : float
        The targets' root mean square speed, and the process noise of constant velocity.
    detection_probability : float
    clutter, births : float
        The false detections, and the new targets, in a revisit.
    """

    t: Array = field(repr=False)
    z: Array = field(repr=False)
    sigma: Array = field(repr=False)
    scan: Array = field(repr=False)
    score: Array = field(repr=False)
    revisit: float
    speed: float
    q: float
    detection_probability: float
    clutter: float
    births: float
    linking: Linking = field(repr=False)  # For trackkit's own use.


@dataclass(kw_only=True)
class Associator:
    """Labels detections. A subclass is a dataclass of its options, and implements `associate`."""

    def associate(self, scene: Scene) -> Array:
        """An integer for each detection: the same for those of one target, and −1 for clutter.

        Live, it is called at each scan with the recent detections, and trackkit keeps the ids.
        """
        raise NotImplementedError("an associator must implement associate")


@dataclass(kw_only=True)
class Likeliest(Associator):
    """The labelling of greatest likelihood, with each link judged by its past and its future."""

    def associate(self, scene: Scene) -> Array:
        found = scene.linking.found()
        real = (found.real > 0.5) & ~echoes(scene.linking, found)
        return np.where(real[found.chain], found.chain, -1)


@hookimpl
def trackkit_associators() -> dict[str, type]:
    return {DEFAULT_ASSOCIATOR: Likeliest}


class Labelling(NamedTuple):
    """An item for each detection."""

    label: Array  # From 0, in the order of the tracks' first detections; −1 for clutter.
    probability: Array  # That its track is a target's.
    doubtful: Array  # Whether its link to the detection before could well be wrong.

    @staticmethod
    def of_clutter(count: int) -> "Labelling":
        return Labelling(np.full(count, -1), np.zeros(count), np.zeros(count, dtype=bool))


def labelled_by(associator: Associator, linking: Linking, figures: Figures) -> Labelling:
    """Whoever makes the labels, the scene's model says how sure they are."""
    label = _checked(associator, _scene_of(linking, figures))
    if not isinstance(associator, Likeliest):
        linking.relabel(label)
    found, own = linking.found(), label >= 0
    _, first, at = np.unique(label[own], return_index=True, return_inverse=True)
    probability = np.zeros(len(label))
    probability[own] = found.real[found.chain[own][first]][at]
    label[own] = np.argsort(np.argsort(first))[at]
    return Labelling(label, probability, own & (linking.doubts() > _DOUBTFUL))


def _scene_of(linking: Linking, figures: Figures) -> Scene:
    detections, axes = linking.detections, linking.detections.axes
    return Scene(
        t=detections.t.copy(),
        z=linking.terms.z[:, :axes].copy(),
        sigma=np.sqrt(linking.terms.R[:, :axes]),
        scan=linking.scan.copy(),
        score=detections.score.copy(),
        revisit=figures.revisit,
        speed=figures.speed,
        q=figures.q_overall,
        detection_probability=figures.detection_probability,
        clutter=figures.clutter,
        births=figures.births,
        linking=linking,
    )


def _checked(associator: Associator, scene: Scene) -> Array:
    culprit = f"associator {name_of(associator)!r}"
    with plugin_errors(culprit):
        given = associator.associate(scene)
        label = np.array(given)
    if label.shape != scene.t.shape or label.dtype.kind not in "iu":
        raise PluginError(
            f"{culprit} returned {describe(given)}, not {len(scene.t)} integers, one a detection"
        )
    return np.maximum(label.astype(np.int64), -1)
