"""Where a raster's cells lie."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from gwrkit._input import north_first, says_longitude
from gwrkit._support.messages import quoted, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._metrics import degrees_per_unit
from gwrkit.distances._network.crs import as_wkt, convert
from gwrkit.raster._grid_mapping import crs_of

ALIGN = (
    "Bring each layer onto one grid before you combine them, as with "
    "layer.rio.reproject_match(first), which also converts its CRS."
)
#: The steps of an axis may differ by this share, as those of a Gaussian grid's latitudes do.
_UNEVEN = 0.05
#: Two grids are the same if their cells lie within this share of a step of each other.
_SAME = 0.01


class Axis(NamedTuple):
    """The centres of the cells along one dimension. They run on across 180°."""

    name: str
    centres: Array
    step: float  # below zero if they fall

    def at(self, indices: Array) -> Array:
        """Return the coordinates of some cells, which may lie beyond the raster's ends."""
        inside = np.clip(indices, 0, len(self.centres) - 1)
        return np.asarray(self.centres[inside] + self.step * (indices - inside))

    def position(self, values: Array) -> Array:
        """Return the cells that some coordinates lie in, with the fraction: a centre has a half."""
        ends, sign = np.arange(-1, len(self.centres) + 1), np.sign(self.step)
        return np.interp(sign * values, sign * self.at(ends), ends + 0.5)


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of cells along ``y``, and columns along ``x``."""

    y: Axis
    x: Axis
    crs: str | None

    @classmethod
    def of(cls, layer: Any, raster: Any, label: str) -> "Grid":
        """Return the grid of a raster's layer. Degrees without a CRS are those of WGS 84."""
        y, x = spatial_dims(layer) or _refuse_dims(layer, label)
        if missing := [
            name for name in (y, x) if name not in layer.coords or not layer.sizes[name]
        ]:
            _refuse_no_coordinates(layer, label, missing)
        northings, eastings = (np.asarray(layer[name], dtype=float) for name in (y, x))
        in_degrees = says_longitude(x) and np.abs(northings).max() <= 90
        crs = as_wkt(crs_of(layer, raster) or (4326 if in_degrees else None))
        _report_doubtful_crs(layer, label, crs, x)
        if turn := full_turn(crs):
            eastings = np.unwrap(eastings, period=turn)
        steps = [_step(name, own, label) for name, own in ((y, northings), (x, eastings))]
        if not any(steps):
            raise ValueError(f"{label} has only one cell, whose size is not known.")
        size = abs(steps[0] or steps[1])  # a single row or column is taken to have square cells
        return cls(Axis(y, northings, steps[0] or -size), Axis(x, eastings, steps[1] or size), crs)

    @property
    def dims(self) -> tuple[str, str]:
        return self.y.name, self.x.name

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y.centres), len(self.x.centres)

    @property
    def transform(self) -> Any:
        """The affine map from columns and rows to x and y."""
        west, north = (axis.centres[0] - axis.step / 2 for axis in (self.x, self.y))
        return require("rasterio", "raster").Affine(self.x.step, 0, west, 0, self.y.step, north)

    @property
    def is_ring(self) -> bool:
        """Whether the columns go all round the globe."""
        step = abs(self.x.step)
        return 0 < full_turn(self.crs) < (self.shape[1] + _SAME) * step

    def difference(self, other: "Grid") -> str | None:
        """Return how another grid differs, if it does."""
        if self.crs and other.crs and not is_same_crs(self.crs, other.crs):
            return "they have different CRSs"
        if self.shape != other.shape:
            return "they have {} by {} and {} by {} cells".format(*self.shape, *other.shape)
        for own, theirs in ((self.y, other.y), (self.x, other.x)):
            if (gap := np.abs(own.centres - theirs.centres).max()) > _SAME * abs(own.step):
                return f"their cells lie up to {gap:.3g} apart along {own.name!r}"
        return None

    def points(self, rows: Array, columns: Array, crs: str | None) -> Array:
        """Return the centres of some cells in a CRS, as (cells, 2) with x first."""
        return converted(np.column_stack([self.x.at(columns), self.y.at(rows)]), self.crs, crs)

    def positions(self, points: Array, crs: str | None) -> Array:
        """Return the row and the column of points in a CRS, with fractions, or NaN outside."""
        x, y = converted(points, crs, self.crs).T
        if turn := full_turn(self.crs):
            x = nearest_turn(x, self.x.centres[[0, -1]].mean(), turn)
        found, ends = np.array([self.y.position(y), self.x.position(x)]), np.c_[list(self.shape)]
        inside = ((found > -(_SAME**2)) & (found < ends + _SAME**2)).all(axis=0)
        return np.where(inside, np.clip(found, 0, np.nextafter(ends, 0)), np.nan)


def spatial_dims(layer: Any) -> tuple[str, str] | None:
    """Return the dimensions that run northward and eastward."""
    errors = require("rioxarray.exceptions", "raster")
    try:
        return str(layer.rio.y_dim), str(layer.rio.x_dim)
    except errors.MissingSpatialDimensionError:
        names = [str(name) for name in layer.dims]
    pairs = [pair for pair in permutations(names, 2) if north_first(pair)]
    return pairs[0] if len(pairs) == 1 else None


@lru_cache(maxsize=16)
def full_turn(crs: str | None) -> float:
    """Return the longitudes once round the globe, or 0 if the CRS has none."""
    return 360 / degrees_per_unit(crs) if crs and _parsed(crs).is_geographic else 0.0


def nearest_turn(longitudes: Array, middle: float, turn: float) -> Array:
    """Return longitudes within half a turn of some middle."""
    return np.asarray(longitudes - turn * np.round((longitudes - middle) / turn))


@lru_cache(maxsize=16)
def is_same_crs(one: str, other: str) -> bool:
    return one == other or bool(_parsed(one).equals(_parsed(other), ignore_axis_order=True))


def converted(points: Array, source: str | None, target: str | None) -> Array:
    """Return points in another CRS if both are known, with NaN for those that it does not have."""
    if source is None or target is None or is_same_crs(source, target):
        return points
    found = convert(points, source, target)
    return np.where(np.isfinite(found), found, np.nan)


@lru_cache(maxsize=16)
def _parsed(crs: str) -> Any:
    return require("pyproj", "raster").CRS(crs)


def _step(name: str, centres: Array, label: str) -> float:
    if len(centres) == 1:
        return 0.0
    steps = np.diff(centres)
    if not np.ptp(steps) < 2 * _UNEVEN * abs(steps.mean()):
        raise ValueError(
            f"{label} has uneven steps along {name!r}, from {steps.min():.6g} to "
            f"{steps.max():.6g}. That comes of combining layers that do not line up. {ALIGN}"
        )
    return float(steps.mean())


def _report_doubtful_crs(layer: Any, label: str, crs: str | None, x: str) -> None:
    """Warn of a CRS that was left behind in a Dataset, or whose unit is not that of the axes."""
    if crs is None and (named := layer.attrs.get("grid_mapping")):
        warn(
            f"{label} says that its CRS is in the variable {named!r}, but comes without one that "
            "can be read, so it has no CRS. Open the file with decode_coords='all', which keeps "
            "that variable with each layer, or give the CRS with rio.write_crs."
        )
    in_kilometres = str(layer[x].attrs.get("units")).lower().startswith(("km", "kilomet"))
    if crs and in_kilometres and _parsed(crs).axis_info[0].unit_name == "metre":
        warn(
            f"{label} has its coordinates in kilometres, but its CRS counts in metres, and they "
            "are read as metres. Multiply them by 1000 with assign_coords, and set their units."
        )


def _refuse_no_coordinates(layer: Any, label: str, missing: list[str]) -> None:
    """Say why a layer has no coordinates along some of its dimensions."""
    mapping = layer.coords.get(layer.rio.grid_mapping)
    described = {} if mapping is None else mapping.attrs
    # GDAL's transform has six terms, of which the third and the fifth turn or shear the grid.
    turning = [float(term) for term in described.get("GeoTransform", "").split()[2::2]]
    if any(turning):
        raise ValueError(
            f"{label} is rotated or sheared, so its rows and columns do not run along x and y. "
            "Resample it onto a grid with north up, as with layer.rio.reproject(layer.rio.crs)."
        )
    if "gcps" in described:
        raise ValueError(
            f"{label} is placed by ground control points, and has no regular grid. Resample it "
            "onto one with rio.reproject."
        )
    if curved := [name for name, values in layer.coords.items() if values.ndim == 2]:
        raise ValueError(
            f"{label} lies on a curved or rotated grid, whose coordinates {quoted(curved)} change "
            "along both its rows and its columns. Resample it onto a regular grid first."
        )
    raise ValueError(
        f"{label} has no coordinates along {quoted(missing)}, so its cells have no places. "
        "Give it some with assign_coords, or open it with rioxarray.open_rasterio."
    )


def _refuse_dims(layer: Any, label: str) -> tuple[str, str]:
    raise ValueError(
        f"{label} has the dimensions {quoted(layer.dims)}, and no two of them are known as x and "
        "y. Rename those to 'x' and 'y'. Make a rotated or curved grid regular first, with "
        "rio.reproject."
    )
