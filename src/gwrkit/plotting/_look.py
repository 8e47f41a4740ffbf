"""How much room a map has on the page, and so how its text and keys are set."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gwrkit._support.optional import require
from gwrkit._tables.widths import wrapped

#: The inches across two columns of a journal. No figure of maps is wider unless that is asked for.
PAGE_WIDTH = 7.2
#: The points below which print is hard to read.
_LEAST_POINTS = 8.0
#: The fewest points that journals accept, for minor text and for crowded figures.
SMALLEST_POINTS = 7.0
#: A title is this many times as large as the other text.
TITLE_SIZE = 1.125
#: The inches that an axis takes with its ticks and its label.
_AXIS = 0.5
#: With fewer inches than this, a map has no room beside it for coordinates and a colour bar ...
NARROW = 3.0
#: ... and one that is itself narrower than this has none for both a scale bar and a key to grey.
_TINY = 1.8
#: The width of an average letter, as a share of its size.
_LETTER = 0.58
#: The height of a line in matplotlib, as a share of the size of its text.
_LEADING = 1.2
#: The share of its cell that a new axes has before its figure is laid out, and that which its
#: labels can use if the figure is never laid out.
_BEFORE_LAYOUT, _WITHOUT_LAYOUT = 0.73, 0.87


class Look(NamedTuple):
    """Lengths are in inches, and hold the map with all its labels."""

    width: float
    height: float
    points: float  # the size of the text
    axes: bool | None = None  # whether to show the coordinates, if the user said so

    @classmethod
    def of(cls, ax: Any, points: float | None = None, axes: bool | None = None) -> "Look":
        figure = ax.figure
        size = ax.get_position(original=True).size * figure.bbox.size / figure.dpi
        width, height = size / (_BEFORE_LAYOUT if is_laid_out(ax) else _WITHOUT_LAYOUT)
        return cls(float(width), float(height), text_size(points), axes)

    @property
    def scale(self) -> float:
        """The size of the text, over the usual one."""
        return self.points / _LEAST_POINTS

    @property
    def line(self) -> float:
        """The height of a line of text."""
        return _LEADING * self.points / 72

    @property
    def is_narrow(self) -> bool:
        return self.width < NARROW * self.scale

    @property
    def inner_width(self) -> float:
        """About how wide a plot is without its y axis."""
        return self.width - _AXIS * self.scale

    @property
    def inner_height(self) -> float:
        """About how high a plot is without its x axis."""
        return self.height - _AXIS * self.scale

    def is_tiny(self, shape: float) -> bool:
        return self.map_width(shape) < _TINY * self.scale

    @property
    def has_coordinates(self) -> bool:
        return not self.is_narrow if self.axes is None else self.axes

    def map_width(self, shape: float) -> float:
        """Return about how wide the map itself will be, if it is ``shape`` times as high."""
        beside = 0.75 * self.has_coordinates + (0.1 if self.is_narrow else 0.75)
        below = 0.45 * self.has_coordinates + (0.9 if self.is_narrow else 0.3)
        room = self.width - beside * self.scale, (self.height - below * self.scale) / shape
        return float(max(min(room), 0.3 * self.width))

    def letters(self, inches: float) -> float:
        """Return how many letters fit into a length."""
        return 72 * inches / (_LETTER * self.points)

    def fitted(self, text: str, inches: float, most: int = 200) -> str:
        """Break a text into lines that fit into a length, and have at ``most`` so many letters."""
        return wrapped(text, int(np.clip(self.letters(inches), 8, most)))


def lines_of(text: str) -> int:
    """Return the lines that a text takes."""
    return text.count("\n") + 1 if text else 0


def is_laid_out(ax: Any) -> bool:
    """Whether matplotlib will move some axes to make room for their labels."""
    return ax.figure.figure.get_layout_engine() is not None


def check_size(name: str, size: Any) -> float:
    """Return an option that is a length or an area."""
    if not (isinstance(size, Real) and 0 < float(size) < np.inf):
        raise ValueError(f"{name} must be a number above 0, not {size!r}.")
    return float(size)


def text_size(points: float | None) -> float:
    """Return the user's size, or one a little below matplotlib's that can still be read."""
    usual = float(require("matplotlib", "plot").rcParams["font.size"])
    return max(0.8 * usual, min(usual, _LEAST_POINTS)) if points is None else float(points)
