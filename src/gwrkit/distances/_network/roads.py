"""The public road network."""

from dataclasses import asdict
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gwrkit.distances._network.lines import Lines, read_graph, read_lines
from gwrkit.distances._network.paths import Paths
from gwrkit.distances._network.routing import Router
from gwrkit.distances._network.snapping import Snapper


class RoadNetwork:
    """An immutable network of roads, made by `from_lines` or `from_networkx`.

    Copies and clones are the network itself, so every model that uses it shares its cache of
    shortest paths. A stored network holds the lines, and not the cache.

    Examples
    --------
    >>> from shapely import LineString
    >>> roads = [LineString([(0, 0), (300, 0)]), LineString([(300, 0), (300, 400)])]
    >>> RoadNetwork.from_lines(roads, speed=36)
    <RoadNetwork of 2 lines, with speeds>
    """

    def __init__(self, lines: Lines, cache_size: float) -> None:
        if not isinstance(lines, Lines):
            raise TypeError("Make a network with RoadNetwork.from_lines or .from_networkx.")
        if not (isinstance(cache_size, Real) and cache_size >= 0):
            raise ValueError(f"cache_size must be a number of megabytes, not {cache_size!r}.")
        self._lines: Lines = lines
        self._cache_size: float = cache_size
        self._by_cost: dict[bool, Paths] = {}

    @classmethod
    def from_lines(
        cls,
        lines: Any,
        speed: Any = None,
        speed_unit: str = "km/h",
        oneway: Any = None,
        *,
        crs: Any = None,
        cache_size: float = 400,
    ) -> "RoadNetwork":
        """Build a network from lines, which meet where their end points are equal.

        Parameters
        ----------
        lines : sequence of LineString or MultiLineString, or GeoSeries
        speed : float or array, optional
            For all lines or for each. `TravelTime` needs it.
        speed_unit : {"km/h", "mph", "m/s"}, default="km/h"
        oneway : bool or array, optional
            True for a line that may be travelled only as it is drawn; -1 for only against that.
        crs : optional
            That of the lines, by default a GeoSeries' own. Without one, coordinates are taken
            as metres. Longitude and latitude are projected, and lengths are then in metres.
        cache_size : float, default=400
            The megabytes of shortest paths to keep, for lengths and again for times.
        """
        return cls(read_lines(lines, speed, speed_unit, oneway, crs), cache_size)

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
        speed : str, float or array, optional
            The name of an edge attribute, or the speeds. The default is the attribute
            ``travel_time`` (seconds), or else ``speed_kph``, if the edges have it.
        speed_unit, cache_size
            As in `from_lines`.
        """
        return cls(read_graph(graph, speed, speed_unit), cache_size)

    @property
    def lines(self) -> Any:
        """The distinct lines, as an array of shapely LineStrings in the network's `crs`."""
        return self._lines.geometries()

    @property
    def crs(self) -> str | None:
        """The CRS in which the network is measured, as well-known text."""
        return self._lines.planar_crs

    @cached_property
    def _snapper(self) -> Snapper:
        return Snapper(self._lines)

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
            router = Router(self._lines.ends, self._costs(timed))
            self._by_cost.setdefault(timed, Paths(self._snapper, router, self._cache_size * 1e6))
        return self._by_cost[timed]

    def _rates(self, timed: bool) -> tuple[float, float]:
        """Return the least and the usual cost of a unit of straight distance."""
        stops = np.cumsum(self._lines.counts)
        steps = np.r_[0, np.cumsum(np.hypot(*np.diff(self._lines.vertices, axis=0).T))]
        drawn = steps[stops - 1] - steps[stops - self._lines.counts]
        rates = self._costs(timed).min(axis=1)[drawn > 0] / drawn[drawn > 0]
        return float(rates.min()), float(np.median(rates))

    def __repr__(self) -> str:
        speeds = "" if self._lines.times is None else ", with speeds"
        return f"<RoadNetwork of {len(self._lines.counts):,} lines{speeds}>"

    def __sklearn_clone__(self) -> "RoadNetwork":
        return self

    def __copy__(self) -> "RoadNetwork":
        return self

    def __deepcopy__(self, memo: Any) -> "RoadNetwork":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"lines": asdict(self._lines), "cache_size": self._cache_size}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._lines, self._cache_size, self._by_cost = (
            Lines(**state["lines"]),
            state["cache_size"],
            {},
        )
