"""What the simulations return."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from gwrkit._support.optional import require
from gwrkit._support.typing import Array


def bunch(
    features: dict[str, Array], places: Array, y: Array, as_frame: bool, **rest: Any
) -> Bunch:
    """Put the features and the coordinates into one table."""
    columns = features | {"u": places[:, 0], "v": places[:, 1]}
    X: Any = np.column_stack(list(columns.values()))
    if as_frame:
        pandas = require("pandas", "pandas")
        X, y = pandas.DataFrame(columns), pandas.Series(y, name="y")
    return Bunch(X=X, y=y, feature_names=list(features), coords=["u", "v"], **rest)
