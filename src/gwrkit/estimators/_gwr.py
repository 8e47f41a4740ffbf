"""Standard geographically weighted regression."""

from gwrkit.core.fitting import Block, Problem
from gwrkit.core.search import fit_one_block
from gwrkit.estimators._base import BaseGWR
from gwrkit.estimators._outcome import Solved


class GWR(BaseGWR):
    """Geographically weighted regression: every term varies, at one bandwidth.

    Parameters
    ----------
    coords : list of str or int, optional
        The names or positions of the coordinate columns of ``X``. The default is a
        GeoDataFrame's geometry, or else the last two columns.
    kernel : str or Kernel, default="bisquare"
        Also ``"gaussian"``, ``"exponential"``, ``"tricube"``, ``"boxcar"`` and
        ``"truncated_gaussian"``.
    adaptive : bool, default=True
        Whether the bandwidth is a count of neighbours, the place itself included, or a distance.
    bandwidth : float, str or BandwidthSelector, default="aicc"
        A number, or how to search: ``"aicc"``, ``"aic"``, ``"bic"``, ``"cv"``, ``"gcv"`` or a
        selector. An adaptive bandwidth up to 1.0 is a share of the rows; fractions of a neighbour
        are truncated.
    pooling : float or "auto", default=0
        How strongly each local fit leans on the wider fits around it, counted in rows. A pooled
        fit is never singular, and predicts more steadily. ``"auto"`` chooses the strength by
        leave-one-out error, and the bandwidth too if that is left at ``"aicc"``.
    distance : str or Distance, default="euclidean"
        Also ``"manhattan"``, ``"great_circle"`` and ``"global"``. For a geometry in a geographic
        CRS, ``"euclidean"`` stands for the great circle; pass ``Euclidean()`` to insist.
    family : str or Family, default="gaussian"
        Also ``"poisson"`` and ``"binomial"``, and for counts that vary more than Poisson's,
        ``"quasipoisson"`` and ``"negative_binomial"``.
    offset, exposure : str or int, optional
        A column of ``X`` that is added to the linear predictor, as it is or as its log.
    categorical : list of str or int, or dict, optional
        Features to code as categories, beside those of a category dtype. Each level but the first
        gets a term, such as ``wall[brick]``. A dict gives each feature's reference level instead.
    robust : bool, default=False
        Take the weight away from gross errors in y, in the search too. Only for the Gaussian
        family. ``results_.robust_weights`` shows which rows lost it.
    cov_type : {"classical", "robust"}, default="classical"
        ``"robust"`` gives standard errors that hold when the noise differs from row to row, and
        the tests and intervals that follow from them. The estimates are the same.
    fit_intercept : bool, default=True
    algorithm : {"auto", "exact", "approximate"}, default="auto"
        ``"auto"`` is exact up to 5,000 rows (3,000 for the multiscale estimators).
    accuracy : float, default=1.0
        Of the approximate algorithm. Twice the accuracy takes about twice the time.
    n_jobs : int, optional
        The number of threads, or of workers of the joblib backend in force.
    verbose : int, default=0
        1 shows progress bars.
    random_state : int or RandomState, optional
        Seeds approximate multiscale inference. None means 0, so that fits repeat.

    Attributes
    ----------
    coef_ : ndarray of shape (n, features)
    intercept_ : ndarray of shape (n,)
    term_names_ : list of str
    bandwidth_, pooling_, distance_, kernel_
        As fitted. A global model's bandwidth is infinite.
    bandwidth_profile_ : BandwidthProfile or None
        The bandwidths that the search scored.
    distance_margin_ : float
        By how much the chosen distance beat the runner-up; NaN if there was no choice.
    distance_scores_ : Table or None
        Each candidate distance, with its best bandwidth and score.
    algorithm_ : {"exact", "approximate"}
    n_iter_, n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from gwrkit.datasets import make_flexible_scenario
    >>> data = make_flexible_scenario(1, random_state=0)
    >>> model = GWR(fit_intercept=False).fit(data.X, data.y)
    >>> model.coef_.shape
    (625, 2)
    >>> model.results_.aicc < model.results_.global_results.aicc
    True
    """

    def _solve(self, problem: Problem, blocks: list[Block]) -> Solved:
        solution, choice = fit_one_block(problem, blocks[0])
        return Solved(solution, [choice], {})
