"""Fitting a scene's model: linking and estimating in turn, from several scales of motion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackkit._association.chains import Chains, filter_all, links_of
from trackkit._association.densities import Density, Scores
from trackkit._association.detections import Detections
from trackkit._association.dynamics import Dynamics
from trackkit._association.filter import SWERVING, States, V
from trackkit._association.linking import Found, Linking, SceneModel
from trackkit._association.population import Gaps, Population
from trackkit._association.timing import Timing, first_timing
from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array

_TRIED, _TRIED_REVISITS = 2000, 16  # The detections on which the starts compete, and their span.
_FITTED, _PIECE = 1500, 60  # The detections that the motion is fitted to, and those of one piece.
_SURVIVORS = (5, 3, 2, 1)  # Of the starts, in each round.
_ROUNDS, _FEWEST_ROUNDS, _ROUND_WORK = 6, 2, 60_000  # On all detections; fewer past so much work.
# Each start's step in a revisit, over the distance to the nearest detection; its noise, in steps.
_STARTS = ((0.3, 0.7), (1.0, 0.3), (1.0, 0.08), (3.0, 0.15), (8.0, 0.05))
_EVIDENCE = 25.0  # The log-likelihood that a scene's parameters can gain on clutter by chance.
# Of the usual track's length. A shorter one is likely a fragment, and counts for less of a birth.
_FRAGMENT = 0.2
_FINEST = 10.0  # The detail of a map of densities, in the sensor's errors.


@dataclass(frozen=True)
class Held:
    """The parameters that the user holds. Rates are counts in a revisit."""

    sigma: float | None = None
    q: float | None = None
    speed: float | None = None
    detection_probability: float | None = None
    clutter: float | None = None
    births: float | None = None

    @staticmethod
    def of(stated: Mapping[str, Any]) -> "Held":
        """Of a sigma or a q for each column, the first is the position's."""
        return Held(
            **{k: None if v is None else checks.floats(v, k).item(0) for k, v in stated.items()}
        )

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                flag = "--" + name.replace("_", "-")
                checks.positive(value, flag, or_zero=name in ("clutter", "births", "q"))
        if (self.detection_probability or 0) > 1:
            raise TrackkitError("--detection-probability must be at most 1")

    @property
    def dynamics(self) -> set[str]:
        names = {"noise": self.sigma, "growth": self.sigma, "q": self.q, "spread": self.speed}
        return {name for name, value in names.items() if value is not None}

    def imposed_on(self, model: SceneModel) -> SceneModel:
        dynamics, population, revisit = model.dynamics, model.population, model.timing.revisit
        if self.sigma:
            noise = np.r_[[self.sigma**2] * 2, dynamics.noise[2:]]
            dynamics = replace(dynamics, noise=noise, growth=np.zeros(1))
        if self.speed:
            spread = np.r_[[self.speed**2 / 2] * 2, dynamics.spread[2:]]
            dynamics = replace(dynamics, spread=spread, flow=0 * spread)
        if self.q is not None:
            least = 1e-9 * dynamics.spread[0] / model.timing.seconds
            dynamics = replace(dynamics, q=np.array([max(self.q, least)]))
        if self.detection_probability:
            gaps = population.gaps.at_random(self.detection_probability, model.timing)
            population = replace(population, gaps=gaps)
        if self.clutter is not None:
            population = replace(population, clutter=max(self.clutter, 1e-6) / revisit)
        if self.births is not None:
            population = replace(population, births=max(self.births, 1e-6) / revisit)
        return SceneModel(model.timing, dynamics, population)


def fit_scene(detections: Detections, held: Held) -> Linking | None:
    """The model with its labelling; or None if the detections show no targets."""
    if len(detections) < 4 or not np.ptp(detections.t):
        return None
    timing, distances = first_timing(detections)
    near = (
        np.quantile(distances[distances > 0], 0.4) if distances.any() else detections.extent / 1e3
    )
    part = _tried_part(detections, timing)
    rivals = [
        Linking(part, _first_model(part, timing, guess, held))
        for step, rough in _STARTS
        for guess in [Dynamics.guessed(detections, step * near, timing.seconds, rough)]
    ]
    for count in _SURVIVORS:
        rivals = rivals[:count]
        for linking in rivals:
            _round(linking, held)
        rivals.sort(key=Linking.log_likelihood, reverse=True)
    best = rivals[0]
    if len(part) < len(detections):
        best = Linking(detections, _widened(best, detections, held))
    for _ in range(int(np.clip(_ROUND_WORK / len(detections), _FEWEST_ROUNDS, _ROUNDS))):
        _round(best, held)
    best.improve()
    evidence = min(best.log_likelihood() - _as_clutter(best), best.found().score.clip(0).sum())
    return best if evidence > _EVIDENCE else None


def _tried_part(detections: Detections, timing: Timing) -> Detections:
    """A stretch from the middle; and if that is crowded, a patch of it."""
    count, clock = len(detections), timing.clock(detections)
    if count <= 1.5 * _TRIED:
        return detections
    half = _TRIED_REVISITS * timing.revisit / 2
    first, stop = np.searchsorted(clock, clock[count // 2] + np.array([-half, half]))
    part = detections[min(first, (count - _TRIED) // 2) : max(stop, (count + _TRIED) // 2)]
    away = np.abs(part.z[:, :2] - np.median(part.z[:, :2], axis=0)).max(axis=1)
    return part[np.sort(np.argsort(away)[: int(1.5 * _TRIED)])]


def _density(detections: Detections, dynamics: Dynamics, z: Array) -> Density:
    some = detections.z[:: len(detections) // 5000 + 1, :2]
    sides = np.ptp(np.quantile(some, [0.01, 0.99], axis=0), axis=0)
    finest = _FINEST * float(np.sqrt(np.median(dynamics.measured(detections[:500])[1][:, :2])))
    area = float(np.prod(np.maximum(sides, min(finest, detections.extent))))
    return Density.of(z, area, min(finest, area**0.5 / 20), dynamics.mean, dynamics.variance)


def _span(detections: Detections, timing: Timing) -> float:
    return float(np.ptp(timing.clock(detections))) + timing.revisit


def _first_model(
    detections: Detections, timing: Timing, dynamics: Dynamics, held: Held
) -> SceneModel:
    """A third of all is clutter, and a target gives twenty detections."""
    rate, z = len(detections) / _span(detections, timing), dynamics.measured(detections)[0]
    anywhere = _density(detections, dynamics, z[:: len(z) // 40 + 1])
    scores = Scores.of(detections.score, np.full(len(z), 0.5))
    population = Population(
        rate / 3, rate / 30, rate / 1.5, 0.05, Gaps.guessed(timing), anywhere, anywhere, scores
    )
    return held.imposed_on(SceneModel(timing, dynamics, population))


def _widened(linking: Linking, detections: Detections, held: Held) -> SceneModel:
    """The model of a part, for all the detections."""
    timing, dynamics, own = linking.model.timing, linking.model.dynamics, linking.model.population
    whole = _first_model(detections, timing, dynamics, held).population
    factor = 1.5 * whole.seen / (own.seen + own.clutter)
    rates = {name: factor * getattr(own, name) for name in ("clutter", "births", "seen")}
    return held.imposed_on(
        SceneModel(timing, dynamics, replace(whole, gaps=own.gaps, ending=own.ending, **rates))
    )


def _round(linking: Linking, held: Held) -> None:
    linking.improve()
    found, model = linking.found(), linking.model
    if (found.real > 0.5).any():
        dynamics = _dynamics(linking, found, held)
        model = SceneModel(model.timing, dynamics, _population(linking, found, dynamics))
        linking.use(held.imposed_on(model))


def _population(linking: Linking, found: Found, dynamics: Dynamics) -> Population:
    detections, timing, clock = linking.detections, linking.model.timing, linking.clock
    (before, after), real, z = linking.links, found.real[found.chain], linking.terms.z
    linked = (real > 0.5) & (before >= 0)
    old, span = linking.model.population, _span(detections, timing)
    room = old.of_births.area * span / (real.sum() * timing.revisit)  # Of each target.
    coast = dynamics.coast(room / 4) * timing.revisit / timing.seconds
    gaps = Gaps.of((clock - clock[before])[linked], found.real.sum(), timing, coast)
    # A first detection soon after the record's start, or a last one near its end, may be no news.
    born = old.births / (old.births + old.seen * gaps.beyond(clock - clock[0]))
    ended = old.ending / np.exp(linking.terms.closing)
    length = found.length[found.chain]
    lasting = real * np.minimum(length / (_FRAGMENT * np.median(length[linked])), 1) ** 2
    births, endings = (lasting * born) @ (before < 0) + 1, (lasting * ended) @ (after < 0) + 1
    return Population(
        clutter=((1 - real).sum() + 1) / span,
        births=births / span,
        seen=real.sum() / span,
        ending=endings / (endings + linked.sum() + 1),
        gaps=gaps,
        of_clutter=_density(detections, dynamics, z[real <= 0.5]),
        of_births=_density(detections, dynamics, z[(real > 0.5) & ((before < 0) | (after < 0))]),
        scores=Scores.of(detections.score, real),
    )


def _dynamics(linking: Linking, found: Found, held: Held) -> Dynamics:
    """From pieces of the confirmed chains, taken evenly."""
    rows = np.flatnonzero(found.real[found.chain] > 0.5)
    rows = rows[np.argsort(found.chain[rows], kind="stable")]
    piece = np.arange(len(rows)) // _PIECE
    kept = piece % -(-len(rows) // _FITTED) == 0
    rows, labels = rows[kept], (found.chain[rows] + piece)[kept]
    some, seconds = linking.detections[rows], linking.model.timing.seconds
    links, nothing = links_of(labels), np.zeros(len(rows))
    terms = linking.terms._replace(t=some.t, clock=nothing, clutter=nothing, opening=nothing)
    states, last = States.blank(len(rows), some.z.shape[1]), np.flatnonzero(links.after < 0)

    def likelihood(dynamics: Dynamics) -> float:
        z, R = dynamics.measured(some)
        filter_all(Chains(terms._replace(z=z, R=R), dynamics.modes(seconds), states, links), 1)
        return float(states.score[last].sum())

    dynamics = linking.model.dynamics
    likelihood(dynamics)
    going = np.flatnonzero(links.before >= 0)
    weight = states.weight[going]
    share = weight.sum(axis=0)[:SWERVING] + 1 + 0.01 * len(going)
    if held.speed is None:  # A few targets that go one way are no flow.
        velocity = np.einsum("km,kma->a", weight[:, 1:], states.x[going, 1:, :, V])
        tracks = found.real.sum()
        flow = velocity / (weight[:, 1:].sum() + 1) * tracks / (tracks + 20)
        dynamics = replace(dynamics, flow=flow)
    return replace(dynamics, share=share / share.sum()).improved(likelihood, held.dynamics)


def _as_clutter(linking: Linking) -> float:
    """The log-likelihood of the same detections if all are clutter."""
    detections, model, z = linking.detections, linking.model, linking.terms.z
    # A map of the detections themselves would draw the paths of a few targets, so it is coarse.
    density = _density(detections, model.dynamics, z[:: len(z) // 40 + 1])
    rate = len(z) / _span(detections, model.timing)
    return float(density.log_at(z).sum() + len(z) * (np.log(rate) - 1))
