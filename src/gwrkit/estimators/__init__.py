"""The estimators. Import them from ``gwrkit``."""

from gwrkit.estimators._classifier import GWRClassifier
from gwrkit.estimators._gwr import GWR
from gwrkit.estimators._mixed import MixedGWR
from gwrkit.estimators._multiscale import PSDMGWR, FlexibleBandwidthGWR

__all__ = ["GWR", "PSDMGWR", "FlexibleBandwidthGWR", "GWRClassifier", "MixedGWR"]
