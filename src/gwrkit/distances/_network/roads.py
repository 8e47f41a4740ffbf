"""The public road network."""

from dataclasses import asdict
from functools import cached_property
from numbers import Real
from typing import Any

from gwrkit._support.messages import counted
from gwrkit.distances._network.graph_input import read_graph
from gwrkit.distances._network.line_input import (
    join_lines,
    read_directions,
    read_shapes,
    read_speeds,
)
from gwrkit.distances._network.lines import Lines
from gwrkit.distances._network.osm_input import read_ways
from gwrkit.distances._network.parts import Parts
from gwrkit.distances._network.paths import Paths
from gwrkit.distances._network.snapping import Snapper
from gwrkit.distances._network.summary import NetworkSummary


class RoadNetwork:
    """An immutable network of roads.

    Make one with `from_osm`, `from_lines` or `from_networkx`. Copies and clones are the network
    itself, so every model that uses it shares its cache of shortest paths. A stored network holds
    the lines, and not the cache.

    Examples
    --------
    >>> from shapely import LineString
    >>> roads = [LineString([(0, 0), (300, 0)]), LineString([(300, 0), (300, 400)])]
    >>> RoadNetwork.from_lines(roads, speed=36)
    <RoadNetwork of 2 lines, with speeds>
    """

    def __init__(self, lines: Lines, cache_size: float) -> None:
        if not isinstance(lines, Lines):
            raise TypeError(
                "Make a network with RoadNetwork.from_osm, .from_lines or .from_networkx."
            )
        if not (isinstance(cache_size, Real) and cache_size >= 0):
            raise ValueError(f"cache_size must be a number of megabytes, not {cache_size!r}.")
        self._lines: Lines = lines
        self._cache_size: float = cache_size
        self._by_cost: dict[bool, Paths] = {}
        self._left_out: dict[str, int] = {}
        self._notes: list[str] = []

    @classmethod
    def from_osm(
        cls,
        ways: Any,
        mode: str = "drive",
        *,
        speeds: Any = None,
        tolerance: float | None = None,
        crs: Any = None,
        cache_size: float = 400,
    ) -> "RoadNetwork":
        """Build a network from the ways of OpenStreetMap, as they were downloaded.

        It reads the tags for the class, direction, speed limit and access of each way. No place
        joins a tunnel, a bridge or a motorway. `summary` says what was left out or assumed. An
        edge that OSMnx merged from several ways is open only if all its parts are.

        Parameters
        ----------
        ways : GeoDataFrame
            As pyrosm, OSMnx or ``geopandas.read_file`` gives them, the last with ``layer="lines"``
            for an extract. Nothing is downloaded.
        mode : {"drive", "walk", "bike"}, default="drive"
            How people travel, which decides the ways that they may use, and their speeds.
        speeds : float or dict, optional
            The km/h on all classes of road, or on some by name, in place of the usual ones. A
            class that is named is open to the mode. For driving, a tagged limit still comes first.
        tolerance, crs, cache_size : optional
            As in `from_lines`.

        Returns
        -------
        RoadNetwork
            The network, for `NetworkDistance` or `TravelTime`.
        """
        lines, left_out, notes = read_ways(ways, mode, speeds, crs, tolerance)
        network = cls(lines, cache_size)
        network._left_out, network._notes = left_out, notes
        network._parts.report_dropped()
        return network

    @classmethod
    def from_lines(
        cls,
        lines: Any,
        speed: Any = None,
        speed_unit: str = "km/h",
        oneway: Any = None,
        *,
        join: str = "vertices",
        tolerance: float | None = None,
        crs: Any = None,
        cache_size: float = 400,
    ) -> "RoadNetwork":
        """Build a network from lines, which meet where they share a vertex.

        Lines that only cross do not meet, and nor do 3D lines at different heights. So a bridge
        does not join the road below it.

        Parameters
        ----------
        lines : sequence of LineString or MultiLineString, or GeoSeries
            The roads.
        speed : float or array, optional
            For all lines or for each. `TravelTime` needs it.
        speed_unit : {"km/h", "mph", "m/s"}, default="km/h"
            The unit of ``speed``.
        oneway : bool or array, optional
            True for a line that may be travelled only as it is drawn; -1 for only against that.
        join : {"vertices", "ends"}, default="vertices"
            With ``"ends"``, lines meet only at their end points.
        tolerance : float, optional
            Vertices within this many metres are one. The default is a millimetre, or a millionth
            of the network's extent if that is less.
        crs : str, int or pyproj.CRS, optional
            That of the lines, by default a GeoSeries' own. Without one, coordinates are taken
            as metres. If its lengths are not those on the ground, as in longitude and latitude or
            Web Mercator, the lines are projected, and lengths are then in metres.
        cache_size : float, default=400
            The megabytes of shortest paths to keep, for lengths and again for times.

        Returns
        -------
        RoadNetwork
            The network, for `NetworkDistance` or `TravelTime`.
        """
        shapes, crs = read_shapes(lines, crs)
        speeds = None if speed is None else read_speeds(speed, speed_unit, len(shapes))
        closed = read_directions(oneway, len(shapes))
        network = cls(join_lines(shapes, crs, speeds, closed, join, tolerance), cache_size)
        network._parts.report(only_ends=join.lower() == "ends")
        return network

    @classmethod
    def from_networkx(
        cls, graph: Any, speed: Any = None, speed_unit: str = "km/h", *, cache_size: float = 400
    ) -> "RoadNetwork":
        """Build a network from a networkx graph, as OSMnx makes them.

        Parameters
        ----------
        graph : Graph, DiGraph, MultiGraph or MultiDiGraph
            Nodes need ``x`` and ``y``. An edge's ``geometry`` and ``length`` (metres) are used if
            it has them, and so is the graph's ``crs``. The edges of a directed graph are one-way.
            Numbers and geometries may be text, as they are in GraphML.
        speed : str, float or array, optional
            The name of an edge attribute, or the speeds. The default is the attribute
            ``travel_time`` (seconds), or else ``speed_kph``, if the edges have it.
        speed_unit, cache_size : optional
            As in `from_lines`.

        Returns
        -------
        RoadNetwork
            The network, for `NetworkDistance` or `TravelTime`.
        """
        network = cls(read_graph(graph, speed, speed_unit), cache_size)
        network._parts.report_dropped()
        return network

    def summary(self) -> NetworkSummary:
        """Return the length, the components, the shares dropped and one-way, and what was left out.

        Returns
        -------
        NetworkSummary
            It prints as a table.
        """
        return NetworkSummary(self._lines, self._parts, self._left_out, self._notes)

    @property
    def lines(self) -> Any:
        """The lines between junctions, as shapely LineStrings in the network's `crs`."""
        return self._lines.shapes.copy()

    @property
    def crs(self) -> str | None:
        """The CRS in which the network is measured, as well-known text."""
        return self._lines.planar_crs

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self._lines)

    @cached_property
    def _snapper(self) -> Snapper:
        return Snapper(self._lines, self._parts)

    def _costs(self, timed: bool) -> Any:
        costs = self._lines.times if timed else self._lines.lengths
        if costs is None:
            raise ValueError(
                "TravelTime needs speeds, and this network has none. Pass speed=... when you "
                "build it, or use NetworkDistance."
            )
        return costs

    def _paths(self, timed: bool) -> Paths:
        if timed not in self._by_cost:
            paths = Paths(self._lines.ends, self._costs(timed), self._cache_size * 1e6)
            self._by_cost.setdefault(timed, paths)
        return self._by_cost[timed]

    def __repr__(self) -> str:
        speeds = "" if self._lines.times is None else ", with speeds"
        ways = sum(self._left_out.values())
        left_out = f"; {counted(ways, 'way')} left out, see summary()" if ways else ""
        return f"<RoadNetwork of {len(self._lines.counts):,} lines{speeds}{left_out}>"

    def __sklearn_clone__(self) -> "RoadNetwork":
        return self

    def __copy__(self) -> "RoadNetwork":
        return self

    def __deepcopy__(self, memo: Any) -> "RoadNetwork":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {
            "lines": asdict(self._lines),
            "cache_size": self._cache_size,
            "left_out": self._left_out,
            "notes": self._notes,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._lines, self._cache_size, self._by_cost = (
            Lines(**state["lines"]),
            state["cache_size"],
            {},
        )
        self._left_out, self._notes = state.get("left_out", {}), state.get("notes", [])
