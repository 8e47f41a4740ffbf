"""The places of a map: points or polygons, their frame, and the roads and boundaries on it."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from gwrkit._core.sums import Groups
from gwrkit._report.colours import GREY, ROUNDING, Panel, Scale
from gwrkit._report.sites import Sites
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._network.crs import as_wkt, convert
from gwrkit.plotting._canvas import TEXT, matplotlib
from gwrkit.plotting._keys import STRIP
from gwrkit.plotting._look import TITLE_SIZE, Look

_MOST_VECTORS = 5000  # more than this are rasterised, so that a PDF stays small
#: A frame's height over its width is kept in this range, so that there is room for its ticks.
_FLATTEST, _TALLEST = 0.55, 1.25
#: The margin around the data, as a share of the longer side.
_MARGIN = 0.04
#: A frame takes in a boundary that is at most this many times as large as the data. A larger one,
#: such as the countries of the world, is cropped.
_LARGEST_BOUNDARY = 3.0
#: The letters' worth of room between the labels of two ticks.
_GAP = 3.0
#: The default sizes of points suit a map of this many inches across, and shrink with a smaller one.
_USUAL_WIDTH = 3.2


class Ground:
    """The rows of a fit as a map draws them."""

    point_size: float | None = None
    opacity = 1.0  # of polygons and surfaces
    terms: Sequence[str] = ()  # what the texts of its maps may name

    def __init__(
        self, sites: Sites, roads: Any = None, boundary: Any = None, extent: Any = None
    ) -> None:
        self.sites = sites
        self._extent = None if extent is None else _read_extent(extent, sites)
        self._roads = [sites.on_map(line) for line in _road_lines(roads, sites.crs)]
        self._boundary = None if boundary is None else sites.read_boundary(boundary)
        self._covered, self._areas = sites.points, sites.polygons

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
        if self._extent is not None:
            return self._extent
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
    def shape(self) -> float:
        """The frame's height over its width."""
        width, height = np.ptp(self._frame, axis=0)
        return float(self._aspect * height / width)

    @property
    def panel_size(self) -> tuple[float, float]:
        return 4.8, 1.0 + 3.2 * self.shape

    def draw(self, ax: Any, panel: Panel, scale: Scale, lowest_on_top: bool = False) -> Any:
        """Colour the rows that the panel shows, grey the others, and return the coloured artist."""
        points, first, coloured = self.sites.points, self._stand_ins, panel.coloured
        drawn = first == np.arange(len(first))  # a place is drawn once if all its rows look alike
        if not np.allclose(panel.values, panel.values[first], ROUNDING, 0, equal_nan=True):
            drawn[:] = True
        shown, count = np.flatnonzero(coloured & drawn), np.count_nonzero(drawn)
        if lowest_on_top:
            shown = shown[np.argsort(-panel.values[shown], kind="stable")]
        area = min(Look.of(ax).map_width(self.shape) / _USUAL_WIDTH, 1.0) ** 2
        size = self.point_size or float(np.clip(area * 12_000 / count, 0.6, 30 * area**0.5))
        style = {
            "rasterized": count > _MOST_VECTORS,
            "linewidths": 0.25 * area**0.5,
            "edgecolors": "#555555" if count <= 1000 else "none",
        }
        for rows, colours in (
            (np.flatnonzero(~coloured & drawn), {"facecolors": GREY}),
            (shown, {"cmap": scale.cmap, "norm": scale.norm}),
        ):
            if self._polygons is None:
                artist = ax.scatter(*points[rows].T, s=size, zorder=2, **style)
                artist.set(**colours)
            else:
                own = [self._polygons[i] for i in rows]
                artist = matplotlib("collections").PathCollection(own, **style, **colours)
                artist.set_alpha(self.opacity if self.opacity < 1 else None)
                ax.add_collection(artist, autolim=False)
        artist.set_array(panel.values[shown])
        return artist

    def finish(
        self, ax: Any, title: str, look: Look, strip: bool, roads_on_top: bool = False
    ) -> None:
        """Add the lines, the labels and the frame. With ``strip``, leave room below the data."""
        on_top = roads_on_top or self._polygons is not None
        many = len(self._roads) > _MOST_VECTORS
        _add_lines(ax, self._roads, "#777777", 0.12 if many else 0.4, 3 if on_top else 1)
        (left, bottom), (right, top) = self._frame
        width = look.map_width(self.shape)
        room = strip * min(STRIP * look.scale / (width * self.shape), 0.6) * (top - bottom)
        if self._boundary is not None:
            _add_lines(ax, _outlines(self._boundary), "black", 0.7, 3.5)
        if strip:  # lines that run on below the data are hidden there
            ax.axhspan(bottom - room, bottom, color=ax.get_facecolor(), linewidth=0, zorder=4)
            ax.spines[:].set_zorder(4.5)
        ax.set(xlim=(left, right), ylim=(bottom - room, top), aspect=self._aspect)
        ax.spines[:].set_linewidth(0.5)
        room_above = (look.width if look.is_narrow else width + 0.5) / TITLE_SIZE
        size = TITLE_SIZE * look.points
        ax.set_title(look.fitted(title, 0.95 * room_above), fontsize=size, pad=4, **TEXT)
        if look.has_coordinates:
            self._add_coordinates(ax, look)
        else:
            ax.set(xticks=[], yticks=[])
        if look.axes is False:
            ax.set_axis_off()

    def _add_coordinates(self, ax: Any, look: Look) -> None:
        (left, _), (right, _), width = *self._frame, look.map_width(self.shape)
        digits = len(f"{max(abs(left), abs(right)):.0f}") + 1
        digits += max(0, 1 - int(np.floor(np.log10(right - left))))
        counts = look.letters(width) / (digits + _GAP), width * self.shape / 0.5 / look.scale
        for axis, count, name in zip((ax.xaxis, ax.yaxis), counts, self._axis_names(), strict=True):
            bins, steps = int(np.clip(count, 1, 5)), [1, 2, 2.5, 4, 5, 10]
            locator = matplotlib("ticker").MaxNLocator(bins, steps=steps, min_n_ticks=min(bins, 2))
            axis.set_major_locator(locator)
            axis.set_label_text(look.fitted(name, look.width), fontsize=look.points, **TEXT)
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.tick_params(labelsize=look.points, width=0.5)

    def _axis_names(self) -> tuple[str, ...]:
        sites = self.sites
        if sites.degrees_per_unit:
            return f"Longitude ({sites.unit}s)", f"Latitude ({sites.unit}s)"
        return (
            (f"Easting ({sites.unit})", f"Northing ({sites.unit})") if sites.unit else sites.names
        )


class OwnGround:
    """A ground of the user's own class, which draws and labels its places itself."""

    shape = opacity = 1.0

    def __init__(self, given: Any) -> None:
        self.given = given

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__getattribute__("given"), name)

    def around(self, x: Array, y: Array) -> "OwnGround":
        return self

    def draw(self, ax: Any, panel: Panel, scale: Scale, lowest_on_top: bool = False) -> Any:
        colours = {"cmap": scale.cmap, "norm": scale.norm}
        return self.given.draw(ax, panel.values, panel.coloured, colours)

    def finish(
        self, ax: Any, title: str, look: Look, strip: bool, roads_on_top: bool = False
    ) -> None:
        self.given.finish(ax, title, **({"roads_on_top": True} if roads_on_top else {}))


def _read_extent(extent: Any, sites: Sites) -> Array:
    """Return the lower left and the upper right corner that the user asked for."""
    if hasattr(extent, "total_bounds") or hasattr(extent, "geom_type"):
        bounds = require("shapely", "geo").total_bounds(sites.read_boundary(extent)).reshape(2, 2)
        corners = bounds + _MARGIN * np.ptp(bounds, axis=0).max() * np.array([[-1], [1]])
    elif np.shape(extent) == (4,) and np.asarray(extent).dtype.kind in "iuf":
        corners = np.reshape(extent, (2, 2)).T.astype(float)
    else:
        corners = np.full((2, 2), np.nan)
    inside = ((sites.points >= corners[0]) & (sites.points <= corners[1])).all(axis=1)
    if not (inside.any() and np.isfinite(corners).all() and (corners[0] < corners[1]).all()):
        (west, south), (east, north) = sites.points.min(axis=0), sites.points.max(axis=0)
        raise ValueError(
            "extent must be (west, east, south, north) or some shapes, and hold some places. "
            f"They span ({west:.7g}, {east:.7g}, {south:.7g}, {north:.7g})."
        )
    return np.asarray(corners)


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
