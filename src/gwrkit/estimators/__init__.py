"""The estimators: parameters in, a fitted model out. Import them from ``gwrkit``.

Each one only turns its parameters into blocks, and names the search for them. `BaseGWR` has the
steps that they share.
"""

from gwrkit.estimators._classifier import GWRClassifier
from gwrkit.estimators._gwr import GWR
from gwrkit.estimators._mixed import MixedGWR
from gwrkit.estimators._multiscale import PSDMGWR, FlexibleBandwidthGWR

__all__ = ["GWR", "PSDMGWR", "FlexibleBandwidthGWR", "GWRClassifier", "MixedGWR"]
