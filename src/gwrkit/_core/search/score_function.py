"""The criterion as a function of the bandwidth, which is what a selector minimises.

A scorer gives the totals of each fit, and this module turns them into the criterion. If other
blocks with ``e`` effective parameters are held fixed, a smoother ``S`` on ``n`` rows counts as::

    e + tr S,    or, allowing for the trace that they share by chance,    e + (1 - e / n) tr S

On large data, the first bandwidths are *screened*: the wide ones are scored roughly, from coarse
kernel sums, and only those that may be the best are scored again in full.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gwrkit._core.fitting import Problem
from gwrkit._core.search.choice import Hints
from gwrkit._core.search.scorer import Scorer, Tally
from gwrkit._core.sums import Purpose, Smoother, interpolated_from, screened_from
from gwrkit._runtime import tick
from gwrkit._support.typing import Array
from gwrkit.bandwidth._criteria import Totals, aic_unit

#: The most bandwidths in one pass, which bounds the memory of their sums.
_MOST_AT_ONCE = 48
#: Screening pays only if the first call has at least this many bandwidths to rule out.
_WORTH_SCREENING = 6
#: Bandwidths within this ratio of each other are too alike for screening to rule many out.
_SHORT_RANGE = 5
#: A pass also scores the bandwidths up to this many times the one that it is for. Rough scores are
#: too high, so those are often wanted next, and each would cost as much again.
_ONE_PASS = 1.5
#: A rough score is taken to be within this many units of AIC for each effective parameter.
_ROUGH_ERROR = 0.15
#: The difference of AIC that is commonly read as evidence.
_CLEARLY_BETTER = 2


class ScoreFunction:
    """Scores the bandwidths of one smoother, and remembers what it found.

    Those below ``usable_from`` are known to be singular, and are not scored.
    """

    def __init__(
        self,
        problem: Problem,
        smoother: Smoother,
        scorer: Scorer,
        criterion: str,
        hints: Hints,
        usable_from: float = 0.0,
    ) -> None:
        self._problem = problem
        self._scorer = scorer
        self._smoother = replace(smoother, purpose=Purpose.SEARCH)
        self._criterion = criterion
        self._hints = hints
        self._usable_from = usable_from
        self.scores: dict[float, float] = {}
        self.enp: dict[float, float] = {}
        self._singular: dict[float, float] = {}  # the score without the unidentified terms

    def valid(self, bandwidths: Any) -> Array:
        """Return some bandwidths as radii, or as whole counts of neighbours from 1 to ``n``.

        A count below 1 is read as a share of the rows.
        """
        values = np.asarray(bandwidths, dtype=float)
        if not (values > 0).all():
            raise ValueError(f"Every candidate bandwidth must be above 0, not {values.min():g}.")
        if not self._smoother.adaptive or self._smoother.places.is_global:
            return values
        n = self._problem.n
        return np.asarray(np.clip(np.round(np.where(values < 1, values * n, values)), 1, n))

    def __call__(self, bandwidths: Any) -> Any:
        """Return the criterion at one bandwidth or an array of them; infinite if not usable."""
        asked = self.valid(bandwidths)
        for bandwidth in asked[asked < self._usable_from].tolist():
            self.scores[bandwidth] = self._singular[bandwidth] = np.inf
            self.enp[bandwidth] = np.nan
        fresh = np.array(sorted(set(asked.ravel().tolist()).difference(self.scores)))
        passes = math.ceil(len(fresh) / _MOST_AT_ONCE)
        parts = np.array_split(fresh, passes) if passes else []
        for part in parts:
            first = not np.isfinite(list(self.enp.values())).any()
            if first and self._smoother.interpolates and self._worth_screening(part):
                self._screen(part)
            else:
                self._evaluate(self._smoother, part)
        scores = np.array([self.scores[value] for value in asked.ravel().tolist()])
        return scores.reshape(asked.shape) if asked.ndim else float(scores[0])

    def singular_limit(self, best: float) -> float | None:
        """Return the widest singular bandwidth below ``best``, if singular fits limited the search.

        They did if one is next below the best, or would clearly have beaten it.
        """
        narrower = [bandwidth for bandwidth in self.scores if bandwidth < best]
        singular = [bandwidth for bandwidth in narrower if bandwidth in self._singular]
        if not singular or np.isinf(self.scores[best]):
            return None
        to_beat = self.scores[best] - _CLEARLY_BETTER * self._unit(self.scores[best])
        beaten = min(self._singular[bandwidth] for bandwidth in singular) < to_beat
        return max(singular) if beaten or max(singular) == max(narrower) else None

    def _unit(self, score: float) -> float:
        """Return the change in the criterion that is worth one unit of AIC, near a score."""
        return aic_unit(self._criterion, score, self._problem.n)

    def _worth_screening(self, bandwidths: Array) -> bool:
        """Whether rough scores are likely to rule out enough of some bandwidths to save time."""
        if self._scorer.is_coarse:
            return False
        smoother = self._smoother
        # A short range that one pass can score is the neighbourhood of an earlier result.
        short = bandwidths[-1] < min(interpolated_from(smoother), _SHORT_RANGE * bandwidths[0])
        in_one_pass = short and not smoother.places.is_planar
        return len(bandwidths) >= _WORTH_SCREENING and not in_one_pass

    def _screen(self, bandwidths: Array) -> None:
        """Score the wide bandwidths roughly, and then properly those that may be the best."""
        smoother = self._smoother
        rough = bandwidths >= screened_from(smoother)
        self._evaluate(smoother, bandwidths[~rough])
        self._evaluate(replace(smoother, purpose=Purpose.SCREEN), bandwidths[rough])
        while rough.any():
            scores = np.array([self.scores[bandwidth] for bandwidth in bandwidths.tolist()])
            enp = np.array([self.enp[bandwidth] for bandwidth in bandwidths.tolist()])
            best = int(np.argmin(scores))
            margin = _ROUGH_ERROR * np.nan_to_num(enp) * self._unit(scores[best])
            beside = np.abs(np.arange(len(scores)) - best) <= 1
            doubtful = np.flatnonzero(rough & (beside | ~(scores > scores[best] + margin)))
            if len(doubtful) == 0:
                return
            likeliest = doubtful[[np.argmin(scores[doubtful])]]
            exact_below = interpolated_from(smoother)
            if bandwidths[likeliest[0]] < exact_below:  # all such bandwidths share one pass
                widest = bandwidths[doubtful[bandwidths[doubtful] < exact_below]].max()
                limit = min(_ONE_PASS * widest, exact_below)
                likeliest = np.flatnonzero(rough & (bandwidths < limit))
            self._evaluate(smoother, bandwidths[likeliest])
            rough[likeliest] = False

    def _evaluate(self, smoother: Smoother, bandwidths: Array) -> None:
        """Score some rising bandwidths, and record each one's criterion and trace."""
        if len(bandwidths) == 0:
            return
        tally = Tally(*self._scorer(smoother, bandwidths).T)
        others = self._hints.other_enp
        shared = others / self._problem.n if self._hints.overlaps else 0.0
        enp = others + tally.enp * max(1 - shared, 0.0)
        totals = Totals(tally.deviance, enp, tally.held_out)
        scores = self._problem.criteria.score(self._criterion, totals)
        tick(len(bandwidths))
        for i, bandwidth in enumerate(bandwidths.tolist()):
            self.scores[bandwidth] = np.inf if tally.singular[i] else float(scores[i])
            self.enp[bandwidth] = float(tally.enp[i])
            if tally.singular[i] and smoother.purpose is not Purpose.SCREEN:
                self._singular[bandwidth] = scores[i]
