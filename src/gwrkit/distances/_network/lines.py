"""Road lines as plain arrays, read from shapely geometries or a networkx graph."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gwrkit._messages import counted, quoted, some_rows
from gwrkit._optional import require
from gwrkit._typing import Array
from gwrkit.distances._metrics import degrees_per_unit

_METRES_PER_SECOND = {"km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
_LINE_TYPES = (1, 2, 5)  # shapely's LineString, LinearRing and MultiLineString


@dataclass(frozen=True, eq=False)
class Lines:
    """Distinct lines of positive length. Costs are (lines, 2): along, and against, each line.

    A direction that may not be travelled costs infinity.
    """

    vertices: Array
    counts: Array  # of each line's vertices
    ends: Array  # (lines, 2): the nodes that each line joins
    lengths: Array
    times: Array | None  # seconds
    crs: str | None  # of the lines as they were given
    planar_crs: str | None  # of the vertices

    def geometries(self) -> Any:
        """Return the lines as an array of shapely LineStrings."""
        owners = np.repeat(np.arange(len(self.counts)), self.counts)
        return require("shapely", "network").linestrings(self.vertices, indices=owners)


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    return require("pyproj", "geo").Transformer.from_crs(source, target, always_xy=True)


def convert(points: Array, source: str | None, target: str | None) -> Array:
    """Return points in another CRS, if both are known."""
    if source is None or target is None or source == target:
        return points
    return np.column_stack(_transformer(source, target).transform(*points.T.tolist()))


def as_wkt(crs: Any) -> str | None:
    """Return anything that pyproj reads as a CRS, as text."""
    return None if crs is None else str(require("pyproj", "geo").CRS(crs).to_wkt())


def read_lines(lines: Any, speed: Any, speed_unit: str, oneway: Any, crs: Any) -> Lines:
    """Read shapely lines, which meet where their end points are equal."""
    shapely = require("shapely", "network")
    crs = as_wkt(getattr(lines, "crs", None) if crs is None else crs)
    lines = getattr(lines, "geometry", lines)
    shapes = np.array([lines] if isinstance(lines, shapely.Geometry) else list(lines), dtype=object)
    usable = shapely.is_geometry(shapes)
    usable[usable] = np.isin(shapely.get_type_id(shapes[usable]), _LINE_TYPES)
    _refuse(
        ~usable,
        "is missing, or is not a shapely LineString or MultiLineString",
        "Drop those rows; read text with shapely.from_wkt.",
    )
    speeds = None if speed is None else _speeds(speed, speed_unit, len(shapes))
    closed = _closed_directions(oneway, len(shapes))

    parts, owners = shapely.get_parts(shapes, return_index=True)
    present = ~shapely.is_empty(parts)
    parts, owners = parts[present], owners[present]
    vertices, counts = shapely.get_coordinates(parts), shapely.get_num_coordinates(parts)
    stops = np.cumsum(counts)
    tips = vertices[np.column_stack([stops - counts, stops - 1])] @ [1, 1j]
    ends = np.unique(tips.ravel(), return_inverse=True)[1].reshape(-1, 2)
    return _assemble(
        vertices, counts, ends, closed[owners], crs, None if speeds is None else speeds[owners]
    )


def read_graph(graph: Any, speed: Any, speed_unit: str) -> Lines:
    """Read a networkx graph with the attributes that OSMnx gives it."""
    shapely = require("shapely", "network")
    unplaced = [node for node, data in graph.nodes(data=True) if "x" not in data or "y" not in data]
    if unplaced:
        raise ValueError(
            f"{counted(len(unplaced), 'node')} (such as {unplaced[0]!r}) lack the attributes 'x' "
            "and 'y'. Give every node its coordinates."
        )
    number = {node: i for i, node in enumerate(graph.nodes)}
    places = np.array([(data["x"], data["y"]) for _, data in graph.nodes(data=True)], dtype=float)
    edges = list(graph.edges(data=True))
    if not edges:
        raise ValueError("The graph has no edges.")
    ends = np.array([(number[u], number[v]) for u, v, _ in edges])

    def attribute(name: str) -> list[Any]:
        return [data.get(name) for *_, data in edges]

    shapes, drawn = shapely.linestrings(places[ends]), np.array(attribute("geometry"), dtype=object)
    curved = shapely.is_geometry(drawn)
    shapes[curved] = drawn[curved]
    gaps = np.linalg.norm(
        shapely.get_coordinates(shapely.get_point(shapes, 0))[:, None] - places[ends], axis=2
    )
    shapes = np.where(gaps[:, 0] > gaps[:, 1], shapely.reverse(shapes), shapes)

    speeds = times = None
    if speed is None and any(time is not None for time in attribute("travel_time")):
        times = np.array(attribute("travel_time"), dtype=float)
        _refuse(~(times >= 0), "has a negative or missing travel_time", "Give every edge one.")
    elif speed is not None or any(value is not None for value in attribute("speed_kph")):
        given = attribute(speed or "speed_kph") if isinstance(speed, str | None) else speed
        speeds = _speeds(given, "km/h" if speed is None else speed_unit, len(edges))
    lengths = np.array(attribute("length"), dtype=float)
    _refuse(lengths < 0, "has a negative length", "Correct those lengths.")
    closed = np.tile([False, graph.is_directed()], (len(edges), 1))
    vertices, counts = shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes)
    return _assemble(
        vertices, counts, ends, closed, as_wkt(graph.graph.get("crs")), speeds, lengths, times
    )


def _assemble(
    vertices: Array,
    counts: Array,
    ends: Array,
    closed: Array,
    crs: str | None,
    speeds: Array | None,
    lengths: Array | None = None,
    times: Array | None = None,
) -> Lines:
    """Project, measure and merge the lines. Given lengths are in metres, and NaN if unknown."""
    if len(counts) == 0 or not np.isfinite(vertices).all():
        raise ValueError("A road network needs at least one line, and finite coordinates.")
    planar_crs, metres = _planar(crs, vertices)
    vertices = convert(vertices, crs, planar_crs)
    starts = np.cumsum(counts) - counts
    steps = np.append(np.hypot(*np.diff(vertices, axis=0).T), 0.0)
    steps[starts - 1] = 0.0
    drawn = np.add.reduceat(steps, starts)
    lengths = drawn if lengths is None else np.where(np.isnan(lengths), drawn, lengths / metres)
    times = times if speeds is None else lengths * metres / speeds
    costs = [
        None if cost is None else np.where(closed, np.inf, cost[:, None])
        for cost in (lengths, times)
    ]
    assert costs[0] is not None
    return _merged(Lines(vertices, counts, ends, costs[0], costs[1], crs, planar_crs), drawn)


def _planar(crs: str | None, vertices: Array) -> tuple[str | None, float]:
    """Return a CRS in which lengths can be measured, and the metres in its unit."""
    if crs is None:
        return None, 1.0
    parsed = require("pyproj", "geo").CRS(crs)
    if not parsed.is_geographic:
        return crs, float(parsed.axis_info[0].unit_conversion_factor)
    if degrees_per_unit(crs) != 1:
        vertices = convert(vertices, crs, as_wkt(4326))
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(vertices[:, 0])).mean()))
    return as_wkt(f"+proj=aeqd +lon_0={longitude} +lat_0={vertices[:, 1].mean()} +datum=WGS84"), 1.0


def _merged(lines: Lines, drawn: Array) -> Lines:
    """Merge lines that follow one course, keeping the cheapest in each direction.

    A two-way street that came as two one-way lines must be one line, or a place that joined one
    of the two could leave in one direction only.
    """
    vertices, counts, ends = lines.vertices, lines.counts, lines.ends
    starts = np.cumsum(counts) - counts
    second, second_last = vertices[starts + 1] @ [1, 1j], vertices[starts + counts - 2] @ [1, 1j]
    flipped = np.where(ends[:, 0] == ends[:, 1], second > second_last, ends[:, 0] > ends[:, 1])
    scale = max(float(np.ptp(vertices, axis=0).max()), 1e-300) * 1e-9
    middles = np.add.reduceat(vertices - vertices.min(axis=0), starts) / counts[:, None]
    keys = np.column_stack(
        [np.sort(ends, axis=1), np.round(np.column_stack([drawn, middles]) / scale)]
    )
    order = np.lexsort(keys.T[::-1])
    first = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    # A line of no length between two nodes of a graph still joins them.
    useful = ((drawn > 0) | (ends[:, 0] != ends[:, 1]))[order[first]]
    kept = order[first][useful]
    if not drawn[kept].any():
        raise ValueError("A road network needs at least one line with a length above zero.")
    back = np.argsort(kept)

    def cheapest(costs: Array) -> Array:
        aligned = np.where(flipped[:, None], costs[:, ::-1], costs)
        best = np.minimum.reduceat(aligned[order], first)[useful]
        return np.asarray(np.where(flipped[kept, None], best[:, ::-1], best)[back])

    chosen = np.isin(np.arange(len(counts)), kept)
    return replace(
        lines,
        vertices=vertices[np.repeat(chosen, counts)],
        counts=counts[chosen],
        ends=ends[chosen],
        lengths=cheapest(lines.lengths),
        times=None if lines.times is None else cheapest(lines.times),
    )


def _by_line(name: str, values: Any, count: int) -> Array:
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    elif hasattr(values, "isna"):
        values = np.where(values.isna(), None, values.to_numpy(dtype=object))
    if np.ndim(values) and np.shape(values) != (count,):
        raise ValueError(
            f"{name} needs one value, or one for each of the {count} lines, not {len(values)}."
        )
    return np.broadcast_to(np.asarray(values, dtype=object), count)


def _speeds(speed: Any, unit: str, count: int) -> Array:
    """Return metres a second."""
    unit = unit.lower() if isinstance(unit, str) else unit
    if unit not in _METRES_PER_SECOND:
        raise ValueError(f"speed_unit must be one of {quoted(_METRES_PER_SECOND)}, not {unit!r}.")
    values = _by_line("speed", speed, count)
    _refuse(
        np.array([isinstance(v, str) for v in values]),
        "has text as its speed",
        "Convert the speeds to numbers.",
    )
    speeds = values.astype(float)
    _refuse(
        ~((speeds > 0) & (speeds < np.inf)),
        "has a speed that is zero, negative or missing",
        "Give those lines a speed above zero, or drop them.",
    )
    return speeds * _METRES_PER_SECOND[unit]


def _closed_directions(oneway: Any, count: int) -> Array:
    flags = _by_line("oneway", False if oneway is None else oneway, count)
    _refuse(
        np.array([flag not in (0, 1, -1) for flag in flags]),
        "has a oneway value other than True, False or -1",
        "Convert those values.",
    )
    return np.column_stack([flags == -1, flags == 1])


def _refuse(bad: Array, problem: str, remedy: str) -> None:
    rows = np.flatnonzero(bad)
    if len(rows):
        raise ValueError(
            f"Each of {counted(len(rows), 'line')} ({some_rows(rows)}) {problem}. {remedy}"
        )
