"""Patches of weights that are kept, for a fit that uses them again and again."""

from typing import cast

import numpy as np
from scipy.sparse import csr_array

from gwrkit._support.typing import Array
from gwrkit.core.sums.patches import Patch, rounded

#: The bytes of an entry of a sparse array: its value and its column.
SPARSE_ENTRY = 12

#: A sparse product beats a dense one only below this share of weights above zero ...
_SPARSE_BELOW = 0.08
#: ... and only in a patch of at least this many pairs.
_WORTH_COMPRESSING = 2**15


class KeptPatches:
    """The patches of some batches of nodes, up to an allowance of bytes."""

    def __init__(self, allowance: float) -> None:
        self.nbytes = 0
        self._allowance = allowance
        self._by_start: dict[int, list[Patch]] = {}

    @property
    def has_room(self) -> bool:
        return self.nbytes < self._allowance

    def has(self, batch: slice) -> bool:
        return batch.start in self._by_start

    def of(self, batches: list[slice]) -> list[Patch]:
        """Return the patches of some batches. Their targets count from their own batch's start."""
        return [patch for batch in batches for patch in self._by_start[batch.start]]

    def add(self, batch: slice, patches: list[Patch]) -> None:
        self._by_start[batch.start] = patches
        self.nbytes += sum(map(_patch_bytes, patches))

    def close(self, most: float) -> None:
        """Take no more patches, and drop all if they hold more than ``most`` bytes."""
        self._allowance = 0.0
        if self.nbytes > most:
            self._by_start, self.nbytes = {}, 0

    def to_single(self) -> None:
        """Turn the patches to single precision, and take no more."""
        self.close(most=np.inf)
        for patches in self._by_start.values():
            patches[:] = map(rounded, patches)

    def select(self, batches: list[slice], wanted: Array, position: Array) -> None:
        """Drop the nodes that are not ``wanted``. The others move to their new ``position``."""
        before, self._by_start, self.nbytes = self._by_start, {}, 0
        for batch in batches:
            start, stop = int(position[batch.start]), int(position[batch.stop])
            if start == stop or batch.start not in before:
                continue
            moved, stays = position[batch.start : batch.stop + 1] - start, wanted[batch]
            patches = [
                Patch(slice(moved[rows.start], moved[rows.stop]), sources, values[stays[rows]])
                for rows, sources, values in before.pop(batch.start)
                if moved[rows.start] < moved[rows.stop]
            ]
            self.add(slice(start, stop), patches)


def compressed(patch: Patch) -> Patch:
    """Return a patch that is nearly all zeros in sparse form."""
    size = patch.values.size
    if size < _WORTH_COMPRESSING or np.count_nonzero(patch.values) > _SPARSE_BELOW * size:
        return patch
    return patch._replace(values=csr_array(patch.values))


def _patch_bytes(patch: Patch) -> int:
    if isinstance(patch.values, np.ndarray):
        return patch.values.nbytes
    return SPARSE_ENTRY * int(cast(csr_array, patch.values).nnz)
