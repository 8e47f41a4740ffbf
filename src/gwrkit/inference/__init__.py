"""What follows from a fit: standard errors, diagnostics, reports and the stored form.

A fitted model's ``results_`` is a `Results`, and its methods return the other classes here.
"""

from gwrkit._table import Table
from gwrkit.core.fitting import BackfitHistory
from gwrkit.inference._collinearity import LocalCollinearity
from gwrkit.inference._moran import MoranTest
from gwrkit.inference._results import Results
from gwrkit.inference._summary import Summary

__all__ = ["BackfitHistory", "LocalCollinearity", "MoranTest", "Results", "Summary", "Table"]
