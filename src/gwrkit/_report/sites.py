"""Where the rows of a fit are on the map, and in which unit and CRS."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gwrkit._core.sums import Groups
from gwrkit._input import RowLabels, latitude_first, north_first
from gwrkit._support.optional import require
from gwrkit._support.typing import EVERY_ROW, Array, Rows
from gwrkit.distances import Distance, GreatCircle
from gwrkit.distances._metrics import degrees_per_unit
from gwrkit.distances._network.crs import as_wkt, convert
from gwrkit.distances._network.distances import AlongRoads
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._user_rows import UserRows

_POLYGON_TYPES = (3, 6)  # shapely's Polygon and MultiPolygon
#: Coordinate columns are in the CRS of a geometry if they typically lie within this share of the
#: map's diagonal of its centroids. They may be label points or centres of population.
_SAME_FRAME = 0.05
#: A map is cut elsewhere than at 180° only if this share of all longitudes is empty there. The
#: Atlantic is narrower, so data from all over the world keep their usual map.
_EMPTY = 0.25


class OnMap(NamedTuple):
    """What a map must know of some rows' coordinates."""

    labels: RowLabels
    coord_names: list[str]
    distances: list[Distance]

    @classmethod
    def of(cls, fitted: Fitted) -> "OnMap":
        distances = [block.distance for block in fitted.solution.blocks]
        return cls(fitted.naming.labels, fitted.naming.coord_names, distances)


@dataclass(frozen=True)
class Window:
    """The full turn of longitudes in which a map across 180° is in one piece."""

    turn: float  # 360, in degrees
    middle: float
    given_middle: float  # that of the turn in which the longitudes were given

    @classmethod
    def around(cls, places: Array, turn: float) -> "Window | None":
        """Return the window for points or shapes, or None if they need none."""
        parts = require("shapely", "geo").get_parts(places) if places.dtype == object else None
        x = (
            places[:, 0]
            if parts is None
            else require("shapely", "geo").get_coordinates(parts)[:, 0]
        )
        ring = np.unique((x + turn / 2) % turn - turn / 2)
        gaps = np.diff(ring, prepend=ring[-1] - turn)
        west, span = ring[gaps.argmax()], turn - gaps.max()
        given_middle = 0.0 if x.max() <= turn / 2 else turn / 2
        if gaps.max() < _EMPTY * turn or np.isclose(span, np.ptp(x)):
            middle = (x.min() + x.max()) / 2
            return cls(turn, middle, middle) if np.abs(x).max() > turn / 2 else None
        window = cls(turn, west + span / 2, given_middle)
        return None if parts is not None and window._tears(parts).any() else window

    def onto(self, points: Array) -> Array:
        """Return points with their longitudes in the window."""
        return self._near(points, self.middle)

    def back(self, points: Array) -> Array:
        """Return points with their longitudes in the range in which the data were given."""
        return self._near(points, self.given_middle)

    def parts_onto(self, parts: Array) -> Array:
        """Move lines or polygons into the window. One that lies across its edge moves whole."""
        shapely = require("shapely", "geo")
        vertices, owners = shapely.get_coordinates(parts, return_index=True)
        centres = shapely.bounds(parts).reshape(-1, 2, 2).mean(axis=1)[owners]
        whole = vertices + (self.onto(centres) - centres)
        moved = np.where(self._tears(parts)[owners, None], whole, self.onto(vertices))
        return np.asarray(shapely.set_coordinates(parts.copy(), moved))

    def _tears(self, parts: Array) -> Array:
        """Return which parts would get a side that runs across the whole window."""
        vertices, owners = require("shapely", "geo").get_coordinates(parts, return_index=True)
        jumps = (np.abs(np.diff(self.onto(vertices)[:, 0])) > self.turn / 2) & (
            np.diff(owners) == 0
        )
        return np.isin(np.arange(len(parts)), owners[1:][jumps])

    def _near(self, points: Array, middle: float) -> Array:
        return np.asarray(points - np.round((points[:, :1] - middle) / self.turn) * [self.turn, 0])


@dataclass(frozen=True)
class Sites:
    """Rows in the user's order. Longitude is x, and runs the short way round."""

    points: Array
    names: tuple[str, str]
    shapes: Array | None = (
        None  # the user's geometry as it was given, in the same CRS as the points
    )
    crs: str | None = None
    on_sphere: float = 0.0  # without a CRS: the degrees in a unit, if the model says so
    swapped: bool = False  # whether the model has y before x
    window: Window | None = None

    @classmethod
    def of_rows(cls, on_map: OnMap, places: Array) -> "Sites":
        """Return a fit's geometry if every row has one, and else its coordinates."""
        geometry = _geometry(on_map)
        if geometry is None:
            return cls.of_coordinates(on_map, places)
        if _swapped_to_fit(geometry, places) is None:
            return geometry._short_way()
        return replace(cls._as_measured(on_map, places), points=geometry.points)._short_way()

    @classmethod
    def of_coordinates(cls, on_map: OnMap, places: Array, axes: tuple[str, ...] = ()) -> "Sites":
        """Return the coordinates that the model measures, with a geometry that lies on them.

        ``axes`` are the names of x and y in a raster that they are to lie on.
        """
        return cls._as_measured(on_map, places, axes)._short_way()

    @classmethod
    def _as_measured(cls, on_map: OnMap, places: Array, axes: tuple[str, ...] = ()) -> "Sites":
        if places.shape[1] < 2:
            raise ValueError(
                "A map needs two coordinates, and this model has one. Fit it on a GeoDataFrame, "
                "whose geometry is then used for maps and GIS files."
            )
        spatial = [part for distance in on_map.distances for part in distance._in_space()]
        sites = cls(
            places[:, :2],
            (on_map.coord_names[0], on_map.coord_names[1]),
            crs=next(filter(None, (part._crs_of_places() for part in spatial)), None),
            on_sphere=next((d.degrees_per_unit for d in spatial if isinstance(d, GreatCircle)), 0),
        )
        geometry = _geometry(on_map)
        swapped = None if geometry is None else _swapped_to_fit(geometry, places)
        if geometry is not None and swapped is not None:
            sites = replace(sites, shapes=geometry.shapes, crs=geometry.crs or sites.crs)
        else:  # roads, and any distance that knows its CRS, have placed the rows with x first
            placed = sites.crs is not None or any(isinstance(part, AlongRoads) for part in spatial)
            swapped = not placed and north_first(sites.names, axes)
        return (sites._turned() if swapped else sites)._upright()

    def _turned(self) -> "Sites":
        names = (self.names[1], self.names[0])
        return replace(self, points=self.points[:, ::-1], names=names, swapped=not self.swapped)

    def _upright(self) -> "Sites":
        """Swap coordinates that are known to be angles, if only the first can be a latitude."""
        x, y = np.abs(self.points).max(axis=0) * self.degrees_per_unit
        return self._turned() if self.shapes is None and x <= 90 < y <= 360 else self

    def _short_way(self) -> "Sites":
        """Give longitudes on both sides of 180° one unbroken range."""
        named = self.crs is None and latitude_first(self.names[::-1])
        unit = self.degrees_per_unit or float(named)
        if self.window or not unit or (np.abs(self.points) * unit > [360, 90]).any():
            return self
        window = Window.around(self.points if self.shapes is None else self.shapes, 360 / unit)
        if window is None:
            return self
        points = window.onto(self.points)
        if self.shapes is not None:  # a shape in two halves has its centroid far from both
            shapely = require("shapely", "geo")
            west, _, east, _ = shapely.bounds(self.shapes).T
            halved = east - west > window.turn / 2
            joined = shapely.transform(self.shapes[halved], window.onto)
            points[halved] = shapely.get_coordinates(shapely.centroid(joined))
        return replace(self, points=points, window=window)

    def at(self, places: Array) -> "Sites":
        """Return other places, given as the model takes them, on the same map."""
        points = places[:, 1::-1] if self.swapped else places[:, :2]
        return replace(self, points=points, shapes=None, window=None)._short_way()

    def take(self, rows: Rows) -> "Sites":
        """Return some of the rows."""
        shapes = None if self.shapes is None else self.shapes[rows]
        return replace(self, points=self.points[rows], shapes=shapes)

    def dissolved(self, of_row: Array) -> "Sites":
        """Return one site for each group of the rows, whose shape is the union of theirs."""
        shapely = require("shapely", "geo")
        groups = Groups(of_row)
        shapes = shapely.make_valid(self.geometry().to_numpy())[groups.rows_of(EVERY_ROW)]
        unions = np.array(
            list(map(shapely.union_all, np.split(shapes, np.cumsum(groups.sizes)[:-1])))
        )
        return replace(self, points=groups.means(self.points, np.ones(len(of_row))), shapes=unions)

    def for_model(self, points: Array) -> Array:
        """Return points of the map as the model takes them."""
        points = points if self.window is None else self.window.back(points)
        return points[:, ::-1] if self.swapped else points

    def on_map(self, points: Array) -> Array:
        """Return points that are in the CRS of the sites, on the same side of 180° as those."""
        return points if self.window is None else self.window.onto(points)

    @cached_property
    def polygons(self) -> Array | None:
        """The shapes, if all of them are areas."""
        if self.shapes is None:
            return None
        shapely = require("shapely", "geo")
        if not np.isin(shapely.get_type_id(self.shapes), _POLYGON_TYPES).all():
            return None
        return self.shapes if self.window is None else shapely.transform(self.shapes, self.on_map)

    @property
    def degrees_per_unit(self) -> float:
        """The size of the unit of longitude and latitude, and 0 for a projected map."""
        if self.crs is None:
            return self.on_sphere
        return float(_parsed(self.crs).is_geographic * degrees_per_unit(self.crs))

    @property
    def unit(self) -> str:
        """The name of the coordinates' unit, or "" if it is not known."""
        if self.crs is not None or not self.on_sphere:
            return unit_of(self.crs)
        return "degree" if self.on_sphere == 1 else f"{self.on_sphere:g} degree"

    def located(self, crs: Any) -> "Sites":
        """Return the sites with the CRS that the user states, or that their degrees imply."""
        if crs is None:
            implied = self.crs is None and self.on_sphere == 1
            return replace(self, crs=as_wkt(4326)) if implied else self
        if self.crs is not None and not _parsed(self.crs).equals(crs, ignore_axis_order=True):
            raise ValueError(
                f"crs says which CRS the coordinates are in, and this model's are in "
                f"{_parsed(self.crs).name}. Leave it out. To convert the results, use "
                "to_frame().to_crs(...)."
            )
        return replace(self, crs=self.crs or as_wkt(crs))._upright()._short_way()

    def geometry(self) -> Any:
        """Return the shapes, or else the points, as a GeoSeries."""
        shapes = (
            require("shapely", "geo").points(self.points) if self.shapes is None else self.shapes
        )
        return require("geopandas", "geo").GeoSeries(shapes, crs=self.crs)

    def read_boundary(self, layer: Any) -> Array:
        """Return the parts of a user's boundary layer, in the CRS of the sites."""
        shapely = require("shapely", "geo")
        shapes = np.ravel(np.asarray(getattr(layer, "geometry", layer), dtype=object))
        if not (shapely.is_valid_input(shapes).all() and shapely.get_num_coordinates(shapes).any()):
            raise ValueError(
                "boundary must be a GeoDataFrame, a GeoSeries or shapely polygons or lines, not "
                f"this {type(layer).__name__}. Read a file with geopandas.read_file."
            )
        source = as_wkt(getattr(layer, "crs", None))
        target = self.located(None).crs if source else None
        parts = shapely.transform(shapely.get_parts(shapes), lambda xy: convert(xy, source, target))
        if self.window is not None:
            parts = self.window.parts_onto(parts)
        low, high = shapely.total_bounds(parts).reshape(2, 2)
        if (low > self.points.max(axis=0)).any() or (high < self.points.min(axis=0)).any():
            raise ValueError(
                f"The boundary, from ({low[0]:g}, {low[1]:g}) to ({high[0]:g}, {high[1]:g}), lies "
                "wholly outside the data. Convert it to the CRS of the model's coordinates."
            )
        return np.asarray(parts)


class RowsOnMap(NamedTuple):
    """The rows of a table that a model was asked about, and what is known of the model's map."""

    labels: RowLabels
    places: Array
    of_model: OnMap
    fitted_places: Array

    def sites(self) -> Sites:
        """Return the rows' own geometry, or else their coordinates as the model's map has them."""
        if self.labels.geometry is not None:
            return Sites.of_rows(self.of_model._replace(labels=self.labels), self.places)
        return Sites.of_coordinates(self.of_model, self.fitted_places).at(self.places)


def distance_unit(fitted: Fitted, distance: Distance) -> str:
    """Return what one of a model's distances is measured in."""
    if own := distance._unit():
        return own
    if (network := getattr(distance._in_space()[0], "network", None)) is not None:
        return unit_of(network.crs) or "map units"
    if fitted.problem.coords.shape[1] < 2:
        return "units of the distance"
    return Sites.of_coordinates(OnMap.of(fitted), UserRows(fitted).places).unit or "map units"


def unit_of(crs: str | None) -> str:
    """Return the name of a CRS's unit, or "" if there is no CRS."""
    name = "" if crs is None else str(_parsed(crs).axis_info[0].unit_name)
    return name.lower() if name.istitle() else name


def _parsed(crs: str) -> Any:
    return require("pyproj", "geo").CRS(crs)


def _geometry(on_map: OnMap) -> Sites | None:
    if on_map.labels.geometry is None:
        return None
    shapely, shapes = require("shapely", "geo"), on_map.labels.shapes()
    points = shapely.get_coordinates(shapely.centroid(shapes))
    return (
        Sites(points, ("x", "y"), shapes, on_map.labels.crs) if len(points) == len(shapes) else None
    )


def _swapped_to_fit(geometry: Sites, places: Array) -> bool | None:
    """Return whether the places must be swapped to lie on a geometry, or None if they never do."""
    if places.shape[1] < 2:
        return None
    straight, swapped = (
        np.median(np.hypot(*(geometry.points - points).T))
        for points in (places[:, :2], places[:, 1::-1])
    )
    near = min(straight, swapped) <= _SAME_FRAME * np.hypot(*np.ptp(geometry.points, axis=0))
    return bool(swapped < straight) if near else None
