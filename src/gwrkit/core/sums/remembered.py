"""The kernel sums of fixed columns at a few places at a time, as a service asks for them."""

import numpy as np

from gwrkit._typing import Array
from gwrkit.core.sums.batches import Batches
from gwrkit.core.sums.grid import Grid
from gwrkit.core.sums.kept import KeptPatches
from gwrkit.core.sums.reductions import kernel_sum, stack
from gwrkit.core.sums.smoother import Smoother
from gwrkit.core.sums.weights import Weights
from gwrkit.core.sums.widths import exact_below

#: The nodes whose sums are remembered. Each takes some 500 bytes.
_MOST_NODES = 50_000


class RememberedSums:
    """Gives what `Weights` would, but sums at each node of the grid only once.

    The wider a kernel is, the more a node costs, and the fewer nodes there are.
    """

    def __init__(self, smoother: Smoother, bandwidth: float, Z: Array) -> None:
        self._smoother, self._bandwidth, self._width = smoother, bandwidth, Z.shape[1]
        narrow = smoother.adaptive and bandwidth < exact_below(smoother)
        self._gridded = smoother.interpolates and smoother.places.is_planar and not narrow
        self._columns = Z
        if self._gridded and smoother.test_columns is not None:
            self._columns = np.hstack([Z, smoother.test_columns])
        self._known: dict[tuple[float, ...], Array] = {}

    def at(self, points: Array) -> Array:
        """Return the sums around some points."""
        if not self._gridded:
            return Weights(self._smoother, self._bandwidth, points).sums(self._columns)
        grid = Grid(self._smoother, self._bandwidth, points)
        sums = self._at_nodes(grid.nodes)
        while grid.refine(sums[:, self._width :]):
            sums = np.concatenate([sums, self._at_nodes(grid.nodes[len(sums) :])])
        return np.asarray(grid.matrix() @ sums[:, : self._width])

    def _at_nodes(self, nodes: Array) -> Array:
        if len(self._known) > _MOST_NODES:
            self._known = {}
        known, keys = self._known, list(map(tuple, nodes.tolist()))
        if new := [i for i, key in enumerate(keys) if key not in known]:
            batches = Batches(self._smoother, self._bandwidth, KeptPatches(0.0))
            batches.extend(nodes[new])
            sums = np.concatenate(
                list(batches.run(stack, kernel_sum, self._columns, 1, local=True))
            )
            known.update(zip([keys[i] for i in new], sums, strict=True))
        return np.array([known[key] for key in keys])
