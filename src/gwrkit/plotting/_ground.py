"""The places of a map: points or polygons, their frame, and the roads and boundaries on it."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from gwrkit._report.colours import GREY, ROUNDING, Panel, Scale
from gwrkit._report.sites import Sites
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.core.sums import Groups
from gwrkit.distances._network.crs import as_wkt, convert
from gwrkit.estimators._results import Results
from gwrkit.plotting._canvas import inches, label, matplotlib
from gwrkit.plotting._keys import STRIP

_MOST_VECTORS = 5000  # more than this are rasterised, so that a PDF stays small
#: A frame's height over its width is kept in this range, so that there is room for its ticks.
_FLATTEST, _TALLEST = 0.55, 1.25
#: The margin around the data, as a share of the longer side.
_MARGIN = 0.04
#: A frame takes in a boundary that is at most this many times as large as the data. A larger one,
#: such as the countries of the world, is cropped.
_LARGEST_BOUNDARY = 3.0
#: About the share of the axes' first size that is left once the labels have their room.
_LAID_OUT = 0.85
#: The inches that a digit of a tick's label takes, and the gap between two labels.
_DIGIT, _GAP = 0.075, 0.2


class Ground:
    """The rows of a fit as a map draws them."""

    def __init__(self, sites: Sites, roads: Any = None, boundary: Any = None) -> None:
        self.sites = sites
        self._roads = [sites.on_map(line) for line in _road_lines(roads, sites.crs)]
        self._boundary = None if boundary is None else sites.read_boundary(boundary)
        self._covered, self._areas = sites.points, sites.polygons

    @classmethod
    def of(
        cls, results: Results, roads: Any = None, use_geometry: bool = True, boundary: Any = None
    ) -> "Ground":
        """Return the rows of a fit, at their geometry or at the coordinates that it measures."""
        locate = Sites.of_rows if use_geometry else Sites.of_coordinates
        return cls(locate(results._fitted, results._rows.places), roads, boundary)

    def around(self, x: Array, y: Array) -> "Ground":
        """Return the same ground, framed around a grid and not around its rows."""
        ground = copy(self)
        vars(ground).pop("_frame", None)
        ground._covered = np.array([[np.min(x), np.min(y)], [np.max(x), np.max(y)]], dtype=float)
        ground._areas = None
        return ground

    def take(self, rows: Array) -> "Ground":
        """Return the ground of some of the rows, in the frame of all."""
        ground = copy(self)
        for cached in ("_polygons", "_stand_ins"):
            vars(ground).pop(cached, None)
        ground.sites, vars(ground)["_aspect"] = self.sites.take(rows), self._aspect
        return ground

    @cached_property
    def _stand_ins(self) -> Array:
        """For each row, the one that stands for all those with the same point and shape."""
        places = Groups.of_equal(self.sites.points)
        first = places.first_rows[places.of_row]
        if (shapes := self.sites.shapes) is not None and places.n < len(first):
            same = require("shapely", "geo").equals_exact(shapes, shapes[first])
            return np.where(same, first, np.arange(len(first)))
        return first

    @property
    def points(self) -> Array:
        return self.sites.points

    @cached_property
    def _polygons(self) -> list[Any] | None:
        return None if self.sites.polygons is None else paths(self.sites.polygons)

    @cached_property
    def _aspect(self) -> float:
        """The height of a unit northward over that of a unit eastward."""
        latitude = self.sites.points[:, 1].mean() * self.sites.degrees_per_unit
        return float(1 / np.cos(np.radians(latitude)))

    @cached_property
    def _frame(self) -> Array:
        """The lower left and the upper right corner."""
        corners = np.array([self._covered.min(axis=0), self._covered.max(axis=0)])
        for shapes, most in ((self._areas, np.inf), (self._boundary, _LARGEST_BOUNDARY)):
            if shapes is not None:
                low, high = require("shapely", "geo").total_bounds(shapes).reshape(2, 2)
                if (high - low).max() / most <= np.ptp(corners, axis=0).max():
                    corners = np.array([np.minimum(corners[0], low), np.maximum(corners[1], high)])
        sides = np.ptp(corners, axis=0) * [1, self._aspect]
        width, height = sides + 2 * _MARGIN * (sides.max() or 1.0)
        sides = np.array([max(width, height / _TALLEST), max(height, width * _FLATTEST)])
        return np.asarray(corners.mean(axis=0) + np.outer([-0.5, 0.5], sides / [1, self._aspect]))

    @property
    def panel_size(self) -> tuple[float, float]:
        width, height = np.ptp(self._frame, axis=0)
        return 4.8, 1.1 + 3.0 * float(self._aspect * height / width)

    def draw(self, ax: Any, panel: Panel, scale: Scale, lowest_on_top: bool = False) -> Any:
        """Colour the rows that the panel shows, grey the others, and return the coloured artist."""
        points, first, coloured = self.sites.points, self._stand_ins, panel.coloured
        drawn = first == np.arange(len(first))  # a place is drawn once if all its rows look alike
        if not np.allclose(panel.values, panel.values[first], ROUNDING, 0, equal_nan=True):
            drawn[:] = True
        shown, count = np.flatnonzero(coloured & drawn), np.count_nonzero(drawn)
        if lowest_on_top:
            shown = shown[np.argsort(-panel.values[shown], kind="stable")]
        style = {
            "rasterized": count > _MOST_VECTORS,
            "linewidths": 0.25,
            "edgecolors": "#555555" if count <= 1000 else "none",
        }
        for rows, colours in (
            (np.flatnonzero(~coloured & drawn), {"facecolors": GREY}),
            (shown, {"cmap": scale.cmap, "norm": scale.norm}),
        ):
            if self._polygons is None:
                size = float(np.clip(12_000 / count, 0.6, 30))
                artist = ax.scatter(*points[rows].T, s=size, zorder=2, **style)
                artist.set(**colours)
            else:
                own = [self._polygons[i] for i in rows]
                artist = matplotlib("collections").PathCollection(own, **style, **colours)
                ax.add_collection(artist, autolim=False)
        artist.set_array(panel.values[shown])
        return artist

    def finish(self, ax: Any, title: str, strip: bool, roads_on_top: bool = False) -> None:
        """Add the lines, the labels and the frame. With ``strip``, leave room below the data."""
        on_top = roads_on_top or self._polygons is not None
        many = len(self._roads) > _MOST_VECTORS
        _add_lines(ax, self._roads, "#777777", 0.12 if many else 0.4, 3 if on_top else 1)
        (left, bottom), (right, top) = self._frame
        shape = self._aspect * (top - bottom) / (right - left)
        width = _LAID_OUT * min(inches(ax)[0] * _LAID_OUT, inches(ax)[1] / shape)
        room = strip * min(STRIP / (width * shape), 0.5) * (top - bottom)
        if self._boundary is not None:
            _add_lines(ax, _outlines(self._boundary), "black", 0.7, 3.5)
        if strip:  # lines that run on below the data are hidden there
            ax.axhspan(bottom - room, bottom, color=ax.get_facecolor(), linewidth=0, zorder=4)
            ax.spines[:].set_zorder(4.5)
        ax.set(xlim=(left, right), ylim=(bottom - room, top), aspect=self._aspect)
        digits = len(f"{max(abs(left), abs(right)):.0f}") + 1
        digits += max(0, 1 - int(np.floor(np.log10(right - left))))
        counts = width / (digits * _DIGIT + _GAP), width * shape / 0.5
        for axis, count in zip((ax.xaxis, ax.yaxis), counts, strict=True):
            bins = int(np.clip(count, 2, 5))
            locator = matplotlib("ticker").MaxNLocator(bins, steps=[1, 2, 2.5, 4, 5, 10])
            axis.set_major_locator(locator)
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.tick_params(labelsize="small")
        label(ax, title, *self._axis_names())

    def _axis_names(self) -> tuple[str, ...]:
        sites = self.sites
        if sites.degrees_per_unit:
            return f"Longitude ({sites.unit}s)", f"Latitude ({sites.unit}s)"
        return (
            (f"Easting ({sites.unit})", f"Northing ({sites.unit})") if sites.unit else sites.names
        )


class OwnGround:
    """A ground of the user's own class, which draws and labels its places itself."""

    def __init__(self, given: Any) -> None:
        self.given = given

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__getattribute__("given"), name)

    def around(self, x: Array, y: Array) -> "OwnGround":
        return self

    def draw(self, ax: Any, panel: Panel, scale: Scale, lowest_on_top: bool = False) -> Any:
        colours = {"cmap": scale.cmap, "norm": scale.norm}
        return self.given.draw(ax, panel.values, panel.coloured, colours)

    def finish(self, ax: Any, title: str, strip: bool, roads_on_top: bool = False) -> None:
        self.given.finish(ax, title, **({"roads_on_top": True} if roads_on_top else {}))


def paths(polygons: Array) -> list[Any]:
    """Return each polygon, with its parts and its holes, as a path of matplotlib."""
    shapely, path = require("shapely", "geo"), matplotlib("path").Path
    parts, owners = shapely.get_parts(shapely.normalize(polygons), return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)  # holes wind the other way
    vertices, ring_of = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(np.diff(ring_of, prepend=-1))
    codes = np.full(len(vertices), path.LINETO)
    codes[starts], codes[starts - 1] = path.MOVETO, path.CLOSEPOLY
    cuts = np.searchsorted(owners[part_of[ring_of]], np.arange(1, len(polygons)))
    return list(map(path, np.split(vertices, cuts), np.split(codes, cuts)))


def _add_lines(ax: Any, lines: list[Array], colour: str, width: float, order: float) -> None:
    if lines:
        drawn = matplotlib("collections").LineCollection(
            lines,
            colors=colour,
            linewidths=width,
            rasterized=len(lines) > _MOST_VECTORS,
            zorder=order,
        )
        ax.add_collection(drawn, autolim=False)


def _outlines(parts: Array) -> list[Array]:
    shapely = require("shapely", "geo")
    lines = np.concatenate([shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]])
    return _courses(lines)


def _courses(lines: Array, source: str | None = None, target: str | None = None) -> list[Array]:
    """Return the vertices of each line, converted from one CRS to another if both are given."""
    vertices, owners = require("shapely", "network").get_coordinates(lines, return_index=True)
    return np.split(convert(vertices, source, target), np.flatnonzero(np.diff(owners)) + 1)


def _road_lines(roads: Any, crs: str | None) -> list[Array]:
    """Return the vertices of a RoadNetwork's, a GeoSeries' or a list's lines, in ``crs``."""
    if roads is None:
        return []
    shapely = require("shapely", "network")
    lines = np.asarray(getattr(roads, "lines", getattr(roads, "geometry", roads)), dtype=object)
    given = getattr(getattr(roads, "_lines", roads), "crs", None)
    source = as_wkt(getattr(roads, "crs", None))
    return _courses(shapely.get_parts(lines), source, crs or as_wkt(given))
