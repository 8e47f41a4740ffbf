"""Figures, in the style of scikit-learn's displays. They need the ``plot`` extra.

Each display is made by a ``from_...`` class method, keeps its data, and can be drawn again with
``plot(ax=...)``. Its ``ax_`` is one axes or an array of them, and its ``figure_`` the figure.
"""

from gwrkit.plotting._comparisons import CoefficientScatterDisplay, ResidualDensityDisplay
from gwrkit.plotting._curves import CurveDisplay
from gwrkit.plotting._diagnostics import (
    ConditionNumberDisplay,
    EffectDisplay,
    LocalNoiseDisplay,
    LocalR2Display,
    RelativeRiskDisplay,
    ResidualDisplay,
    RobustWeightsDisplay,
)
from gwrkit.plotting._difference import DifferenceDisplay
from gwrkit.plotting._estimates import EstimateDisplay
from gwrkit.plotting._kernel_weights import KernelWeightsDisplay
from gwrkit.plotting._local_summaries import LocalPCADisplay, LocalStatisticsDisplay
from gwrkit.plotting._maps import CoefficientDisplay, IntervalWidthDisplay
from gwrkit.plotting._network import NetworkDisplay
from gwrkit.plotting._searches import BackfitTraceDisplay, BandwidthProfileDisplay
from gwrkit.plotting._stepwise import StepwiseDisplay
from gwrkit.plotting._study import StudyDisplay
from gwrkit.plotting._surface import SurfaceDisplay
from gwrkit.plotting._timeline import TimelineDisplay
from gwrkit.plotting._valuation import ContributionDisplay

__all__ = [
    "BackfitTraceDisplay",
    "BandwidthProfileDisplay",
    "CoefficientDisplay",
    "CoefficientScatterDisplay",
    "ConditionNumberDisplay",
    "ContributionDisplay",
    "CurveDisplay",
    "DifferenceDisplay",
    "EffectDisplay",
    "EstimateDisplay",
    "IntervalWidthDisplay",
    "KernelWeightsDisplay",
    "LocalNoiseDisplay",
    "LocalPCADisplay",
    "LocalR2Display",
    "LocalStatisticsDisplay",
    "NetworkDisplay",
    "RelativeRiskDisplay",
    "ResidualDensityDisplay",
    "ResidualDisplay",
    "RobustWeightsDisplay",
    "StepwiseDisplay",
    "StudyDisplay",
    "SurfaceDisplay",
    "TimelineDisplay",
]
