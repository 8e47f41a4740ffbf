"""A formula turns the user's table into one of features, which is then read like any other.

`scanning` cuts the text into factors, `syntax` reads the code of each, and `parsing` lets formulaic
expand them into terms. An `Expression` is a factor with what it learnt from the fitted rows: its
`inputs` and its `statistics`. `coding` turns the terms into features, and `Formula` holds it all.
"""

from gwrkit._input.formula.fitted import Formula
from gwrkit._input.formula.logarithm import Logarithm, logarithm_in
from gwrkit._input.formula.response import fitted_response, response_of, response_values
from gwrkit._input.formula.table import FormulaColumns

__all__ = [
    "Formula",
    "FormulaColumns",
    "Logarithm",
    "fitted_response",
    "logarithm_in",
    "response_of",
    "response_values",
]
