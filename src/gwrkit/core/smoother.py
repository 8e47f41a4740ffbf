"""A distance, a kernel and a kind of bandwidth, and the patches of weights that they give."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwrkit._typing import EVERY_ROW, Array
from gwrkit.core.ordering import halves
from gwrkit.core.patches import (
    Patch,
    adaptive_radii,
    narrowed,
    nearest_patches,
    patches_within,
)
from gwrkit.core.places import Places
from gwrkit.kernels import Kernel, _is_smooth, _reach

#: The approximate path drops a kernel's tail below this share of its peak ...
_NEGLIGIBLE = 1e-6
#: ... but never one of this many nearest rows, which an isolated place depends on.
_ALWAYS_KEPT = 64


@dataclass(frozen=True, eq=False)
class Smoother:
    """Everything that weights a block, but for the bandwidth."""

    places: Places
    kernel: Kernel
    adaptive: bool
    n_terms: int = 1
    # Each term's x², then its x e, with e standardised residuals. Interpolation is tested on the
    # one-term regressions that these make.
    guard: Array | None = None
    rough: bool = False  # trade accuracy for speed, to screen bandwidths
    checked: bool = True  # test the interpolation, and refine it; a search can do without
    on_grid: bool = True  # False forbids interpolation

    @cached_property
    def reach(self) -> float:
        """The multiple of the radius beyond which rows are ignored."""
        accuracy = self.places.accuracy
        prunes = accuracy is not None and self.places.has_tree
        return _reach(self.kernel, _NEGLIGIBLE / accuracy**2 if accuracy and prunes else 0.0)

    @cached_property
    def peak(self) -> float:
        """The weight of a row in its own fit."""
        return 1.0 if self.places.is_global else float(self.kernel(np.zeros(1))[0])

    @cached_property
    def interpolates(self) -> bool:
        """Whether wide sums may be interpolated from a grid."""
        places = self.places
        planar = places.has_tree and places.coords.shape[1] == 2
        return self.on_grid and places.accuracy is not None and planar and _is_smooth(self.kernel)

    def weight_patches(
        self, points: Array, targets: slice, bandwidths: Array
    ) -> Iterator[tuple[int, Patch]]:
        """Yield the weights around some points, each with the position of its bandwidth."""
        for part in halves(targets, self._patch_height(bandwidths.max())):
            for patch, radii, cutoffs in self._distances(points, part, bandwidths):
                for i, (radius, cutoff) in enumerate(zip(radii, cutoffs, strict=True)):
                    near = narrowed(patch, cutoff) if np.isfinite(self.reach) else patch
                    weights = self.kernel(near.values / radius[:, None])
                    if np.isfinite(self.reach) and not self.kernel.compact:
                        weights = weights * (near.values <= cutoff[:, None])
                    yield i, near._replace(values=np.asarray(weights, dtype=float))

    def _step_over_ties(self, points: Array, patch: Patch, radii: Array, counts: Array) -> bool:
        """Widen, to the next place, each radius at which so many rows tie that too few are left.

        Rows at the radius have no weight, so next to a crowd a fit would have only its own row.
        """
        if not self.adaptive or not 1 < self.n_terms < counts[0] or self.kernel(np.ones(1))[0]:
            return False
        inside = (patch.values < radii[0, :, None]).view(np.uint8)
        short = np.flatnonzero(inside.sum(axis=1, dtype=np.uint32) < self.n_terms)
        for part in halves(slice(0, len(short)), 16) if len(short) else ():
            distances = self.places.index.measure(points[short[part]], EVERY_ROW)
            own = radii[0, short[part]]
            beyond = distances.min(axis=1, where=distances > own[:, None], initial=np.inf)
            radii[0, short[part]] = np.where(np.isfinite(beyond), beyond, 2 * own)
        return len(short) > 0

    def _patch_height(self, bandwidth: float) -> int:
        if not self.places.has_tree or self.places.n <= 512 or np.isinf(self.reach):
            return 256
        if self.adaptive and self.interpolates:
            return int(np.clip(2**16 / bandwidth, 12, 128) / (1 + self.rough))
        return 128

    def _distances(
        self, points: Array, targets: slice, bandwidths: Array
    ) -> Iterator[tuple[Patch, Array, Array]]:
        """Yield distances, with the radii and cut-offs of shape (bandwidths, targets)."""
        index, reach, compact = self.places.index, self.reach, self.kernel.compact

        def radii_of(patch: Patch) -> Array:
            if self.adaptive:
                return adaptive_radii(patch.values, bandwidths)
            return np.repeat(bandwidths[:, None], len(patch.values), axis=1)

        if np.isinf(reach) or (compact and not self.adaptive):
            widest = np.full(targets.stop - targets.start, bandwidths.max() * reach)
            patches = patches_within(index, points, targets, widest)
        else:
            count = int(bandwidths.max()) if self.adaptive else 1
            count = count if compact else max(count, _ALWAYS_KEPT)
            patches = nearest_patches(index, points, targets, count)
        for patch in patches:
            radii = radii_of(patch)
            if compact and self._step_over_ties(points[patch.targets], patch, radii, bandwidths):
                cutoffs = radii * reach
            elif compact or np.isinf(reach):
                yield patch, radii, radii * reach
                continue
            else:
                kept = adaptive_radii(patch.values, np.array([min(_ALWAYS_KEPT, self.places.n)]))
                cutoffs = np.maximum(radii * reach, kept)
            start = patch.targets.start
            for wider in patches_within(index, points, patch.targets, cutoffs.max(axis=0)):
                part = slice(wider.targets.start - start, wider.targets.stop - start)
                yield wider, radii[:, part], cutoffs[:, part]
