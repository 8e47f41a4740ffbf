"""Where the rows of a fit are on the map, and in which unit and CRS."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gwrkit._optional import require
from gwrkit._typing import Array
from gwrkit.distances import GreatCircle
from gwrkit.distances._metrics import degrees_per_unit
from gwrkit.distances._network.crs import as_wkt, convert
from gwrkit.inference._fitted import Fitted

_POLYGON_TYPES = (3, 6)  # shapely's Polygon and MultiPolygon
#: Coordinate columns are in the CRS of a geometry if they typically lie within this share of the
#: map's diagonal of its centroids. They may be label points or centres of population.
_SAME_FRAME = 0.05


@dataclass(frozen=True)
class Sites:
    """Rows in the user's order."""

    points: Array
    names: tuple[str, str]
    shapes: Array | None = None  # the user's geometry, in the same CRS as the points
    crs: str | None = None
    on_sphere: float = 0.0  # without a CRS: the degrees in a unit, if the model says so

    @classmethod
    def of_rows(cls, fitted: Fitted, places: Array) -> "Sites":
        """Return a fit's geometry if every row has one, and else its coordinates."""
        geometry = _geometry(fitted)
        if geometry is None:
            return cls.of_coordinates(fitted, places)
        if not _same_frame(geometry, places):
            return geometry
        return replace(cls.of_coordinates(fitted, places), points=geometry.points)

    @classmethod
    def of_coordinates(cls, fitted: Fitted, places: Array) -> "Sites":
        """Return the coordinates that the model measures, with a geometry that lies on them."""
        if places.shape[1] < 2:
            raise ValueError(
                "A map needs two coordinates, and this model has one. Fit it on a GeoDataFrame, "
                "whose geometry is then used for maps and GIS files."
            )
        spatial = [part for block in fitted.solution.blocks for part in block.distance._in_space()]
        sites = cls(
            places[:, :2],
            (fitted.coord_names[0], fitted.coord_names[1]),
            crs=next(filter(None, (part._crs_of_places() for part in spatial)), None),
            on_sphere=next((d.degrees_per_unit for d in spatial if isinstance(d, GreatCircle)), 0),
        )
        geometry = _geometry(fitted)
        if geometry is None or not _same_frame(geometry, places):
            return sites
        return replace(sites, shapes=geometry.shapes, crs=geometry.crs or sites.crs)

    @property
    def polygons(self) -> Array | None:
        """The shapes, if all of them are areas."""
        if self.shapes is None:
            return None
        kinds = require("shapely", "geo").get_type_id(self.shapes)
        return self.shapes if np.isin(kinds, _POLYGON_TYPES).all() else None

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
        return replace(self, crs=self.crs or as_wkt(crs))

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
        low, high = shapely.total_bounds(parts).reshape(2, 2)
        if (low > self.points.max(axis=0)).any() or (high < self.points.min(axis=0)).any():
            raise ValueError(
                f"The boundary, from ({low[0]:g}, {low[1]:g}) to ({high[0]:g}, {high[1]:g}), lies "
                "wholly outside the data. Convert it to the CRS of the model's coordinates."
            )
        return np.asarray(parts)


def unit_of(crs: str | None) -> str:
    """Return the name of a CRS's unit, or "" if there is no CRS."""
    name = "" if crs is None else str(_parsed(crs).axis_info[0].unit_name)
    return name.lower() if name.istitle() else name


def _parsed(crs: str) -> Any:
    return require("pyproj", "geo").CRS(crs)


def _geometry(fitted: Fitted) -> Sites | None:
    if fitted.labels.geometry is None:
        return None
    shapely, shapes = require("shapely", "geo"), fitted.labels.shapes()
    points = shapely.get_coordinates(shapely.centroid(shapes))
    return (
        Sites(points, ("x", "y"), shapes, fitted.labels.crs) if len(points) == len(shapes) else None
    )


def _same_frame(geometry: Sites, places: Array) -> bool:
    if places.shape[1] < 2:
        return False
    gap = np.median(np.hypot(*(geometry.points - places[:, :2]).T))
    return bool(gap <= _SAME_FRAME * np.hypot(*np.ptp(geometry.points, axis=0)))
