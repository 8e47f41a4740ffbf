"""The joint errors of the kriged signal, at any points.

Let ``s`` be the signal at the fitted locations and the points, with the covariance ``G``. Let ``e``
be the nugget of the fitted locations' means, with the covariance ``N``. A weighted sum ``a's`` is
predicted by ``λ'(s + e)``, where ``λ = Σ⁻¹ G a`` at the fitted locations and 0 elsewhere. So::

    error = (a - λ)'s - λ'e          variance = (a - λ)'G(a - λ) + λ'Nλ

That has no difference of large numbers, and an error in ``λ`` adds only its square to it. The
field's part of ``G`` is that of Vecchia's approximation over all those locations.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gwrkit._core.fitting import Problem
from gwrkit._core.linear import tabulated
from gwrkit._core.sums import Groups
from gwrkit._support.operators import linear_map
from gwrkit._support.typing import Array
from gwrkit._transforms.field.covariance import Covariance
from gwrkit._transforms.field.innovations import FieldRoot, Innovations
from gwrkit._transforms.field.locations import Locations, OrderedLocations, locations_of
from gwrkit._transforms.field.panel import panel_locations_of
from gwrkit._transforms.field.panel_kriging import ShockModel
from gwrkit._transforms.field.panel_locations import PanelLocations
from gwrkit.distances import Distance

#: ``λ`` is found to this relative error, which is far below the kriging error over the signal.
_SOLVING_ERROR = 1e-4
#: That takes about five steps of conjugate gradients. This many end a search that stalls.
_MOST_STEPS = 100
_TINY = np.finfo(float).tiny


class SummedSignal(NamedTuple):
    """The linear maps of some weighted sums of the signal."""

    kriging: LinearOperator  # from the errors of the fitted rows to the predictions of the sums
    #: From independent unit noise to the errors of those predictions. The noise is the field's
    #: innovations, the places' effects, and then the nuggets.
    root: LinearOperator


class SignalErrors:
    """The kriging of some points, and its errors in units of the root of the covariance's scale.

    ``joined`` are the locations of the fitted rows and of the points together, and ``of_points``
    has each point's. The fitted rows have the nuggets ``1 / w``.
    """

    def __init__(
        self,
        fitted: OrderedLocations,
        joined: OrderedLocations,
        of_points: Array,
        covariance: Covariance,
        w: Array,
    ) -> None:
        field = FieldRoot(joined, covariance.range)
        self._roots = [
            covariance.field**0.5 * linear_map((joined.n,) * 2, field.times, field.transposed),
            covariance.place**0.5 * _picking(joined.places, joined.places.max() + 1),
        ]
        self._at_points = _picking(of_points, joined.n)
        self._at_fitted = _picking(joined.of_row[Groups(fitted.of_row).first_rows], joined.n)
        G = self._roots[0] @ self._roots[0].T + self._roots[1] @ self._roots[1].T
        nugget = fitted.nugget(w)
        of_means = self._at_fitted @ G @ self._at_fitted.T + aslinearoperator(diags_array(nugget))
        solved = partial(_solved, of_means, Innovations(fitted, covariance, nugget))
        inverse = linear_map((fitted.n, fitted.n), solved, solved)
        self._weights = self._at_points @ G @ self._at_fitted.T @ inverse
        self._nugget_root = aslinearoperator(diags_array(np.sqrt(nugget)))
        self._averaging = aslinearoperator(fitted.averaging(w))

    @classmethod
    def of_field(
        cls, problem: Problem, distance: Distance, covariance: Covariance, w: Array, points: Array
    ) -> "SignalErrors":
        """Return those of the field and the places' effects, at points in spatial order."""
        fitted = locations_of(problem, distance)
        joined = _with_points(problem, fitted, points)
        return cls(fitted, joined, joined.find(points), covariance, w)

    @classmethod
    def of_shocks(
        cls, problem: Problem, distance: Distance, model: ShockModel, points: Array, periods: Array
    ) -> "SignalErrors":
        """Return those of the shocks. Each new period has its own number, after the fitted ones."""
        assert problem.periods is not None
        fitted = panel_locations_of(problem, distance)
        sites = _with_points(problem, fitted.sites, points)
        of_rows = np.r_[sites.of_row[: problem.n], sites.find(points)]
        joined = PanelLocations(sites, of_rows, np.r_[problem.periods.codes, periods])
        of_points = joined.of_row[problem.n :]
        return cls(fitted, joined, of_points, model.covariance, model.weights)

    def kriged(self, columns: Array) -> Array:
        """Return the signal at the points, if each of some columns were the fitted rows' errors."""
        return np.asarray((self._weights @ self._averaging).matmat(columns))

    def summed(self, sums: csr_array) -> SummedSignal:
        """Return the maps of some weighted ``sums`` of the signal, which are (sums, points)."""
        a = aslinearoperator(sums) @ self._at_points
        weights = tabulated(aslinearoperator(sums) @ self._weights)
        field, place = self._roots
        edges = np.cumsum([0, field.shape[1], place.shape[1], self._nugget_root.shape[1]])
        of_field, of_place, of_nugget = (
            _picking(np.arange(*edges[k : k + 2]), edges[-1]) for k in range(3)
        )
        signal = field @ of_field + place @ of_place
        nugget = self._nugget_root @ of_nugget

        def times(noise: Array) -> Array:
            drawn = signal.matmat(noise)
            means = self._at_fitted.matmat(drawn) + nugget.matmat(noise)
            return np.asarray(a.matmat(drawn) - weights.matmat(means))

        def transposed(columns: Array) -> Array:
            of_means = weights.rmatmat(columns)
            missed = a.rmatmat(columns) - self._at_fitted.rmatmat(of_means)
            return np.asarray(signal.rmatmat(missed) - nugget.rmatmat(of_means))

        root = linear_map((sums.shape[0], int(edges[-1])), times, transposed)
        return SummedSignal(weights @ self._averaging, root)


def _solved(covariance: LinearOperator, L: Innovations, sides: Array) -> Array:
    """Return ``Σ⁻¹ sides`` by conjugate gradients, all columns at once, with ``L'L ≈ Σ⁻¹``."""
    solution = np.zeros(sides.shape)
    residuals = np.array(sides)
    direction = L.transposed(L.times(residuals))
    size = first_size = np.einsum("ij,ij->j", residuals, direction)
    for _ in range(_MOST_STEPS):
        if (size <= _SOLVING_ERROR**2 * first_size).all():
            break
        image = covariance.matmat(direction)
        step = size / np.maximum(np.einsum("ij,ij->j", direction, image), _TINY)
        solution += step * direction
        residuals -= step * image
        preconditioned = L.transposed(L.times(residuals))
        size, last_size = np.einsum("ij,ij->j", residuals, preconditioned), size
        direction = preconditioned + size / np.maximum(last_size, _TINY) * direction
    return solution


def _with_points(problem: Problem, fitted: Locations, points: Array) -> Locations:
    """Return the locations of a problem's rows, and of any points that lie elsewhere."""
    new = points[fitted.find(points) < 0]
    if not len(new):
        return fitted
    index = fitted.distance._index(np.vstack([problem.coords, new]))
    return Locations(fitted.distance, index, problem.has_shocks)


def _picking(chosen: Array, size: int) -> LinearOperator:
    """Return the matrix that picks some entries of a vector of the given ``size``."""
    entries = np.ones(len(chosen)), chosen, np.arange(len(chosen) + 1)
    return aslinearoperator(csr_array(entries, shape=(len(chosen), size)))
