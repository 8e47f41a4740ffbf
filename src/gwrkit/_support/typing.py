"""Array types shared by the whole package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Some rows of an array: their positions, or a slice, which NumPy reads without copying.
Rows: TypeAlias = Array | slice

EVERY_ROW = slice(None)
