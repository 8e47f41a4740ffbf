"""Forward selection of features, as in Lu et al. (2014)."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from gwrkit._cache import Cache
from gwrkit._messages import quiet
from gwrkit._runtime import memory_budget, progress, running
from gwrkit._table import Table
from gwrkit._typing import Array
from gwrkit.bandwidth._criteria import LABELS, check_criterion
from gwrkit.core.direct import DirectModel
from gwrkit.core.ordering import halves
from gwrkit.core.problem import Block, Problem
from gwrkit.core.scan import all_sums
from gwrkit.core.scoring import LeastSquares, Scorer
from gwrkit.core.search import criterion_of
from gwrkit.core.smoother import Smoother
from gwrkit.core.solution import choose_direct
from gwrkit.core.solve import cross_products, packed_size
from gwrkit.estimators import GWR
from gwrkit.estimators._base import BaseGWR
from gwrkit.estimators._checks import check_number
from gwrkit.inference import Results
from gwrkit.inference._fitted import Fitted


class StepwiseResult(Table):
    """Every model that `forward_stepwise` tried, a row each.

    Within a step the models run from worst to best, so the last of each step was kept.

    Attributes
    ----------
    order : list of str
        The features, in the order in which they entered.
    models : list of tuple of str
        The features of each model.
    scores : ndarray
        Each model's criterion; infinite if it could not be fitted.
    bandwidths : list
        Each model's bandwidth, or its bandwidths by term.
    best_features : list of str
        Those of the model with the lowest criterion.
    criterion : str
    """

    def __init__(
        self, steps: list[list[tuple[tuple[str, ...], Any, float]]], criterion: str
    ) -> None:
        tried = [model for step in steps for model in step]
        self.criterion = criterion
        self.models = [features for features, _, _ in tried]
        self.bandwidths = [bandwidth for _, bandwidth, _ in tried]
        self.scores = np.array([score for _, _, score in tried])
        self.order = list(self.models[-1])
        self.best_features = list(self.models[int(np.argmin(self.scores))])
        columns = {
            "model": np.arange(1, len(tried) + 1),
            "step": [len(features) for features in self.models],
            "added": [features[-1] for features in self.models],
            "bandwidth": self.bandwidths,
            criterion: self.scores,
            "kept": [model is step[-1] for step in steps for model in step],
            "features": self.models,
        }
        super().__init__(columns, f"Forward selection by {LABELS[criterion]}")


def forward_stepwise(
    estimator: BaseGWR,
    X: Any,
    y: Any,
    *,
    criterion: str | None = None,
    max_features: int | None = None,
) -> StepwiseResult:
    """Add the feature that most lowers the criterion, again and again, until all are in.

    Parameters
    ----------
    estimator : GWR, MixedGWR, FlexibleBandwidthGWR or PSDMGWR
        Its settings serve every model, and a searched bandwidth is searched for each. Use
        ``GWR(distance="global")`` for ordinary regression. It is left unchanged.
    X, y
        As for ``fit``. Every feature of ``X`` is a candidate.
    criterion : str, optional
        The default is that of the bandwidth search, or else ``"aicc"``.
    max_features : int, optional
        Stop after this many steps.

    Examples
    --------
    >>> from gwrkit import GWR
    >>> from gwrkit.datasets import make_multiscale
    >>> data = make_multiscale(300, random_state=0)
    >>> steps = forward_stepwise(GWR(), data.X, data.y)
    >>> len(steps), steps.order[0]
    (10, 'x0')
    """
    if not isinstance(estimator, BaseGWR):
        raise ValueError(
            f"forward_stepwise takes one of gwrkit's four estimators, not {estimator!r}. For "
            "ordinary regression use GWR(distance='global'), and for labels family='binomial'."
        )
    if max_features is not None:
        check_number("max_features", max_features, 1, whole=True)
    estimator = clone(estimator)
    with running(estimator.n_jobs, estimator.verbose):
        problem, blocks, _, _ = estimator._prepare(X, y)
        criterion = criterion_of(blocks[0]) if criterion is None else check_criterion(criterion)
        trials = _Trials(estimator, problem, blocks, criterion)
        remaining = list(range(problem.intercept, len(problem.names)))
        if not remaining:
            raise ValueError("X has no features to select from.")
        chosen: list[int] = []
        steps = []
        for _ in progress(range(len(remaining[:max_features])), "Steps", delay=0):
            outcomes = {j: trials.run([*chosen, j]) for j in remaining}
            ranked = sorted(remaining, key=lambda j: outcomes[j][1])[::-1]
            steps.append(
                [(tuple(problem.names[k] for k in (*chosen, j)), *outcomes[j]) for j in ranked]
            )
            chosen.append(ranked[-1])
            remaining.remove(ranked[-1])
    result = StepwiseResult(steps, criterion)
    if trials.failure and np.isinf(result.scores).all():
        raise trials.failure
    return result


class _Trials:
    """Fits the estimator to some of the features. All fits share their neighbours."""

    def __init__(
        self, estimator: BaseGWR, problem: Problem, blocks: list[Block], criterion: str
    ) -> None:
        self.estimator, self.problem, self.blocks, self.criterion = (
            estimator,
            problem,
            blocks,
            criterion,
        )
        self.failure: ValueError | None = None
        plain = isinstance(estimator, GWR) and problem.gaussian and not blocks[0].is_global
        small = 8 * problem.n * packed_size(len(problem.names) + 1) * 48 < memory_budget() / 2
        shares = plain and small and criterion == criterion_of(blocks[0])
        self.moments = _Moments(problem) if shares else None

    def run(self, features: list[int]) -> tuple[Any, float]:
        """Return the bandwidth and the criterion of a model."""
        terms = sorted([0] * self.problem.intercept + features)
        problem = self.problem.with_terms(terms)
        blocks = [
            replace(block, terms=tuple(terms.index(j) for j in block.terms if j in terms))
            for block in self.blocks
        ]
        if self.moments is not None:
            choice = choose_direct(
                DirectModel(problem, blocks[0].terms), blocks[0], self.moments.scorer(terms)
            )
            return choice.block.width, choice.score
        try:
            with quiet():
                solved = self.estimator._solve(
                    problem, [b for b in blocks if b.terms] or blocks[:1]
                )
                score = getattr(Results(Fitted(problem, solved.solution)), self.criterion)
        except ValueError as error:
            self.failure = error
            return np.nan, np.inf
        widths = [choice.block.width for choice in solved.choices]
        return widths if len(self.blocks) > 1 else widths[0], score


class _Moments:
    """The kernel sums of the full model, of which those of every smaller model are a part."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._design = DirectModel(problem, range(len(problem.names))).X
        self._products = cross_products(self._design, problem.response)
        self._cache = Cache(memory_budget() / 2)

    def scorer(self, terms: list[int]) -> Scorer:
        """Return the scorer of the model with the given terms."""
        first_response = packed_size(self._design.shape[1])
        wanted = [packed_size(i) + j for i in terms for j in terms if j <= i]
        wanted += [first_response + j for j in terms]
        columns = np.ascontiguousarray(self._design[:, terms].T)

        def score(smoother: Smoother, bandwidths: Array) -> Array:
            judge = LeastSquares(columns, self._problem.response, smoother.peak)
            sums = self._sums(smoother, bandwidths)
            parts = halves(slice(0, self._problem.n), 8192 // len(bandwidths))
            return np.sum(
                [judge(rows, np.stack([s[wanted, rows] for s in sums], axis=1)) for rows in parts],
                axis=0,
            )

        return score

    def _sums(self, smoother: Smoother, bandwidths: Array) -> list[Array]:
        keys = [
            (id(smoother.places), smoother.rough, bandwidth) for bandwidth in bandwidths.tolist()
        ]
        sums = [self._cache.get(key) for key in keys]
        missing = [i for i, known in enumerate(sums) if known is None]
        if missing:
            fresh = all_sums(smoother, bandwidths[missing], self._products)
            for position, i in enumerate(missing):
                sums[i] = fresh[:, position].copy()
                self._cache.put(keys[i], sums[i], sums[i].nbytes)
        return sums
