"""Layers on one grid, and the work on them window by window."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gwrkit._runtime import reserve, spread
from gwrkit._support.messages import quiet, quoted, suggest
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.raster._bands import BY_BAND, band_attributes
from gwrkit.raster._coding import Coding, has_data
from gwrkit.raster._grid import ALIGN, Grid, spatial_dims
from gwrkit.raster._inherited import checked_coding
from gwrkit.raster._notices import Notices, representative

T = TypeVar("T")

#: The most cells along a window's side. One window then takes about 30 MB for each term.
_WINDOW = 1024
#: With this many cells of data and none next to another, a layer is on a grid of its own.
_STRIPED = 9
#: Those must lie in this many rows and columns. In fewer, any scattered cells form a lattice.
_FEWEST_LINES = 3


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
    notices: Notices

    @classmethod
    def of(
        cls,
        raster: Any,
        role: str,
        names: list[str] | None = None,
        results: int = 0,
        categories: Collection[str] = (),
        as_mask: bool = False,
    ) -> "Layers":
        """Read some layers of a raster, or all. One that is a number stands for every cell.

        There must be room for some ``results`` in each cell. The numbers in the layers that hold
        ``categories`` are only labels, and are not checked for no-data codes. A single layer
        may be read ``as_mask``, only for where it has data.
        """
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
            grids[name] = Grid.of(given[name], raster, f"Layer {name!r} of {role}")
        first = next((name for name in grids if grids[name].crs), next(iter(grids)))
        grid = grids[first]
        for name, own in grids.items():
            if difference := grid.difference(own):
                raise ValueError(
                    f"The layers {quoted([first, name])} do not line up: {difference}. {ALIGN}"
                )
        _check_memory([given[name] for name in names], role, grid, results)
        arrays, codings = {}, {}
        is_mask = as_mask and len(names) == 1
        for name in names:
            layer = given[name]
            arrays[name] = _plane(layer, name, grids.get(name, grid))
            coding = Coding.of(layer, band_attributes(layer, name, raster))
            codings[name] = checked_coding(coding, layer, name, _windows(arrays[name]), is_mask)
        notices = Notices({name: codings[name] for name in names if name not in categories})
        return cls(grid, arrays, codings, given[first], notices)

    def with_array(self, name: str, array: Any) -> "Layers":
        """Return one layer of plain numbers on the same grid."""
        return Layers(self.grid, {name: array}, {name: Coding()}, self.like, Notices({}))

    def mapped(self, work: Callable[[Window], Array], count: int) -> Any:
        """Return ``count`` results for each cell, as (count, rows, columns). Dask stays lazy."""
        each = partial(_mapped, work, count, self._reader)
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
        each = partial(self._reader.gathered, work)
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
        decoded = {}
        for name, stored in zip(self.arrays, found, strict=True):
            decoded[name] = self.checked_values(name, stored)
        return decoded

    def checked_values(self, name: str, stored: Any) -> Array:
        """Decode some of a layer's cells all at once, and warn of any no-data codes among them."""
        stored = stored.compute() if _is_lazy(stored) else stored
        values = self.codings[name].decoded(stored)
        self.notices.check_values(name, representative(values[has_data(values)]), stored)
        return values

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
    def _reader(self) -> "_Reader":
        return _Reader(self.codings, self.notices, self._chunks is None)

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


@dataclass(frozen=True, eq=False)
class _Reader:
    """Decodes the arrays of a raster, or of one of its chunks, window by window."""

    codings: dict[str, Coding]
    notices: Notices
    is_whole: bool  # whether it gets the whole raster at once

    def gathered(
        self, work: Callable[[Window], T], rows: Array, columns: Array, *arrays: Array
    ) -> list[T]:
        """Work on each window that has data, and give each warning only once."""
        stored = dict(zip(self.codings, arrays, strict=True))
        checked = list(filter(self.notices.checks, stored))

        def one(part: tuple[slice, slice]) -> tuple[T, dict[str, Array], list[Any]] | None:
            window = self._window(rows[part[0]], columns[part[1]], stored, part)
            if not window.valid.any():
                return None
            samples = {name: representative(window.values(name)) for name in checked}
            with quiet() as held:
                return work(window), samples, held

        parts = list(product(_parts(len(rows)), _parts(len(columns))))
        found = list(filter(None, spread(one, parts, local=True, label="Windows")))
        if not found:
            return []
        results, samples, messages = zip(*found, strict=True)
        for name in checked:
            values = np.concatenate([own[name] for own in samples])
            self.notices.check_values(name, values, stored[name] if self.is_whole else None)
        self.notices.give(chain(*messages))
        return list(results)

    def _window(
        self, rows: Array, columns: Array, stored: dict[str, Array], part: tuple[slice, slice]
    ) -> Window:
        layers = {name: self.codings[name].decoded(own[part]) for name, own in stored.items()}
        valid = np.ones((len(rows), len(columns)), dtype=bool)
        for name, values in layers.items():
            if not (present := has_data(values)).all():
                check_not_striped(name, present)
                valid &= present
        return Window(rows, columns, layers, valid)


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
    rows, columns = present.any(axis=1).sum(), present.any(axis=0).sum()
    if count < _STRIPED or min(rows, columns) < _FEWEST_LINES or 2 * count < rows * columns:
        return
    for cells in (present, present.T):
        if not (cells[1:] & cells[:-1]).any():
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


def _check_memory(layers: list[Any], role: str, grid: Grid, results: int) -> None:
    """Refuse a raster whose layers and results would have to be in memory, and would not fit."""
    unread = [layer for layer in layers if not (layer.chunks or layer.variable._in_memory)]
    size = float(sum(layer.nbytes for layer in unread))
    height, width = grid.shape
    if not any(layer.chunks for layer in layers):
        size += 8.0 * results * height * width
    reserve(
        size,
        f"Without chunks, the work on the {height:,} by {width:,} cells of {role}",
        f"Chunk every layer with Dask, as with open_rasterio(path, chunks={_WINDOW}) or "
        f"{role}.chunk({_WINDOW}), so that it is worked piece by piece.",
    )


def _plane(layer: Any, name: str, grid: Grid) -> Any:
    """Return a layer's data as (rows, columns)."""
    others = [dim for dim in layer.dims if dim not in grid.dims]
    for dim in (dim for dim in others if layer.sizes[dim] > 1):
        if dim == "band":
            raise ValueError(
                f"Layer {name!r} has {layer.sizes[dim]} bands. {BY_BAND} Or choose one with "
                "isel(band=0)."
            )
        raise ValueError(
            f"Layer {name!r} has {layer.sizes[dim]} steps along {dim!r}, beside the dimensions of "
            f"the grid. Choose one with isel({dim}=0) or, if they are different features, pass a "
            "dict with one such choice for each."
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


def _mapped(work: Callable[[Window], Array], count: int, reader: _Reader, *arrays: Array) -> Array:
    rows, columns = arrays[:2]
    results = np.full((count, len(rows), len(columns)), np.nan)

    def fill(window: Window) -> None:
        i, j = window.rows - rows[0], window.columns - columns[0]
        for band, values in zip(results, work(window), strict=True):
            band[i[0] : i[-1] + 1, j[0] : j[-1] + 1][window.valid] = values

    reader.gathered(fill, *arrays)
    return results


def _windows(array: Any) -> Iterator[Any]:
    """Yield an array of rows and columns window by window."""
    for part in product(*map(_parts, array.shape)):
        yield array[part]


def _parts(length: int) -> Iterator[slice]:
    count = -(-length // _WINDOW)
    return (slice(length * k // count, length * (k + 1) // count) for k in range(count))
