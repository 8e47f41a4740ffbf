"""The arrays of the results as pandas objects, labelled by the user's rows and terms."""

from typing import Any

import numpy as np

from gwrkit._optional import require
from gwrkit._typing import Array
from gwrkit.inference._fitted import Fitted

_BY_ROW = (
    "fitted",
    "residuals",
    "std_residuals",
    "leverage",
    "cooks_distance",
    "local_r2",
    "local_deviance_explained",
    "local_sigma",
    "robust_weights",
)
_BY_ROW_AND_TERM = ("params", "standardized_params", "std_errors", "t_values", "p_values")
#: What each array's axes stand for.
AXES = {
    **dict.fromkeys((*_BY_ROW_AND_TERM, "significant"), ("rows", "terms")),
    **dict.fromkeys(_BY_ROW, ("rows",)),
    "conf_int": ("rows", "terms", "ends"),
    "enp_by_term": ("terms",),
    "critical_t": ("terms",),
    "bandwidth_interval": ("terms", "ends"),
}


def labelled(fitted: Fitted, name: str, values: Array) -> Any:
    """Return a Series for one axis, and else a DataFrame."""
    pandas = require("pandas", "pandas")
    known = {
        "rows": fitted.labels.pandas_index(),
        "terms": pandas.Index(fitted.problem.names, name="term"),
        "ends": pandas.Index(["lower", "upper"], name="end"),
    }
    # A model with one bandwidth has one interval, which is not by term.
    index, *others = (known[axis] for axis in AXES[name][-values.ndim :])
    if not others:
        return pandas.Series(np.array(values), index, name=name)
    columns = others[0] if len(others) == 1 else pandas.MultiIndex.from_product(others)
    return pandas.DataFrame(np.array(values).reshape(len(values), -1), index, columns)
