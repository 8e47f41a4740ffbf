"""A choice between distances."""

from collections.abc import Sequence
from typing import Any

from gwrkit._support.typing import Array
from gwrkit.distances._base import Distance, Tuning
from gwrkit.distances._named import resolve
from gwrkit.distances._space_time import on_shared_columns


class BestOf(Distance):
    """Candidates, from which a fit takes the distance that scores best at its own bandwidth.

    ``PSDMGWR`` chooses for each term, and the other estimators once for all terms. The choice is
    in ``distance_``, and its lead over the runner-up in ``distance_margin_`` and the summary.

    Parameters
    ----------
    candidates : sequence of Distance or str
        The distances to choose from.

    Examples
    --------
    >>> BestOf(["euclidean", "manhattan"])
    BestOf(candidates=['euclidean', 'manhattan'])
    """

    def __init__(self, candidates: Sequence[Any]) -> None:
        self.candidates = candidates

    def pairwise(self, A: Any, B: Any) -> Array:
        raise TypeError("BestOf has no distances until a fit chooses: use the model's distance_.")

    def _members(self, crs: str | None = None) -> list[Distance]:
        if not isinstance(self.candidates, list | tuple) or len(self.candidates) == 0:
            raise ValueError(f"BestOf needs a list of distances, not {self.candidates!r}.")
        return on_shared_columns([resolve(candidate, crs) for candidate in self.candidates])

    def _n_coords(self) -> int | None:
        counts = {member._n_coords() for member in self._members()} - {None}
        if len(counts) > 1:
            raise ValueError("The candidates of BestOf must all read the same coordinate columns.")
        return counts.pop() if counts else None

    def _reads(self) -> str:
        kinds = {member._reads() for member in self._members()}
        return next(kind for kind in ("time", "rows", "space", "nothing") if kind in kinds)

    def _needs_dates(self) -> bool:
        return any(member._needs_dates() for member in self._members())

    def _in_space(self) -> list[Distance]:
        return [part for member in self._members() for part in member._in_space()]

    def _check(self, points: Array) -> None:
        for member in self._members():
            member._check(points)

    def _in_crs(self, crs: str) -> Distance:
        return BestOf(self._members(crs))

    def _candidates(self, coords: Array) -> list[Distance]:
        return [one for member in self._members() for one in member._candidates(coords)]

    def _tuning(self, candidate: Distance) -> Tuning | None:
        tunings = filter(None, (member._tuning(candidate) for member in self._members()))
        return min(tunings, key=lambda tuning: tuning.n_chosen, default=None)
