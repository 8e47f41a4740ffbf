"""All distances between a few thousand rows, for an exact search that weights them many times."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from gwrkit._runtime import spread
from gwrkit._support.typing import EVERY_ROW, Array
from gwrkit.core.sums.ordering import halves
from gwrkit.core.sums.patches import TALL_PATCH, USUAL_PATCH, Patch, adaptive_radii
from gwrkit.core.sums.places import Places

#: With fewer rows than this, measuring again takes no longer than looking up.
_FEWEST_ROWS = 256


class DistanceTable(NamedTuple):
    """The distances from each row to all rows, as they are and in rising order."""

    distances: Array
    ranked: Array

    def patches(self, targets: slice, first: int, counts: Array) -> Iterator[tuple[Patch, Array]]:
        """Yield distances and adaptive radii for some targets, of which 0 is the row ``first``."""
        for part in halves(targets, USUAL_PATCH):
            rows = slice(first + part.start, first + part.stop)
            radii = self.ranked[rows, counts.astype(np.intp) - 1].T
            if not (radii.all() and np.isfinite(radii).all()):
                radii = adaptive_radii(self.distances[rows], counts)
            yield Patch(part, EVERY_ROW, self.distances[rows]), radii

    def ties(self, targets: slice, first: int, near: int, far: int) -> bool:
        """Whether any target's ``near``-th row is as far from it as its ``far``-th."""
        ranked = self.ranked[first + targets.start : first + targets.stop]
        farthest = ranked[:, far - 1]
        return bool(((ranked[:, near - 1] >= farthest) | np.isinf(farthest)).any())


def tabulate(places: Places) -> None:
    """Put the table of exact places in their cache, if it takes no more than half of that."""
    n, size = places.n, 16 * places.n**2
    suits = places.accuracy is None and not places.is_global and n >= _FEWEST_ROWS
    if suits and size < places.cache.capacity / 2 and table_of(places) is None:
        table = DistanceTable(np.empty((n, n)), np.empty((n, n)))
        list(spread(_fill, halves(slice(0, n), TALL_PATCH), places, table, local=True))
        places.cache.put(("table", places.key), table, size)


def table_of(places: Places) -> DistanceTable | None:
    """Return the table, if the cache has it."""
    return cast(DistanceTable | None, places.cache.get(("table", places.key)))


def _fill(rows: slice, places: Places, table: DistanceTable) -> None:
    table.distances[rows] = table.ranked[rows] = places.index.measure(
        places.coords[rows], EVERY_ROW
    )
    table.ranked[rows].sort()
