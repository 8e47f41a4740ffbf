"""The posterior of all the coefficients under given errors, and the fit that follows from it.

The *trend* is ``Z`` times the posterior mean. The signal is kriged from what that leaves of the
working response, and the two add up to the linear predictor.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._support.arrays import evenly
from gwrkit._support.typing import Array
from gwrkit._varying.cross_products import cross_products
from gwrkit._varying.design import Design, Inputs
from gwrkit._varying.errors import Signal, SpatialNoise
from gwrkit._varying.evidence import Evidence, Noise

#: The leverages come from as many random signs as give this many entries at all the rows, ...
_MOST_ENTRIES = 400_000
#: ... but from at least this many. They give the trend's small share of each to within a quarter.
_FEWEST_SIGNS = 32
#: What the nodes miss is averaged over this many rows.
_SOME_ROWS = 1000


class Response(NamedTuple):
    """The working response, without any offset, and what is known of its errors."""

    values: Array
    errors: SpatialNoise
    least_scale: float
    most_scale: float


class Trend:
    """A design, fitted to a response. ``chances`` are any posteriors of its parts to start from.

    Unless told to ``reweigh`` them, it keeps those as they are.
    """

    def __init__(
        self,
        design: Design,
        inputs: Inputs,
        response: Response,
        chances: list[Array] | None,
        reweigh: bool = True,
    ) -> None:
        self.design = design
        self.inputs = inputs
        self.response = response
        working, errors, *scale_bounds = response
        # The least-squares fit is taken off first, so that a large one costs no precision.
        root = np.sqrt(errors.weights)
        slopes = np.linalg.lstsq(inputs.X * root[:, None], working * root, rcond=None)[0]
        self.start = np.pad(slopes, (0, design.width - design.n_terms))
        products = cross_products(design, inputs, working - inputs.X @ slopes, errors.roots)
        n_rows = errors.problem.n - errors.problem.absorbed.df
        noise = Noise(n_rows, float(np.sqrt(errors.variances.sum())), *scale_bounds)
        self.evidence = Evidence(design, products, noise, chances)
        self.chances = self.evidence.settle() if chances is None or reweigh else chances
        self.normal = self.evidence.normal()

    @property
    def some_inputs(self) -> Inputs:
        """Those of enough rows to take an average over the map from."""
        return self.inputs.take(evenly(np.arange(len(self.inputs.X)), _SOME_ROWS))

    @cached_property
    def coef(self) -> Array:
        return np.asarray(self.start + self.evidence.mean(self.normal))

    @cached_property
    def values(self) -> Array:
        """The trend at the rows."""
        return self.design.times(self.inputs, self.coef)

    @cached_property
    def signal(self) -> Signal:
        return self.response.errors.signal(self.response.values - self.values)

    @cached_property
    def eta(self) -> Array:
        """The linear predictor, without any offset."""
        return np.asarray(self.values + self.response.errors.sizes * self.signal.total)

    @cached_property
    def leverage(self) -> Array:
        """Each row's weight in its own predictor. On large data it comes from random signs."""
        width = self.design.width
        count = max(_MOST_ENTRIES // len(self.inputs.X), _FEWEST_SIGNS)
        if width <= count:
            standard = np.eye(width)
        else:
            standard = np.random.default_rng(0).choice([-1.0, 1.0], (width, count)) / np.sqrt(count)
        root = self.evidence.deviations(self.normal, standard) / np.sqrt(self.normal.scale)
        return self.response.errors.leverage(self.design.times(self.inputs, root))
