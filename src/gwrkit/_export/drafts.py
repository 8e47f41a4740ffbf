"""Files that GDAL writes, in a folder of their own.

GDAL never gets the user's path. It and its wrappers read ``!``, ``;``, ``zip:`` or ``/vsi`` in a
path as instructions, delete a file that they cannot open, and do not report every failed write.
"""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gwrkit._support.messages import warn
from gwrkit._support.optional import require


@contextmanager
def draft_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder for the draft of ``path``, whose name GDAL takes as it is."""
    as_read = require("pyogrio.util", "export").vsi_path
    for parent in (tempfile.gettempdir(), path.parent.absolute()):
        if as_read(trial := str(Path(parent, "draft"))) == trial:
            with tempfile.TemporaryDirectory(prefix=".gwrkit-", dir=parent) as folder:
                yield Path(folder)
            return
    raise OSError(
        f"GDAL misreads the name of the temporary folder, {tempfile.gettempdir()!r}. Set the "
        "environment variable TMPDIR to a folder with a plainer name."
    )


def unfinished(draft: Path, cause: Any = "it does not read back whole") -> OSError:
    """Return the error for a draft that could not be written."""
    return OSError(
        f"GDAL could not finish its draft in {str(draft.parent.parent)!r} ({cause}), so no file "
        "was changed. If that disk is full, make room or set TMPDIR to a folder on another."
    )


def write_layer(table: Any, draft: Path, layer: str | None = None, **options: Any) -> None:
    """Write a GeoDataFrame, and check that all of it arrived."""
    pyogrio = require("pyogrio", "export")
    # Under a filter of "error", a warning that GDAL raises is lost unless it is raised again.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the caller says more
        try:
            table.to_file(draft, layer=layer, engine="pyogrio", index=False, **options)
            last = pyogrio.read_dataframe(draft, layer=layer, skip_features=len(table) - 1)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise unfinished(draft, error) from error
    if last.shape != (1, table.shape[1]) or last.geometry.isna().any():
        raise unfinished(draft)
    for message, category in dict.fromkeys((str(one.message), one.category) for one in caught):
        warn(message, category)
