"""The places of a map: points or polygons, their axes, and roads beneath them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gwrkit._optional import require
from gwrkit._typing import Array
from gwrkit.distances import GreatCircle
from gwrkit.distances._metrics import degrees_per_unit
from gwrkit.distances._network.crs import as_wkt, convert
from gwrkit.inference import Results
from gwrkit.plotting._canvas import GREY, label, matplotlib

_POLYGON_TYPES = (3, 6)  # shapely's Polygon and MultiPolygon
_MOST_VECTORS = 5000  # more than this are rasterised, so that a PDF stays small


@dataclass
class Ground:
    """Where the rows are, in the user's order."""

    points: Array
    polygons: Any  # matplotlib paths, or None
    axis_names: tuple[str, str]
    degrees_per_unit: float  # 0 for a projected map
    roads: list[Array]

    @classmethod
    def of(cls, results: Results, roads: Any = None, use_geometry: bool = True) -> "Ground":
        """Return a fit's geometry if it had one, and else its first two coordinates."""
        fitted, polygons = results._fitted, None
        names, crs = fitted.coord_names[:2], fitted.labels.crs
        if use_geometry and fitted.labels.geometry is not None:
            shapely, shapes = require("shapely", "geo"), fitted.labels.shapes()
            points, names = shapely.get_coordinates(shapely.centroid(shapes)), ["x", "y"]
            if len(points) != len(shapes):
                return cls.of(results, roads, use_geometry=False)
            if np.isin(shapely.get_type_id(shapes), _POLYGON_TYPES).all():
                polygons = [_path(shape) for shape in shapes]
        elif len(names) == 2:
            points = results._rows.places[:, :2]
            crs = crs if names == ["x", "y"] else None
        else:
            raise ValueError(
                "A map needs two coordinates, and this model has one. Fit it on a GeoDataFrame, "
                "whose geometry is then used for maps."
            )
        spatial = [part for block in fitted.solution.blocks for part in block.distance._in_space()]
        degrees = next((d.degrees_per_unit for d in spatial if isinstance(d, GreatCircle)), 0.0)
        unit = "degree" if degrees == 1 else f"{degrees:g} degree"
        if crs is not None:
            parsed = require("pyproj", "geo").CRS(crs)
            degrees, unit = (
                parsed.is_geographic * degrees_per_unit(crs),
                parsed.axis_info[0].unit_name,
            )
            names = [f"Easting ({unit})", f"Northing ({unit})"]
        if degrees:
            names = [f"Longitude ({unit}s)", f"Latitude ({unit}s)"]
        return cls(points, polygons, (names[0], names[1]), degrees, _road_lines(roads, crs))

    @property
    def aspect(self) -> float:
        """The height of a unit northward over that of a unit eastward."""
        return float(1 / np.cos(np.radians(self.points[:, 1].mean() * self.degrees_per_unit)))

    @property
    def panel_size(self) -> tuple[float, float]:
        width, height = np.maximum(np.ptp(self.points, axis=0), 1e-300)
        return 4.7, 1.0 + 3.0 * float(np.clip(self.aspect * height / width, 0.5, 1.25))

    def draw(self, ax: Any, values: Array, shown: Array, scale: dict[str, Any]) -> Any:
        """Colour the rows that are ``shown``, grey the others, and return the coloured artist."""
        n = len(self.points)
        style = {
            "rasterized": n > _MOST_VECTORS,
            "linewidths": 0.25,
            "edgecolors": "#555555" if n <= 1000 else "none",
        }
        for rows, colours in ((~shown, {"facecolors": GREY}), (shown, scale)):
            if self.polygons is None:
                size = float(np.clip(12_000 / n, 0.6, 30))
                artist = ax.scatter(*self.points[rows].T, s=size, zorder=2, **style)
                artist.set(**colours)
            else:
                paths = [self.polygons[i] for i in np.flatnonzero(rows)]
                artist = matplotlib("collections").PathCollection(paths, **style, **colours)
                ax.add_collection(artist)
        artist.set_array(values[shown])
        ax.autoscale_view()
        return artist

    def finish(self, ax: Any, title: str, roads_on_top: bool = False) -> None:
        """Add the roads, the labels and the aspect."""
        if self.roads:
            lines = matplotlib("collections").LineCollection(
                self.roads,
                colors="#777777",
                linewidths=0.4 if len(self.roads) < _MOST_VECTORS else 0.12,
                rasterized=len(self.roads) > _MOST_VECTORS,
                zorder=3 if roads_on_top or self.polygons is not None else 1,
            )
            ax.add_collection(lines, autolim=False)
        ax.set_aspect(self.aspect)
        ax.locator_params(nbins=4)
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.tick_params(labelsize="small")
        label(ax, title, *self.axis_names)


def _path(polygon: Any) -> Any:
    shapely, path = require("shapely", "geo"), matplotlib("path").Path
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(polygon)))  # holes wind back
    return path.make_compound_path(*(path(shapely.get_coordinates(r), closed=True) for r in rings))


def _road_lines(roads: Any, crs: str | None) -> list[Array]:
    """Return the vertices of a RoadNetwork's, a GeoSeries' or a list's lines, in ``crs``."""
    if roads is None:
        return []
    shapely = require("shapely", "network")
    lines = np.asarray(getattr(roads, "lines", getattr(roads, "geometry", roads)), dtype=object)
    vertices, owners = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    given = getattr(getattr(roads, "_lines", roads), "crs", None)
    vertices = convert(vertices, as_wkt(getattr(roads, "crs", None)), crs or as_wkt(given))
    return np.split(vertices, np.flatnonzero(np.diff(owners)) + 1)
