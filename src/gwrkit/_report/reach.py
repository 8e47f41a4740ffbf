"""How far each term's kernel reaches, in kilometres and in days where the units are known."""

import numpy as np

from gwrkit._report.sites import distance_unit
from gwrkit._tables.table import Table
from gwrkit.core.search import typical_radius
from gwrkit.distances import SpaceTime
from gwrkit.inference._fitted import Fitted

#: The kilometres in the units that a CRS is likely to have.
_KILOMETRES = {"metre": 1e-3, "kilometre": 1.0, "foot": 0.3048e-3, "US survey foot": 1.2 / 3937}


def reach_table(fitted: Fitted) -> Table:
    """Return what `Results.reach` does."""
    space, units, time = [], [], []
    with fitted.running():
        radii = {b.terms: typical_radius(fitted.working.problem, b) for b in fitted.solution.blocks}
    for block in fitted.solution.term_blocks:
        radius = radii[block.terms]
        unit = "" if block.is_global else distance_unit(fitted, block.distance)
        scale = block.distance.scale if isinstance(block.distance, SpaceTime) else 0.0
        space.append(radius * _KILOMETRES.get(unit, 1.0))
        units.append("km" if unit in _KILOMETRES else unit)
        time.append(radius / scale if scale and not block.is_global else np.inf)
    columns = {"term": fitted.problem.names, "space": space, "space_unit": units}
    if fitted.is_timed:
        dated = fitted.last_kind in ("dates", "durations")
        unit = "days" if dated else f"units of {fitted.coord_names[-1]}"
        columns |= {"time": time, "time_unit": [unit] * len(time)}
    return Table(columns, "Reach of the kernels")


def describe_reach(fitted: Fitted) -> list[str]:
    """Return each term's reach in space and time in words, or nothing for a global term."""
    table = reach_table(fitted)
    names = ("space", "space_unit", "time", "time_unit")

    def in_words(space: float, space_unit: str, time: float, time_unit: str) -> str:
        in_time = f"{_rounded(time)} {time_unit}" if np.isfinite(time) else "all times"
        return f"{_rounded(space)} {space_unit}, {in_time}" if np.isfinite(space) else ""

    return list(map(in_words, *(table[name] for name in names)))


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"
