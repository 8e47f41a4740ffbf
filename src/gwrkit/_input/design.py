"""The check of the design, made before any search."""

from collections.abc import Sequence

import numpy as np

from gwrkit._support.messages import counted, quoted
from gwrkit._support.typing import Array

#: A column that varies by less than this share of its size varies only by rounding.
_CONSTANT = 1e-14
#: An eigenvalue of the features' correlations below this is zero. Searches use the same limit.
_COLLINEAR = 1e-9
#: A column is named as collinear if it has more than this part in such an eigenvector.
_INVOLVED = 1e-4


def check_design(X: Array, names: Sequence[str], intercept: bool, left_out: int) -> None:
    """Raise if not even a global regression could be fitted, with some rows ``left_out``."""
    (n, p), weighted = X.shape, " with a weight above 0" * (left_out > 0)
    if n <= p:
        raise ValueError(
            f"X has {counted(n, 'row')}{weighted} (n_samples={n}) for {counted(p, 'term')}. A fit "
            "needs more rows than terms: add rows or drop features."
        )
    features, names = X[:, intercept:], names[intercept:]
    size = np.abs(features).max(axis=0)
    flat = np.ptp(features, axis=0) <= _CONSTANT * size if intercept else size == 0
    if flat.any():
        raise ValueError(
            f"Constant in every row{weighted}: {quoted(np.array(names)[flat])}. Such a column "
            f"{'repeats the intercept' if intercept else 'is zero and has no effect'}, so drop it."
        )
    involved = collinear_columns((features - features.mean(axis=0) * intercept) / size)
    if involved.any():
        raise ValueError(
            f"The columns {quoted(np.array(names)[involved])} are collinear"
            f"{', given the intercept' * intercept}: one of them is a combination of the others. "
            "Drop a repeated column, or one of a full set of one-hot columns."
        )


def collinear_columns(X: Array) -> Array:
    """Whether each column, none of which is zero, has a part in a combination that is."""
    scaled = X / np.linalg.norm(X, axis=0)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    return np.asarray((np.abs(vectors[:, values < _COLLINEAR]) > _INVOLVED).any(axis=1))
