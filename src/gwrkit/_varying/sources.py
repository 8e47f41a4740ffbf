"""The sources of error in a contrast of a fit of random surfaces.

1. The posterior's joint draws move the trend. That moves the residuals, and so the kriged signal
   the other way.
2. The signal has its kriging errors, in the field and in any shocks.
3. A surface has some variance that its nodes miss. That is taken to be shared by the places which
   have the same nearest node, and to be independent between nodes.
4. A period that the fit has not seen has an effect of its own.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gwrkit._core.linear import tabulated_product
from gwrkit._core.sums import Groups
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit._transforms import SignalErrors
from gwrkit._varying.design import Design, Inputs, in_batches
from gwrkit.inference._contrast import Contrast, ErrorSources
from gwrkit.inference._shock_errors import ShockErrors

if TYPE_CHECKING:
    from gwrkit._varying.fitted import SurfaceFit


def error_sources(fit: "SurfaceFit", contrast: Contrast) -> ErrorSources:
    """Return what the errors of a contrast come from."""

    def without_shocks(contrast: Contrast) -> ErrorSources:
        return ErrorSources(None, tuple(_roots(fit, contrast)))

    def sizes(rows: NewRows) -> Array:
        return fit.sizes(fit.inputs(rows))

    field = fit.field
    if field.shocks is None:
        return without_shocks(contrast)
    shocks = ShockErrors(
        fit.problem, fit.rows, field.distance, field.shocks, fit.noise_scale, sizes
    )
    return shocks.around(without_shocks, contrast)


def _roots(fit: "SurfaceFit", contrast: Contrast) -> Iterator[LinearOperator]:
    """Yield the map from independent unit noise to the errors, for each source but the shocks."""
    posterior = fit.posterior
    design = posterior.design
    field = fit.field
    inputs = fit.inputs(contrast.rows)
    sizes = fit.sizes(inputs)

    of_trend = _of_trend(design, contrast, inputs)
    of_signal = contrast.by_group(contrast.places, sizes)
    signal = None
    if of_signal.nnz and field.covariance.signal > 0:
        signal = SignalErrors.of_field(
            fit.problem, field.distance, field.covariance, field.weights, contrast.points
        ).summed(of_signal)
        kriging = signal.kriging @ aslinearoperator(diags_array(1 / field.sizes))
        of_trend -= tabulated_product(kriging, design.matrix(fit.inputs(fit.rows)))
    deviations = posterior.deviations
    yield of_trend @ aslinearoperator(deviations / np.sqrt(deviations.shape[1]))

    if signal is not None:
        yield posterior.scale**0.5 * signal.root
    at_points = inputs.take(contrast.places.first_rows)
    missed = np.sqrt(in_batches(posterior.unresolved, at_points))[contrast.places.of_row]
    for surface in design.surfaces.values():
        nodes = surface.nodes[0]
        nearest = nodes.nearest(at_points.places[nodes.embedding])[contrast.places.of_row]
        errors = inputs.X[:, surface.term] * missed[:, surface.term]
        yield aslinearoperator(contrast.by_group(Groups(nearest), errors))

    of_new_periods = np.sqrt(posterior.of_new_groups(inputs))
    yield aslinearoperator(contrast.by_group(Groups(contrast.unseen[:, -1]), of_new_periods))


def _of_trend(design: Design, contrast: Contrast, inputs: Inputs) -> LinearOperator:
    """Return the map from the design's coefficients to the contrast of the trend.

    The surfaces have most of the columns, and are worked out only once for the rows of a place.
    """
    others = [k for k in range(len(design.parts)) if k not in design.surfaces]
    columns = Design(design.n_terms, [design.parts[k] for k in others]).columns(inputs)
    positions = np.r_[(slice(design.n_terms), *(design.positions[k] for k in others))]
    picking = csr_array(eye_array(design.width))[positions]
    of_trend = aslinearoperator(contrast.weights @ columns) @ aslinearoperator(picking)
    if design.surfaces:
        features = np.hstack([surface.feature(inputs) for surface in design.surfaces.values()])
        weights = aslinearoperator(contrast.by_group(contrast.places, features))
        at_points = inputs.take(contrast.places.first_rows)
        of_trend += tabulated_product(weights, design.values(at_points))
    return of_trend
