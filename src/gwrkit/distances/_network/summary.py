"""The report of a road network."""

import numpy as np

from gwrkit._support.optional import require
from gwrkit._tables.table import Table
from gwrkit.distances._network.lines import Lines
from gwrkit.distances._network.parts import Parts


class NetworkSummary(Table):
    """What a road network consists of. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    length : float
        Of all the roads, in metres. Without a CRS it is in the unit of the coordinates.
    n_components : int
        The parts that are not connected to each other in either direction.
    dropped_share : float
        The share of the length that is outside the main network, and that no place joins.
    one_way_share : float
        The share of the length that is open in one direction only.
    left_out : dict of str to int
        The ways that `RoadNetwork.from_osm` did not use, counted by the reason.
    """

    def __init__(
        self, lines: Lines, parts: Parts, left_out: dict[str, int], notes: list[str]
    ) -> None:
        metres = 1.0
        if lines.planar_crs is not None:
            metres = (
                require("pyproj", "geo").CRS(lines.planar_crs).axis_info[0].unit_conversion_factor
            )
        lengths = lines.lengths.min(axis=1) * metres
        self.length, self.n_components = float(lengths.sum()), parts.count
        self.dropped_share, self.left_out = parts.dropped, dict(left_out)
        self.one_way_share = float(
            lines.drawn @ np.isinf(lines.lengths).any(axis=1) / lines.drawn.sum()
        )
        facts = {
            "Lines between junctions": f"{len(lengths):,}",
            "Length": f"{self.length / 1000:,.3f} km"
            if lines.planar_crs
            else f"{self.length:,.6g}",
            "Connected components": f"{self.n_components:,}",
            "Share of the length dropped": f"{self.dropped_share:.1%}",
            "Share of the length that is one-way": f"{self.one_way_share:.1%}",
        }
        if lines.times is not None and (hours := lines.times.min(axis=1).sum() / 3600):
            facts["Mean speed"] = f"{self.length / 1000 / hours:.1f} km/h"
        facts |= {f"Ways left out: {reason}": f"{count:,}" for reason, count in left_out.items()}
        if lines.planar_crs != lines.crs:
            notes = [*notes, "The lines were projected, so that lengths are those on the ground."]
        super().__init__(
            {"measure": list(facts), "value": list(facts.values())}, "Road network", notes
        )
