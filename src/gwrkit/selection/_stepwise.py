"""Forward selection of features, as in Lu et al. (2014)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from gwrkit._input import check_number
from gwrkit._messages import quiet
from gwrkit._runtime import Cache, memory_budget, part_key, progress, running
from gwrkit._table import Table
from gwrkit._typing import Array
from gwrkit.bandwidth._criteria import LABELS, check_criterion
from gwrkit.core.fitting import Block, DirectModel, Problem, cross_products, packed_size
from gwrkit.core.search import LeastSquares, Scorer, choose_direct, criterion_of
from gwrkit.core.sums import Smoother, all_sums, halves
from gwrkit.estimators import GWR
from gwrkit.estimators._base import BaseGWR
from gwrkit.inference._fitted import Fitted

#: The bandwidths whose sums must fit in the cache for all models to share them: one search's.
_SHARED_BANDWIDTHS = 48
#: The local fits, over all bandwidths, that are solved at once in the processor's cache.
_FITS_AT_ONCE = 8192


class _Model(NamedTuple):
    """A model that was tried."""

    features: tuple[str, ...]
    bandwidth: float | list[float]
    score: float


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

    def __init__(self, steps: list[list[_Model]], criterion: str) -> None:
        tried = [model for step in steps for model in step]
        self.criterion = criterion
        self.models = [model.features for model in tried]
        self.bandwidths = [model.bandwidth for model in tried]
        self.scores = np.array([model.score for model in tried])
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
        _, problem, blocks = estimator._prepare(X, y)
        criterion = criterion_of(blocks[0]) if criterion is None else check_criterion(criterion)
        trials = _Trials(estimator, problem, blocks, criterion)
        remaining = list(range(problem.intercept, len(problem.names)))
        if not remaining:
            raise ValueError("X has no features to select from.")
        chosen: list[int] = []
        steps = []
        for _ in progress(range(len(remaining[:max_features])), "Steps", delay=0):
            models = {j: trials.run([*chosen, j]) for j in remaining}
            ranked = sorted(remaining, key=lambda j: models[j].score)[::-1]
            steps.append([models[j] for j in ranked])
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
        self.estimator, self.problem = estimator, problem
        self.blocks, self.criterion = blocks, criterion
        self.failure: ValueError | None = None
        plain = isinstance(estimator, GWR) and problem.gaussian and not blocks[0].is_global
        size = 8 * problem.n * packed_size(len(problem.names) + 1) * _SHARED_BANDWIDTHS
        small = size < memory_budget() / 2
        shares = (
            plain and small and criterion == criterion_of(blocks[0]) and not blocks[0].is_pooled
        )
        self.moments = _Moments(problem) if shares else None

    def run(self, features: list[int]) -> _Model:
        """Search and score the model with some features."""
        names = tuple(self.problem.names[j] for j in features)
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
            return _Model(names, choice.block.width, choice.score)
        try:
            with quiet():
                solved = self.estimator._solve(
                    problem, [b for b in blocks if b.terms] or blocks[:1]
                )
                score = Fitted(problem, solved.solution).criterion(self.criterion)
        except ValueError as error:
            self.failure = error
            return _Model(names, np.nan, np.inf)
        widths = [choice.block.width for choice in solved.choices]
        return _Model(names, widths if len(self.blocks) > 1 else widths[0], score)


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
            tally = LeastSquares(columns, self._problem.response, smoother.peak)
            sums = self._sums(smoother, bandwidths)
            parts = halves(slice(0, self._problem.n), _FITS_AT_ONCE // len(bandwidths))
            return np.sum(
                [tally(rows, np.stack([s[wanted, rows] for s in sums], axis=1)) for rows in parts],
                axis=0,
            )

        return score

    def _sums(self, smoother: Smoother, bandwidths: Array) -> list[Array]:
        # The models differ in their terms, which only decide where a grid is refined.
        weighting = smoother.places.key, part_key(smoother.kernel), smoother.adaptive
        keys = [(weighting, smoother.purpose, bandwidth) for bandwidth in bandwidths.tolist()]
        sums = [self._cache.get(key) for key in keys]
        missing = [i for i, known in enumerate(sums) if known is None]
        if missing:
            fresh = all_sums(smoother, bandwidths[missing], self._products)
            for position, i in enumerate(missing):
                sums[i] = fresh[:, position].copy()
                self._cache.put(keys[i], sums[i], sums[i].nbytes)
        return sums
