"""Uneven noise: the size of a row's error, as a function of its features ``x`` and its place.

    ln size = a + x'g + a random surface

It is fitted to the absolute standardised residuals, as a gamma regression with a log link. Both
``g`` and the surface are shrunk by their evidence, as the model's own parts are. So where the
noise is even, so is the size.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gwrkit._support.arrays import evenly
from gwrkit._support.typing import Array
from gwrkit._varying.design import Bases, Design, Inputs, Part, Prior, Surface
from gwrkit._varying.evidence import Evidence, Noise
from gwrkit._varying.nodes import Nodes

#: Residuals say little of their own size, so its surface has only this many nodes.
NOISE_NODES = 24
#: It is fitted to at most this many rows, which give it to within a few percent.
_MOST_ROWS = 20_000
#: The steps of Fisher scoring. Each can mend a factor of about e.
_STEPS = 3
#: A residual counts as at most this many times its size, so that one outlier sets no trend.
_LARGEST = 8.0
#: Beyond this many standard deviations of a feature, the size stays as it is.
_FARTHEST = 4.0
#: A residual beyond this many standard deviations, as 1 normal error in 370 is, loses weight.
_OUTLYING = 3.0


@dataclass(frozen=True, eq=False)
class _Slopes(Part):
    """Independent slopes of all the columns after the first."""

    n_features: int

    def columns(self, inputs: Inputs, bases: Bases) -> Array:
        return np.clip(inputs.X[:, 1:], -_FARTHEST, _FARTHEST)

    @property
    def width(self) -> int:
        return self.n_features

    @property
    def priors(self) -> list[Prior]:
        return [Prior(slice(0, self.width), np.eye(self.width) / np.sqrt(self.width))]


class NoiseSize(NamedTuple):
    """The size of the errors at any rows. Its log averages zero over the fitted ones."""

    nodes: Nodes
    coef: Array

    @classmethod
    def of(cls, nodes: Nodes, inputs: Inputs, residuals: Array) -> "NoiseSize":
        """Fit the size to the ``residuals`` of some rows."""
        rows = evenly(np.arange(len(residuals)), _MOST_ROWS)
        design, inputs = _regression(nodes, inputs.take(rows))
        Z = design.columns(inputs)
        sizes = np.abs(residuals[rows])
        sizes = sizes / (sizes.mean() or 1.0)
        log_size = np.zeros(len(rows))
        chances = None
        for _ in range(_STEPS):
            working = log_size + np.minimum(sizes / np.exp(log_size), _LARGEST) - 1
            columns = np.column_stack([Z, working])
            evidence = Evidence(design, columns.T @ columns, Noise(len(rows)), chances)
            chances = evidence.settle(most_sweeps=1)
            coef = evidence.mean(evidence.normal())
            log_size = Z @ coef
        coef[0] -= log_size.mean()
        return cls(nodes, coef)

    def __call__(self, inputs: Inputs) -> Array:
        design, inputs = _regression(self.nodes, inputs)
        return np.exp(design.times(inputs, self.coef))


def _regression(nodes: Nodes, inputs: Inputs) -> tuple[Design, Inputs]:
    """Return the design of the log size, and its inputs: a constant, and then the model's terms."""
    design = Design(1, [_Slopes(inputs.X.shape[1]), Surface(0, [nodes])])
    return design, inputs._replace(X=np.column_stack([np.ones(len(inputs.X)), inputs.X]))


def tail_weights(residuals: Array) -> Array:
    """Return the weights under which no residual is beyond three standard deviations of its own.

    Errors with heavy tails then leave the surfaces and the field to the other rows.
    """
    limit = max(_OUTLYING * residuals.std(), np.finfo(float).tiny)
    return np.square(limit / np.maximum(np.abs(residuals), limit))
