"""Reading a networkx graph with the attributes that OSMnx gives it.

A graph that was read from GraphML has text in place of its numbers and geometries.
"""

from typing import Any

import numpy as np

from gwrkit._support.messages import counted
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._network.crs import as_wkt
from gwrkit.distances._network.line_input import projected, read_speeds, refuse
from gwrkit.distances._network.lines import (
    Lines,
    by_direction,
    drawn_lengths,
    junction_rounding,
    merged,
)


def read_graph(graph: Any, speed: Any, speed_unit: str) -> Lines:
    """Return the edges of a graph, which meet at its nodes."""
    shapely, edges = require("shapely", "network"), _Edges(graph)
    shapes, crs = edges.shapes(), as_wkt(graph.graph.get("crs"))
    vertices, planar_crs, metres = projected(shapely.get_coordinates(shapes), crs)
    counts = shapely.get_num_coordinates(shapes)
    given = edges.numbers("length")
    refuse(given < 0, "has a negative length", "Correct those lengths.")
    lengths = np.where(np.isnan(given), drawn_lengths(vertices, counts), given / metres)

    times = None
    if speed is None and edges.have("travel_time"):
        times = edges.numbers("travel_time")
        refuse(~(times >= 0), "has a negative or missing travel_time", "Give every edge one.")
    elif speed is not None or edges.have("speed_kph"):
        values = edges.values(speed or "speed_kph") if isinstance(speed, str | None) else speed
        unit = "km/h" if speed is None else speed_unit
        times = lengths * metres / read_speeds(values, unit, len(counts))
    closed = np.tile([False, graph.is_directed()], (len(counts), 1))
    costs = by_direction(lengths, closed), None if times is None else by_direction(times, closed)
    rounding = junction_rounding(vertices, metres)
    return merged(Lines(vertices, counts, edges.ends, *costs, crs, planar_crs, rounding))


class _Edges:
    """The attributes of a graph's edges, by column."""

    def __init__(self, graph: Any) -> None:
        nodes = list(graph.nodes(data=True))
        places = [[_number(data.get(axis)) for axis in "xy"] for _, data in nodes]
        placed = [all(isinstance(value, float) for value in place) for place in places]
        if not all(placed):
            first = nodes[placed.index(False)][0]
            raise ValueError(
                f"{counted(placed.count(False), 'node')} (such as {first!r}) lack the "
                "attributes 'x' and 'y'. Give every node its coordinates."
            )
        self._edges = list(graph.edges(data=True))
        if not self._edges:
            raise ValueError("The graph has no edges.")
        number = {node: i for i, (node, _) in enumerate(nodes)}
        self.ends = np.array([(number[u], number[v]) for u, v, _ in self._edges])
        self._tips = np.array(places)[self.ends]

    def have(self, name: str) -> bool:
        return any(data.get(name) is not None for *_, data in self._edges)

    def values(self, name: str) -> list[Any]:
        """Return an attribute, as numbers wherever it can be read as one."""
        return [_number(data.get(name)) for *_, data in self._edges]

    def numbers(self, name: str) -> Array:
        """Return an attribute that must be a number, with NaN where it is missing."""
        values = self.values(name)
        unread = np.array([not isinstance(value, float | None) for value in values])
        refuse(unread, f"has a {name} that is not a number", "Convert those values.", values)
        return np.array(values, dtype=float)

    def shapes(self) -> Array:
        """Return each edge's course from its first node to its second."""
        shapely = require("shapely", "network")
        given = np.fromiter((data.get("geometry") for *_, data in self._edges), dtype=object)
        drawn, text = given.copy(), np.array([isinstance(shape, str) for shape in given])
        drawn[text] = shapely.from_wkt(given[text], on_invalid="ignore")
        curved = shapely.is_geometry(drawn)
        remedy = "Give it a LineString, or its well-known text."
        refuse(text & ~curved & (given != ""), "has a geometry that cannot be read", remedy, given)
        shapes = np.where(curved, drawn, shapely.linestrings(self._tips))
        starts = shapely.get_coordinates(shapely.get_point(shapes, 0))
        if len(starts) < len(shapes):
            refuse(shapely.get_num_points(shapes) < 2, "has a geometry that is no line", remedy)
        gaps = np.linalg.norm(starts[:, None] - self._tips, axis=2)
        return np.where(gaps[:, 0] > gaps[:, 1], shapely.reverse(shapes), shapes)


def _number(value: Any) -> Any:
    """Return a value as a float if it is one in any form, and else as it is."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return value
