"""Simulated data with known coefficients.

Each function returns a ``Bunch`` with ``X`` (the features, then the coordinates ``u`` and ``v``),
``y``, and ``coef``, the true coefficients as (rows, terms). With ``as_frame=True``, ``X`` and ``y``
are pandas objects.
"""

from gwrkit.datasets._river_city import make_river_city
from gwrkit.datasets._surfaces import make_flexible_scenario, make_multiscale, make_psdm_grid

__all__ = ["make_flexible_scenario", "make_multiscale", "make_psdm_grid", "make_river_city"]
