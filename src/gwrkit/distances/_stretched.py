"""The search structure of a distance whose kernels are ellipses."""

from typing import NamedTuple

import numpy as np

from gwrkit._support.typing import Array
from gwrkit.distances._index import TreeIndex


class Stretch(NamedTuple):
    """The map to the plane in which an ellipse along ``angle`` is a circle."""

    ratio: float
    angle: float
    origin: Array  # near the data, so that large coordinates cost no precision

    def embed(self, points: Array) -> Array:
        """Return each place's position along the angle over the ratio, and that across it."""
        x, y = (points - self.origin).T
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        return np.column_stack([(cos * x + sin * y) / self.ratio, cos * y - sin * x])

    def invert(self, embedded: Array) -> Array:
        """Undo `embed`."""
        along, across = embedded[:, 0] * self.ratio, embedded[:, 1]
        cos, sin = np.cos(self.angle), np.sin(self.angle)
        turned = np.column_stack([cos * along - sin * across, sin * along + cos * across])
        return np.asarray(self.origin + turned)


class StretchedIndex(TreeIndex):
    """A k-d tree in the plane of a `Stretch`."""

    def __init__(self, stretch: Stretch, coords: Array) -> None:
        super().__init__(stretch.embed, coords)
        self._stretch, self.elongation = stretch, stretch.ratio

    def to_plane(self, points: Array) -> Array:
        return self._stretch.embed(points)

    def from_plane(self, points: Array) -> Array:
        return self._stretch.invert(points)
