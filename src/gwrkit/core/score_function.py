"""The function that a bandwidth selector is given."""

from dataclasses import replace
from typing import Any

import numpy as np

from gwrkit._runtime import tick
from gwrkit._typing import Array
from gwrkit.bandwidth._criteria import Totals, aic_unit, search_score
from gwrkit.core.problem import Problem
from gwrkit.core.scoring import Scorer
from gwrkit.core.smoother import Smoother
from gwrkit.core.stencil import gridded_from


class ScoreFunction:
    """Scores the bandwidths of one smoother, and remembers what it found."""

    def __init__(
        self, problem: Problem, smoother: Smoother, scorer: Scorer, criterion: str, other_enp: float
    ) -> None:
        self._problem, self._smoother, self._scorer = (
            problem,
            replace(smoother, checked=False),
            scorer,
        )
        self._criterion, self._other_enp = criterion, other_enp
        self.scores: dict[float, float] = {}
        self.enp: dict[float, float] = {}
        self.singular: dict[float, float] = {}  # the score without the unidentified terms

    def valid(self, bandwidths: Any) -> Array:
        values = np.asarray(bandwidths, dtype=float)
        if not (values > 0).all():
            raise ValueError(f"Every candidate bandwidth must be above 0, not {values.min():g}.")
        if not self._smoother.adaptive or self._smoother.places.is_global:
            return values
        n = self._problem.n
        return np.asarray(np.clip(np.round(np.where(values < 1, values * n, values)), 1, n))

    def __call__(self, bandwidths: Any) -> Any:
        asked = self.valid(bandwidths)
        fresh = np.setdiff1d(asked, list(self.scores))
        for part in np.array_split(fresh, -(-len(fresh) // 48)) if len(fresh) else []:
            self._screen(part)
        scores = np.array([self.scores[value] for value in asked.ravel().tolist()])
        return scores.reshape(asked.shape) if asked.ndim else float(scores[0])

    def obstacle(self, best: float) -> float | None:
        """Return a singular bandwidth that is next below the best, or that would have beaten it."""
        narrower = [bandwidth for bandwidth in self.scores if bandwidth < best]
        singular = [bandwidth for bandwidth in narrower if bandwidth in self.singular]
        if not singular or np.isinf(self.scores[best]):
            return None
        clearly = self.scores[best] - 2 * aic_unit(
            self._criterion, self.scores[best], self._problem.n
        )
        decided = (
            max(singular) == max(narrower)
            or min(map(self.singular.__getitem__, singular)) < clearly
        )
        return max(singular) if decided else None

    def _screen(self, bandwidths: Array) -> None:
        """Score a survey roughly, and then properly whatever is near enough to be the best."""
        smoother = self._smoother
        if not smoother.interpolates or self.scores or len(bandwidths) < 6:
            self._evaluate(smoother, bandwidths)
            return
        wide = bandwidths >= gridded_from(smoother)
        self._evaluate(smoother, bandwidths[~wide])
        self._evaluate(replace(smoother, rough=True), bandwidths[wide])
        while wide.any():
            scores = np.array([self.scores[bandwidth] for bandwidth in bandwidths.tolist()])
            enp = np.array([self.enp[bandwidth] for bandwidth in bandwidths.tolist()])
            best = int(np.argmin(scores))
            margin = (
                0.15 * np.nan_to_num(enp) * aic_unit(self._criterion, scores[best], self._problem.n)
            )
            beside = np.abs(np.arange(len(scores)) - best) <= 1
            doubtful = np.flatnonzero(wide & (beside | ~(scores > scores[best] + margin)))
            if len(doubtful) == 0:
                return
            next_ = doubtful[[np.argmin(scores[doubtful])]]
            self._evaluate(smoother, bandwidths[next_])
            wide[next_] = False

    def _evaluate(self, smoother: Smoother, bandwidths: Array) -> None:
        if len(bandwidths) == 0:
            return
        problem = self._problem
        deviance, enp, held_out, singular = self._scorer(smoother, bandwidths).T
        floor = problem.least_deviance
        totals = Totals(
            np.maximum(deviance, floor), enp + self._other_enp, np.maximum(held_out, floor)
        )
        scores = search_score(self._criterion, totals, problem.n, problem.gaussian)
        keys = bandwidths.tolist()
        tick(len(keys))
        self.scores.update(zip(keys, np.where(singular > 0, np.inf, scores).tolist(), strict=True))
        self.enp.update(zip(keys, enp.tolist(), strict=True))
        if not smoother.rough:
            self.singular.update(
                {key: s for key, s, bad in zip(keys, scores, singular, strict=True) if bad}
            )
