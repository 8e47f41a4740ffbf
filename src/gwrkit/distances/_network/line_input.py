"""Reading shapely lines, with their speeds and directions."""

from numbers import Real
from typing import Any

import numpy as np

from gwrkit._support.messages import counted, quoted, some_rows
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._network.crs import as_wkt, convert, ground_plane
from gwrkit.distances._network.junctions import cut_at_junctions
from gwrkit.distances._network.lines import (
    Lines,
    by_direction,
    drawn_lengths,
    junction_rounding,
    merged,
    usual_tolerance,
)

METRES_PER_SECOND = {"km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "m/s": 1.0}
LINE_TYPES = (1, 2, 5)  # shapely's LineString, LinearRing and MultiLineString
_SEE_OSM = "RoadNetwork.from_osm reads the tags of OpenStreetMap as they are."
OTHER_LAYER = (
    'The roads may be in another layer. Pass layer="lines" to geopandas.read_file for an .osm.pbf '
    'or .osm file, or layer="edges" for a GeoPackage from OSMnx.'
)


def read_shapes(lines: Any, crs: Any) -> tuple[Array, str | None]:
    """Return the user's lines as an array, and their CRS."""
    shapely = require("shapely", "network")
    crs = as_wkt(getattr(lines, "crs", None) if crs is None else crs)
    lines = getattr(lines, "geometry", lines)
    shapes = np.array([lines] if isinstance(lines, shapely.Geometry) else list(lines), dtype=object)
    usable = shapely.is_geometry(shapes)
    kinds = shapely.get_type_id(shapes[usable])
    only_points = len(kinds) and (kinds == shapely.GeometryType.POINT).all()
    usable[usable] = np.isin(kinds, LINE_TYPES)
    refuse(
        ~usable,
        "is missing, or is not a shapely LineString or MultiLineString",
        f"They are points. {OTHER_LAYER}"
        if only_points
        else "Drop those rows; read text with shapely.from_wkt.",
    )
    return shapes, crs


def join_lines(
    shapes: Array,
    crs: str | None,
    speeds: Array | None,
    closed: Array,
    join: Any,
    tolerance: Any,
    enterable: Array | None = None,
) -> Lines:
    """Project the lines, cut them at their junctions, and measure the pieces."""
    if not isinstance(join, str) or join.lower() not in ("vertices", "ends"):
        raise ValueError(f"join must be 'vertices' or 'ends', not {join!r}.")
    if tolerance is not None and not (
        isinstance(tolerance, Real) and 0 <= float(tolerance) < np.inf
    ):
        raise ValueError(f"tolerance must be a number of metres, 0 or more, not {tolerance!r}.")
    shapely = require("shapely", "network")
    parts, owners = shapely.get_parts(shapes, return_index=True)
    present = ~shapely.is_empty(parts)
    parts, owners = parts[present], owners[present]
    xyz = shapely.get_coordinates(parts, include_z=True)
    vertices, planar_crs, metres = projected(xyz[:, :2], crs)
    pieces = cut_at_junctions(
        vertices,
        xyz[:, 2],
        shapely.get_num_coordinates(parts),
        usual_tolerance(vertices, metres) if tolerance is None else float(tolerance) / metres,
        only_ends=join.lower() == "ends",
    )
    owners, lengths = owners[pieces.line], drawn_lengths(pieces.vertices, pieces.counts)
    lines = Lines(
        *pieces[:3],
        lengths=by_direction(lengths, closed[owners]),
        times=None
        if speeds is None
        else by_direction(lengths * metres / speeds[owners], closed[owners]),
        crs=crs,
        planar_crs=planar_crs,
        rounding=junction_rounding(vertices, metres),
        enterable=None if enterable is None else enterable[owners],
    )
    return merged(lines)


def projected(vertices: Array, crs: str | None) -> tuple[Array, str | None, float]:
    """Return the vertices in a plane with ground lengths, its CRS, and the metres in its unit."""
    if len(vertices) == 0 or not np.isfinite(vertices).all():
        raise ValueError("A road network needs at least one line, and finite coordinates.")
    planar_crs, metres = ground_plane(crs, vertices)
    planar = convert(vertices, crs, planar_crs)
    if not np.isfinite(planar).all():
        x, y = vertices[np.argmin(np.isfinite(planar).all(axis=1))]
        raise ValueError(
            f"The coordinates of the roads (such as {x:g}, {y:g}) are not valid in their CRS. Pass "
            "the right one as crs."
        )
    return planar, planar_crs, metres


def read_speeds(speed: Any, unit: str, count: int) -> Array:
    """Return metres a second."""
    unit = unit.lower() if isinstance(unit, str) else unit
    if unit not in METRES_PER_SECOND:
        raise ValueError(f"speed_unit must be one of {quoted(METRES_PER_SECOND)}, not {unit!r}.")
    values = _by_line("speed", speed, count)
    refuse(
        np.array([isinstance(v, str | list | tuple | np.ndarray) for v in values]),
        "has text or a list as its speed",
        f"Convert the speeds to numbers. {_SEE_OSM}",
        values,
    )
    speeds = values.astype(float)
    refuse(
        ~((speeds > 0) & (speeds < np.inf)),
        "has a speed that is zero, negative or missing",
        "Give those lines a speed above zero, or drop them. RoadNetwork.from_osm fills in missing "
        "speeds by the class of road.",
    )
    return speeds * METRES_PER_SECOND[unit]


def read_directions(oneway: Any, count: int) -> Array:
    """Return which lines are closed along their course, and which against it."""
    flags = _by_line("oneway", False if oneway is None else oneway, count)
    refuse(
        np.array([isinstance(flag, np.ndarray) or flag not in (0, 1, -1) for flag in flags]),
        "has a oneway value other than True, False or -1",
        f"Convert those values. {_SEE_OSM}",
        flags,
    )
    return np.column_stack([flags == -1, flags == 1])


def _by_line(name: str, values: Any, count: int) -> Array:
    if np.ma.isMaskedArray(values):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    elif hasattr(values, "isna"):
        values = np.where(values.isna(), None, values.to_numpy(dtype=object))
    elif isinstance(values, list | tuple):  # whose items may be lists
        values = np.fromiter(values, dtype=object, count=len(values))
    if np.ndim(values) and np.shape(values) != (count,):
        raise ValueError(
            f"{name} needs one value, or one for each of the {count} lines, not {len(values)}."
        )
    return np.broadcast_to(np.asarray(values, dtype=object), count)


def refuse(bad: Array, problem: str, remedy: str, values: Any = None) -> None:
    """Raise an error that names the lines which are ``bad``, and one of their ``values``."""
    if len(rows := np.flatnonzero(bad)):
        shown = ""
        if values is not None:
            given = [values[row] for row in rows[:1000] if values[row] is not None]
            shown = f", such as {given[0] if given else None!r}"
        raise ValueError(
            f"Each of {counted(len(rows), 'line')} ({some_rows(rows)}) {problem}{shown}. {remedy}"
        )
