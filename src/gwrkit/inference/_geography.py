"""Where the rows of a fit lie: their places, their times and the area that they cover."""

from functools import cached_property

import numpy as np

from gwrkit._core.fitting import Clusters, RepeatedPlaces, common_places, in_space
from gwrkit._core.sums import Groups
from gwrkit._support.typing import Array
from gwrkit.distances import Distance, SpaceTime
from gwrkit.inference._study_area import StudyArea


class Geography:
    """The ``coords`` of the fitted rows, as a model's distances read them.

    ``named`` are all the distances that the model names, and ``measured`` those of a prediction.
    """

    def __init__(self, coords: Array, named: list[Distance], measured: list[Distance]) -> None:
        self._coords = coords
        self._measured = measured
        #: Whether the last coordinate is a time.
        self.is_timed = any(distance._reads() == "time" for distance in named)

    def in_space(self, points: Array) -> Array:
        """Return some points without any time."""
        return in_space(points, self.is_timed)

    def distance_of_places(self, distance: Distance) -> Distance:
        """Return a distance that reads these coordinates, passing over a time that it lacks."""
        if self.is_timed and distance._reads() != "time":
            return SpaceTime(distance, scale=0.0)
        return distance

    @cached_property
    def repeats(self) -> Clusters | None:
        """The rows of each place, if most rows share theirs with others."""
        places = common_places(self._coords, self.is_timed)
        if places is None or not RepeatedPlaces(places.sizes).are_the_rule:
            return None
        return Clusters(places.of_row, as_new=True)

    def rows_at(self, points: Array) -> Array | None:
        """Return a fitted row that has each point's coordinates, or None if some point has none."""
        n = len(self._coords)
        equal = Groups.of_equal(np.vstack([self._coords, points]))
        rows = equal.first_rows[equal.of_row[n:]]
        return rows if (rows < n).all() else None

    def is_new_place(self, points: Array) -> Array:
        """Return whether each point is at no fitted place, or False if rows seldom repeat those."""
        places = self.repeats
        if places is None:
            return np.zeros(len(points), dtype=bool)
        # Groups are numbered as they first occur, so the fitted places have the lowest numbers.
        both = self.in_space(np.vstack([self._coords[places.first_rows], points]))
        return np.asarray(Groups.of_equal(both).of_row[places.n :] >= places.n)

    @cached_property
    def study_area(self) -> StudyArea | None:
        """The box around the places, if the distances read the coordinates as such."""
        return StudyArea.of(self._coords, self._measured)
