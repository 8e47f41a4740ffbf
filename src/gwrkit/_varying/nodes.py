"""A random surface as its values ``u`` at a few nodes.

The surface at the rows is ``B u``, where ``B`` interpolates between the nodes as a smooth field of
long range would be kriged. Its columns are centred, so every surface averages zero over the rows.

The prior of ``u`` is normal. Its covariance is a *size* squared times one of the `SHAPES`, which is
scaled so that the size is the surface's expected standard deviation over the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.linalg.lapack import dpstrf
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from gwrkit._core.sums import Groups
from gwrkit._support.arrays import evenly
from gwrkit._support.typing import Array

#: The nodes are placed among this many distinct places for each, ...
_PLACES_A_NODE = 16
#: ... by this many steps of k-means, after which they hardly move.
_K_MEANS_STEPS = 4
#: Averages over the map are taken from this many rows, evenly spaced in their spatial order.
_AVERAGED_ROWS = 10_000
#: Added to the diagonal of the interpolation's equations, in case two nodes nearly coincide.
_JITTER = 1e-8
#: A shape's root leaves out this share of the variance of its surface over the map.
_LEFT_OUT_SHARE = 1e-4
#: Ties are broken by a change of this share, which is far above rounding and far below any effect.
_TILT = 1e-4
#: Places that differ by less than this share of their spread are one.
_SAME_PLACE = 1e-9


def matern(d: Array) -> Array:
    """Return Matérn's correlation of smoothness 3/2, at distances over its range."""
    return np.asarray((1 + np.sqrt(3) * d) * np.exp(-np.sqrt(3) * d))


def gaussian(d: Array) -> Array:
    """Return the Gaussian correlation, at distances over its range."""
    return np.asarray(np.exp(-np.square(d) / 2))


def _interpolating(d: Array) -> Array:
    """Return Matérn's correlation of smoothness 5/2, at a range of about the map's width."""
    values = 0.75 * d  # the rest is in place, since every pass over the rows is mostly this
    values += 1.5
    values *= d
    values += 1
    values *= np.exp(-1.5 * d)
    return np.asarray(values)


class Shape(NamedTuple):
    """A correlation function, and its range in units of the places' spread."""

    correlation: Callable[[Array], Array]
    range: float

    def __call__(self, d: Array) -> Array:
        return self.correlation(d / self.range)

    @property
    def reach(self) -> float:
        """The distance at which the correlation is 1/e."""
        return self.range * (1.24 if self.correlation is matern else np.sqrt(2))


#: The ranges run from the spacing of some hundreds of nodes to about the map's width. A Gaussian
#: correlation's likelihood changes faster with its range, so its steps are half as long.
SHAPES = (
    *(Shape(matern, 2.0**power) for power in range(-3, 1)),
    *(Shape(gaussian, 2.0 ** (half / 2)) for half in range(-7, 3)),
)


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of the surfaces under one distance, and the interpolation between them."""

    embedding: int  # the position of that distance's among the model's
    points: Array  # (nodes, dimensions)
    spread: float  # the root-mean-square distance of the places from their centre
    is_every_place: bool  # so that more nodes could add nothing
    means: Array  # of the columns of B over the rows, before they are centred
    products: Array  # B'B / rows

    @classmethod
    def among(cls, embedding: int, points: Array, count: int, seed: int) -> "Nodes":
        """Place up to ``count`` nodes among the embedded ``points`` of the fitted rows."""
        centred = points - points.mean(axis=0)
        grid = np.round(centred / (_SAME_PLACE * (np.abs(centred).max() or 1.0)))
        places = points[Groups.of_equal(grid).first_rows]
        spread = float(np.sqrt(places.var(axis=0).sum())) or 1.0
        is_every_place = len(places) <= count
        if not is_every_place:
            places = _k_means(evenly(places, _PLACES_A_NODE * count), count, seed)
        nodes = cls(embedding, places, spread, is_every_place, np.zeros(1), np.zeros(1))
        B = nodes.basis(evenly(points, _AVERAGED_ROWS))
        means = B.mean(axis=0)
        B -= means
        return replace(nodes, means=means, products=B.T @ B / len(B))

    def __len__(self) -> int:
        return len(self.points)

    def basis(self, points: Array) -> Array:
        """Return ``B`` at some embedded points, as (points, nodes)."""
        return np.asarray(_interpolating(self._to_nodes(points)) @ self._inverse - self.means)

    def nearest(self, points: Array) -> Array:
        """Return the nearest node to each of some embedded points."""
        return np.asarray(cKDTree(self.points).query(points)[1])

    def _to_nodes(self, points: Array) -> Array:
        return np.asarray(cdist(points, self.points) / self.spread)

    @cached_property
    def _inverse(self) -> Array:
        equations = _interpolating(self._to_nodes(self.points)) + _JITTER * np.eye(len(self))
        return np.linalg.inv(equations)

    @cached_property
    def roots(self) -> list[Array]:
        """For each shape, ``R`` such that ``R R'`` is the covariance of ``u`` at a size of 1."""
        between = self._to_nodes(self.points)
        roots = []
        for shape in SHAPES:
            correlation = shape(between)
            roots.append(
                covariance_root(correlation / self._variance(correlation), _LEFT_OUT_SHARE)
            )
        return roots

    def _variance(self, covariance: Array) -> float:
        """Return a surface's expected variance over the rows, or infinity if all share a place."""
        return float(np.vdot(covariance, self.products)) if len(self) > 1 else np.inf

    def unresolved(self, points: Array, shape: Shape) -> Array:
        """Return the variance that the nodes miss of a surface of size 1, at some points.

        With ``K`` the covariance of the nodes and ``k`` theirs with a point, it is
        ``k(0) - 2 B k + B K B'`` for the uncentred ``B``. Far from the rows, that is all of it.
        """
        among = shape(self._to_nodes(self.points))
        B = self.basis(points) + self.means
        missed = 1 + np.einsum("ij,ij->i", B @ among - 2 * shape(self._to_nodes(points)), B)
        return np.asarray(np.maximum(missed, 0.0) / self._variance(among))


def covariance_root(covariance: Array, negligible: float) -> Array:
    """Return ``R`` with few columns, such that ``R R'`` leaves out only ``negligible`` variances.

    It is the Cholesky factor with pivoting, stopped early.
    """
    if covariance.diagonal().max() <= negligible:
        return covariance[:, :0]
    # Equal variances are the rule, and rounding must not choose the pivot among them.
    tilt = 1 + _TILT * np.linspace(1, 0, len(covariance))[:, None]
    factor, pivots, rank, _ = dpstrf(tilt * covariance * tilt.T, tol=negligible, lower=True)
    root = np.empty((len(covariance), rank))
    root[pivots - 1] = np.tril(factor[:, :rank])
    return np.asarray(root / tilt)


def _k_means(places: Array, count: int, seed: int) -> Array:
    """Return the centres of ``count`` clusters. Each starts as far as it can from the earlier."""
    centre = places.mean(axis=0)
    places = places - centre
    # A slight shake breaks the ties of a grid, which rounding would otherwise decide.
    shaken = places + _TILT * places.std() * np.random.default_rng(seed).normal(size=places.shape)
    chosen = [0]
    squares = np.full(len(places), np.inf)
    while len(chosen) < count:
        np.minimum(squares, cdist(shaken[chosen[-1:]], shaken, "sqeuclidean")[0], out=squares)
        chosen.append(int(squares.argmax()))
    centres = shaken[chosen]
    for _ in range(_K_MEANS_STEPS):
        clusters = Groups(np.unique(vq(shaken, centres)[0], return_inverse=True)[1])
        centres = clusters.totals(shaken) / clusters.sizes[:, None]
    return np.asarray(centres + centre)
