"""Local summaries of a table that has no response, on the same sums as the regressions."""

from gwrkit._exploring.pca import LocalPCA
from gwrkit._exploring.statistics import LocalStatistics

__all__ = ["LocalPCA", "LocalStatistics"]
