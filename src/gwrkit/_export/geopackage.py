"""One layer of a GeoPackage, written without risk to the others.

A GeoPackage is an SQLite database, which another program may have open and whose latest changes
may be in a journal beside it. So it is never renamed or copied as a file. SQLite copies it to a
draft, GDAL writes the layer there, and SQLite copies the draft back in one transaction.
"""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from gwrkit._export.drafts import draft_folder, unfinished, write_layer
from gwrkit._export.replacing import followed
from gwrkit._export.tables import for_gdal, plain, with_geometry
from gwrkit._report.sites import Sites
from gwrkit._support.messages import quoted, warn

#: The seconds to wait for another program's lock. That outlasts a save, or the drawing of a map.
_PATIENCE = 5.0
#: GDAL or SQLite refuses a layer whose name begins so.
_BAD_START = re.compile(r"""gpkg|(?i:sqlite_)|[`~!@#$%^&*()+\-={}|\[\]\\:";'<>?,./]""")


def write_geopackage(frame: Any, sites: Sites, path: Path, layer: str | None) -> None:
    """Write one layer, and keep all else that the file holds."""
    name = _layer_name(path, layer)
    table = with_geometry(for_gdal(plain(frame, reserved=("fid", "geom"))), sites)
    try:
        with draft_folder(path) as folder, _edited(followed(path), folder / "draft.gpkg") as draft:
            others = _other_tables(draft, path, name) if draft.exists() else set()
            write_layer(table, draft, name, driver="GPKG")
            with closing(sqlite3.connect(draft)) as database:
                found = _names(database)
            if lost := others - found:
                raise ValueError(
                    f"GDAL cannot add a layer to {path.name} and keep {quoted(sorted(lost)[:5])}. "
                    "The file may be damaged, and is unchanged. Choose another name."
                )
            if f"rtree_{name}_geom_delete" not in found:  # the last part of the spatial index
                raise unfinished(draft)
    except sqlite3.Error as error:
        raise _explained(error, path) from error


def _layer_name(path: Path, layer: str | None) -> str:
    if not isinstance(layer, str | None):
        raise ValueError(f"layer must be a name, as text, not {layer!r}.")
    name = (layer or path.stem).encode(errors="replace").decode()
    if _BAD_START.match(name):
        name = f"layer_{name}"
    if layer and name != layer:
        warn(f"A GeoPackage cannot have a layer named {layer!r}, so it is written as {name!r}.")
    return name


def _names(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master")}


def _other_tables(draft: Path, path: Path, layer: str) -> set[str]:
    """Return the tables that must outlast the write, and raise if one is in the layer's way."""
    with closing(sqlite3.connect(draft)) as database:
        if "gpkg_contents" not in (names := _names(database)):
            raise _not_a_geopackage(path, "it is a database of another kind")
        kinds = dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
    for name in names:
        if name.encode().lower() != layer.encode().lower():  # SQLite folds only A to Z
            continue
        if name != layer:
            raise ValueError(
                f"{path.name} already has {name!r}, and a GeoPackage cannot tell {layer!r} from "
                f"that. Pass another layer, or layer={name!r} to replace it."
            )
        if kinds.get(name) != "features":
            raise ValueError(
                f"{path.name} already has a raster or a plain table named {name!r}, which the "
                "results would destroy. Pass another layer."
            )
    # GDAL removes its own tables of indexes and metadata along with the layer that they describe.
    return {name for (name,) in tables if not name.startswith(("gpkg", "rtree_"))}


@contextmanager
def _edited(path: Path, draft: Path) -> Iterator[Path]:
    """Yield a copy of a database while other writers wait, and then make it the database."""
    is_new, had_journal = not path.exists(), Path(f"{path}-wal").exists()
    with ExitStack() as stack:
        if is_new:
            stack.callback(_remove_if_empty, path)
        writer = stack.enter_context(_opened(path, "rwc"))
        writer.execute("BEGIN IMMEDIATE")
        reader = stack.enter_context(_opened(path, "ro"))
        if had_journal:  # it stays as it is if the last to close the file cannot write
            stack.callback(writer.close)
        shared = writer.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        version = reader.execute("PRAGMA data_version").fetchone()
        if _names(reader):
            with closing(sqlite3.connect(draft)) as copy:
                reader.backup(copy, progress=lambda status, *_: _check_free(status, path))
        yield draft

        def check(status: int, left: int, pages: int) -> None:
            _check_free(status, path)
            first = shared and left == pages - 1
            if first and reader.execute("PRAGMA data_version").fetchone() != version:
                raise _in_use(path)

        # Copying back needs a transaction of its own. The lock is kept until then, except in a
        # file with a write-ahead log, where `check` sees whether another writer came between.
        if not shared:
            writer.execute("PRAGMA locking_mode = EXCLUSIVE")
        writer.execute("ROLLBACK")
        with closing(sqlite3.connect(draft)) as copy:
            copy.backup(writer, pages=1, progress=check)
        reader.close()  # the writer is the last, and folds any journal into the file
        if not path.exists():  # a writer that made it at the same moment failed, and removed it
            raise _in_use(path)


def _opened(path: Path, mode: str) -> closing[sqlite3.Connection]:
    # SQLite takes no host in an address, so a Windows share is given as part of the path.
    address = re.sub("^file://(?!/)", "file:////", path.as_uri())
    return closing(
        sqlite3.connect(f"{address}?mode={mode}", _PATIENCE, isolation_level=None, uri=True)
    )


def _remove_if_empty(path: Path) -> None:
    if path.exists() and not path.stat().st_size:
        path.unlink()


def _check_free(status: int, path: Path) -> None:
    """Stop a copy that meets a lock, for which Python would wait for ever."""
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise _in_use(path)


def _explained(error: sqlite3.Error, path: Path) -> Exception:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits only give detail
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return _in_use(path)
    if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
        return _not_a_geopackage(path, error)
    return OSError(
        f"{path.name} could not be written ({error}), and is unchanged. Check that you may write "
        "in its folder, and that there is room for a copy of it there and in the temporary folder."
    )


def _in_use(path: Path) -> OSError:
    return PermissionError(
        f"{path.name} is in use by another program, and was left unchanged. Save or close it "
        "there and try again, or choose another name."
    )


def _not_a_geopackage(path: Path, cause: Any) -> ValueError:
    return ValueError(
        f"{path.name} exists but cannot be opened as a GeoPackage ({cause}), so it was left "
        "unchanged. Remove it, or choose another name."
    )
