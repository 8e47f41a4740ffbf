"""What a fitted model's ``results_`` holds and returns."""

from gwrkit._table import Table
from gwrkit.core.history import BackfitHistory
from gwrkit.inference._collinearity import LocalCollinearity
from gwrkit.inference._moran import MoranTest
from gwrkit.inference._results import Results
from gwrkit.inference._summary import Summary

__all__ = ["BackfitHistory", "LocalCollinearity", "MoranTest", "Results", "Summary", "Table"]
