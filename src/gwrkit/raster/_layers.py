"""Layers on one grid, and the work on them window by window."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gwrkit._runtime import spread
from gwrkit._support.messages import quiet, quoted, suggest, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.raster._coding import Coding, has_data
from gwrkit.raster._grid import ALIGN, Grid, spatial_dims

T = TypeVar("T")

#: The most cells along a window's side. One window then takes about 30 MB for each term.
_WINDOW = 1024
#: With this many cells of data and none next to another, a layer is on a grid of its own.
_STRIPED = 9


class Window(NamedTuple):
    """A rectangle of cells, with the decoded values of each layer."""

    rows: Array
    columns: Array
    layers: dict[str, Array]
    valid: Array  # where every layer has data

    def at_valid(self, values: Array) -> Array:
        """Turn the last two axes of some values into one of the valid cells."""
        flat = values.reshape(*values.shape[:-2], -1)
        return flat if self.valid.all() else flat.compress(self.valid.ravel(), axis=-1)

    def values(self, name: str) -> Array:
        """Return a layer's values in the valid cells."""
        return self.at_valid(self.layers[name])

    def cells(self) -> tuple[Array, Array]:
        """Return the row and the column of each valid cell in the whole raster."""
        i, j = np.nonzero(self.valid)
        return self.rows[i], self.columns[j]


@dataclass(frozen=True, eq=False)
class Layers:
    """Arrays of NumPy or Dask, as they are stored, each of the grid's shape."""

    grid: Grid
    arrays: dict[str, Any]
    codings: dict[str, Coding]
    like: Any  # a DataArray that has the grid's coordinates

    @classmethod
    def of(cls, raster: Any, role: str, names: list[str] | None = None) -> "Layers":
        """Read some layers of a raster, or all. One that is a number stands for every cell."""
        given, grids = named_layers(raster, role), {}
        for name in names or []:
            if name not in given and name in getattr(raster, "coords", ()):
                given[name] = raster.coords[name]
            elif name not in given:
                raise ValueError(
                    f"The model needs {name!r}, which is not a layer of {role}. "
                    f"{suggest(name, list(given))} If it is the same in every cell, assign that "
                    "one value to it."
                )
        planes = [name for name in given if spatial_dims(given[name])]
        if names is None:
            names = _all_layers(given, planes)
        for name in [n for n in names if given[n].ndim > 1] or (planes or list(given))[:1]:
            grids[name] = Grid.of(given[name], f"Layer {name!r} of {role}")
        first = next((name for name in grids if grids[name].crs), next(iter(grids)))
        grid = grids[first]
        for name, own in grids.items():
            if difference := grid.difference(own):
                raise ValueError(
                    f"The layers {quoted([first, name])} do not line up: {difference}. {ALIGN}"
                )
        arrays = {n: _plane(given[n], n, grids.get(n, grid)) for n in names}
        return cls(grid, arrays, {n: Coding.of(given[n]) for n in names}, given[first])

    def with_array(self, name: str, array: Any) -> "Layers":
        """Return one layer of plain numbers on the same grid."""
        return Layers(self.grid, {name: array}, {name: Coding()}, self.like)

    def mapped(self, work: Callable[[Window], Array], count: int) -> Any:
        """Return ``count`` results for each cell, as (count, rows, columns). Dask stays lazy."""
        each = partial(_mapped, work, count, self.codings)
        if self._chunks is None:
            return each(*map(np.arange, self.grid.shape), *self.arrays.values())
        indexed = zip(self._chunked(), ["i", "j", *["ij"] * len(self.arrays)], strict=True)
        return require("dask.array", "dask").blockwise(
            _called,
            "kij",
            *(_sent_once(each), None),
            *(part for pair in indexed for part in pair),
            new_axes={"k": count},
            meta=np.empty((0, 0, 0)),
            token="gwrkit",
        )

    def gathered(self, work: Callable[[Window], T]) -> list[T]:
        """Return what some work makes of each window that has data."""
        each = partial(_gathered, work, self.codings)
        if self._chunks is None:
            return each(*map(np.arange, self.grid.shape), *self.arrays.values())
        dask, each = require("dask", "dask"), _sent_once(each)
        rows, columns, *arrays = (array.to_delayed() for array in self._chunked())
        calls = [
            dask.delayed(_called)(each, rows[i], columns[j], *(own[i, j] for own in arrays))
            for i, j in product(range(len(rows)), range(len(columns)))
        ]
        return [result for results in dask.compute(*calls) for result in results]

    def at(self, rows: Array, columns: Array) -> dict[str, Array]:
        """Return each layer's values in some cells. Only the chunks with those are read."""
        arrays = self.arrays.values()
        found = [
            own.vindex[rows, columns] if _is_lazy(own) else own[rows, columns] for own in arrays
        ]
        found = require("dask", "dask").compute(*found) if self._chunks else found
        return {n: self.codings[n].decoded(own) for n, own in zip(self.arrays, found, strict=True)}

    def raster(self, values: Any, name: str) -> Any:
        """Return values on this grid as a DataArray with its coordinates and its CRS."""
        (y, x), like = self.grid.dims, self.like
        coords = {dim: like[dim].variable for dim in (y, x)}
        raster = require("xarray", "raster").DataArray(values, coords, (y, x), name)
        raster.rio.set_spatial_dims(x, y, inplace=True)
        if (y, x) != ("y", "x"):  # so that rioxarray knows them in any copy
            raster[y].attrs, raster[x].attrs = (
                raster[d].attrs | {"axis": a} for d, a in ((y, "Y"), (x, "X"))
            )
        if self.grid.crs is not None:
            raster.rio.write_crs(self.grid.crs, inplace=True)
            raster.rio.write_transform(self.grid.transform, inplace=True)
        return raster.rio.write_nodata(np.nan, encoded=True, inplace=True)

    @property
    def _chunks(self) -> Any:
        return next((own.chunks for own in self.arrays.values() if _is_lazy(own)), None)

    def _chunked(self) -> list[Any]:
        """Return the indices of the rows and of the columns, and the layers, in the same chunks."""
        array, chunks = require("dask.array", "dask"), self._chunks
        indices = [array.arange(sum(sizes), chunks=(sizes,)) for sizes in chunks]
        return indices + [
            own.rechunk(chunks) if _is_lazy(own) else array.from_array(own, chunks, name=False)
            for own in self.arrays.values()
        ]


def named_layers(raster: Any, role: str) -> dict[str, Any]:
    """Return the DataArrays of a Dataset, of a dict or of just one."""
    xarray = require("xarray", "raster")
    require("rioxarray", "raster")
    if isinstance(raster, xarray.DataArray):
        raster = {role if raster.name is None else raster.name: raster}
    if isinstance(raster, Mapping):
        given = {str(name): layer for name, layer in raster.items()}
        if given and all(isinstance(layer, xarray.DataArray) for layer in given.values()):
            return given
    raise ValueError(
        f"{role} must be an xarray Dataset with a variable for each layer, not this "
        f"{type(raster).__name__}. Open a file with rioxarray.open_rasterio or xarray.open_dataset."
    )


def check_not_striped(name: str, present: Array) -> None:
    """Refuse a layer whose cells of data form a lattice with gaps, as an outer join leaves it."""
    count = np.count_nonzero(present)
    if count < _STRIPED or 2 * count < present.any(axis=0).sum() * present.any(axis=1).sum():
        return
    for cells in (present, present.T):
        if cells.any(axis=1).sum() > 2 and not (cells[1:] & cells[:-1]).any():
            raise ValueError(
                f"Layer {name!r} has data only in stripes of single cells. That comes of combining "
                f"layers that do not line up. {ALIGN}"
            )


def _all_layers(given: dict[str, Any], planes: list[str]) -> list[str]:
    """Leave out such variables as a CRS, and the bounds of an axis."""
    axes = {dim for name in planes for dim in spatial_dims(given[name]) or ()}
    kept = [
        name
        for name, layer in given.items()
        if name in planes or (layer.ndim, len(axes & set(layer.dims))) in ((1, 1), (2, 0), (3, 0))
    ]
    return kept or list(given)


def _plane(layer: Any, name: str, grid: Grid) -> Any:
    """Return a layer's data as (rows, columns)."""
    others = [dim for dim in layer.dims if dim not in grid.dims]
    for dim in (dim for dim in others if layer.sizes[dim] > 1):
        raise ValueError(
            f"Layer {name!r} has {layer.sizes[dim]} steps along {dim!r}, beside the dimensions of "
            f"the grid. Choose one with isel({dim}=0) or, if they are different features, make "
            f"each a layer with to_dataset({dim!r})."
        )
    if layer.dtype.kind in "mMc":
        raise ValueError(f"Layer {name!r} holds {layer.dtype}, and not plain numbers. Convert it.")
    sizes = dict(zip(grid.dims, grid.shape, strict=True))
    return layer.variable.squeeze(others).set_dims(sizes).transpose(*grid.dims).data


def _is_lazy(array: Any) -> bool:
    return hasattr(array, "dask")


def _sent_once(work: Callable[..., Any]) -> Any:
    """Return a function as a task of its own, so that a cluster does not get it with each chunk."""
    return require("dask", "dask").delayed(work, pure=False, traverse=False)


def _called(work: Callable[..., T], *arguments: Any) -> T:
    return work(*arguments)


def _mapped(
    work: Callable[[Window], Array], count: int, codings: dict[str, Coding], *arrays: Array
) -> Array:
    rows, columns = arrays[:2]
    results = np.full((count, len(rows), len(columns)), np.nan)

    def fill(window: Window) -> None:
        i, j = window.rows - rows[0], window.columns - columns[0]
        for band, values in zip(results, work(window), strict=True):
            band[i[0] : i[-1] + 1, j[0] : j[-1] + 1][window.valid] = values

    _gathered(fill, codings, *arrays)
    return results


def _gathered(work: Callable[[Window], T], codings: dict[str, Coding], *arrays: Array) -> list[T]:
    """Work on each window that has data, and give each warning only once."""
    rows, columns, *stored = arrays

    def one(part: tuple[slice, slice]) -> tuple[list[T], list[Any]]:
        layers = {n: codings[n].decoded(own[part]) for n, own in zip(codings, stored, strict=True)}
        valid = np.ones((len(rows[part[0]]), len(columns[part[1]])), dtype=bool)
        for name, values in layers.items():
            if not (present := has_data(values)).all():
                check_not_striped(name, present)
                valid &= present
        with quiet() as held:
            window = Window(rows[part[0]], columns[part[1]], layers, valid)
            return [work(window)] if valid.any() else [], held

    found = list(
        spread(one, list(product(_parts(rows), _parts(columns))), local=True, label="Windows")
    )
    for message in dict.fromkeys(message for _, held in found for message in held):
        warn(*message)
    return [result for results, _ in found for result in results]


def _parts(indices: Array) -> Iterator[slice]:
    count = -(-len(indices) // _WINDOW)
    return (slice(len(indices) * k // count, len(indices) * (k + 1) // count) for k in range(count))
