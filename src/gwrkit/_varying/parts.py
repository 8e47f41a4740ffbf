"""Which parts a model has, and how their nodes follow the data."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from gwrkit._core.fitting import Problem, distinct
from gwrkit._runtime import part_key
from gwrkit._support.arrays import evenly
from gwrkit._support.typing import Array
from gwrkit._transforms import Curve, candidate_curve, orthogonalised, raw_curve
from gwrkit._varying.design import Design, Effects, Inputs, Part, Spline, Surface
from gwrkit._varying.embedding import Embedding
from gwrkit._varying.nodes import SHAPES, Nodes
from gwrkit.distances import Distance

#: Each surface begins with this many nodes, ...
_FIRST_NODES = 120
#: ... unless the design would then have more columns than this, as with many distances.
_FIRST_COLUMNS = 2000
#: By default none has more than this, at which a fit of five terms takes some seconds.
MOST_NODES = 480
#: No surface has fewer nodes than this.
FEWEST_NODES = 15
#: No doubling takes the design beyond this many columns, whose cross products take 200 MB.
_MOST_COLUMNS = 5000
#: A distance is dropped once its chance is less than this share of the best one's.
_OUTWEIGHED = 0.02
#: At most this many distances of a term get more nodes.
_MOST_DISTANCES = 3
#: Groups get effects if there are at most this many, since each is a column.
_MOST_GROUPS = 500
#: A feature follows its surface out to these quantiles, ...
_FOLLOWED_QUANTILES = (0.01, 0.99)
#: ... or this many standard deviations if that is further. A few wild rows would else decide it.
_FOLLOWED_DEVIATIONS = 3.0
#: A curve is left out if the terms explain this share of it, as a square in a formula does.
_EXPLAINED = 0.8
#: The rows on which that is judged.
_JUDGED_ROWS = 20_000
#: The steps of the integral of a curve's roughness.
_INTEGRAL_STEPS = 200


class Request(NamedTuple):
    """What the user asks of each term."""

    distances: list[list[Distance]]  # the candidates of each term, of which a global one has none
    field_distances: list[Distance]
    curves: list[int] | None  # the terms that get one, or None for all that can
    max_nodes: int = MOST_NODES


@dataclass(eq=False)
class Planner:
    """Makes the design of a request, and the finer ones that follow it."""

    problem: Problem
    request: Request
    _nodes: dict[tuple[int, int], Nodes] = field(default_factory=dict)

    @cached_property
    def embeddings(self) -> list[Embedding]:
        """One for each distance. There is always one, for the surface of the noise."""
        given = [distance for own in self.request.distances for distance in own]
        distances = distinct(given) or self.request.field_distances[:1]
        return [Embedding.of(distance, self.problem.coords) for distance in distances]

    @cached_property
    def inputs(self) -> Inputs:
        problem = self.problem
        places = tuple(embedding(problem.coords) for embedding in self.embeddings)
        return Inputs(problem.standardised, places, _groups_of(problem))

    def nodes(self, embedding: int, count: int) -> Nodes:
        """Return the nodes that all the surfaces of one distance and one fineness share."""
        if (embedding, count) not in self._nodes:
            points, seed = self.inputs.places[embedding], self.problem.algorithm.seed
            self._nodes[embedding, count] = Nodes.among(embedding, points, count, seed)
        return self._nodes[embedding, count]

    def first_design(self) -> Design:
        """Return the design with the fewest nodes, under every distance that each term may have."""
        request, X = self.request, self.inputs.X
        count = _FIRST_COLUMNS // max(sum(map(len, request.distances)), 1)
        count = min(max(count, FEWEST_NODES), _FIRST_NODES, request.max_nodes)
        keys = [part_key(embedding.distance) for embedding in self.embeddings]
        parts: list[Part] = []
        for j, distances in enumerate(request.distances):
            if distances:
                nodes = [self.nodes(keys.index(part_key(own)), count) for own in distances]
                parts.append(Surface(j, nodes, _limits(X[:, j])))
        parts += map(Spline, _curves(X, request.curves))
        parts += [Effects(g, codes.max() + 1) for g, codes in enumerate(self.inputs.groups.T)]
        return Design(X.shape[1], parts)

    def doubled(
        self, design: Design, chances: list[Array], wanted: list[int]
    ) -> tuple[Design, list[Array]]:
        """Return the design in which the ``wanted`` surfaces have twice the nodes, if they can.

        Each keeps only its likely distances. The posteriors to start from are returned too.
        """
        parts, chances = list(design.parts), list(chances)
        for k in wanted:
            surface = design.surfaces[k]
            kept = _likely(surface.distance_chances(chances[k]))
            now = max(map(len, surface.nodes))
            count = min(2 * now, self.request.max_nodes)
            columns = sum(part.width for part in parts) - surface.width + count * len(kept)
            if count > now and columns <= _MOST_COLUMNS:
                nodes = [self.nodes(surface.nodes[d].embedding, count) for d in kept]
                parts[k] = replace(surface, nodes=nodes)
                by_distance = chances[k].reshape(len(surface.nodes), len(SHAPES), -1)[kept]
                chances[k] = by_distance.reshape(-1, by_distance.shape[2]) / by_distance.sum()
        return (design if parts == design.parts else Design(design.n_terms, parts)), chances


def _groups_of(problem: Problem) -> Array:
    """Return each row's group in each grouping that has effects: any periods, and any clusters."""
    groupings = [problem.periods.codes] if problem.periods and problem.has_shocks else []
    if problem.clusters is not None:
        groupings.append(problem.clusters)
    groupings = [codes for codes in groupings if codes.max() < _MOST_GROUPS]
    return np.array(groupings, dtype=int).reshape(-1, problem.n).T


def _likely(chances: Array) -> Array:
    """Return the positions of the few likeliest distances, in their order."""
    best = np.argsort(-chances, kind="stable")[:_MOST_DISTANCES]
    return np.sort(best[chances[best] >= _OUTWEIGHED * chances.max()])


def _limits(x: Array) -> tuple[float, float]:
    """Return the values between which a standardised feature multiplies its surface."""
    low, high = np.quantile(x, _FOLLOWED_QUANTILES)
    if len(np.unique(x)) <= 2:  # an indicator has no wild values
        return -np.inf, np.inf
    reach = _FOLLOWED_DEVIATIONS * x.std()
    return float(min(low, x.mean() - reach)), float(max(high, x.mean() + reach))


def _curves(X: Array, named: list[int] | None) -> list[Curve]:
    """Return the curves of some terms, or else of all that have many values and no curve yet."""
    if named is not None:
        return [_smoothing(own, X) for j in named if (own := raw_curve(j, X[:, j]))]
    some, curves = evenly(X, _JUDGED_ROWS), []
    for j in range(X.shape[1]):
        if own := candidate_curve(j, X[:, j]):
            curve = _smoothing(own, X)
            basis = curve.basis_at(some[:, j])
            explained = some @ np.linalg.lstsq(some, basis, rcond=None)[0]
            if np.square(explained).sum() < _EXPLAINED * np.square(basis).sum():
                curves.append(curve)
    return curves


def _smoothing(curve: Curve, X: Array) -> Curve:
    """Return the basis in which independent coefficients give the prior of a smoothing spline.

    That prior's precision is the integral of the squared second derivative. It is scaled so that
    the curve has an expected variance of 1 over the rows, and has no straight part.
    """
    (curve,) = orthogonalised([curve], X, lambda columns: columns)
    along = np.linspace(curve.knots[0], curve.knots[-1], _INTEGRAL_STEPS)
    second = CubicSpline(curve.knots, curve.values, bc_type="natural")(along, 2)
    _, roughness, directions = np.linalg.svd(second, full_matrices=False)
    deviations = 1 / roughness / np.linalg.norm(1 / roughness)
    deviations *= np.where(directions[:, 0] < 0, -1, 1)  # so that no rounding chooses the signs
    return curve._replace(values=curve.values @ directions.T * deviations)
