"""How the small panels of a study and its forest plot share a page."""

from collections.abc import Callable
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from gwrkit.plotting._look import PAGE_WIDTH, SMALLEST_POINTS, Look, lines_of, text_size

#: The inches down a journal's page. A figure that is wider than a page may be as much taller.
_PAGE_HEIGHT = 9.0
#: The fewest inches across a panel that can be read, and the most that one is given unasked.
_NARROWEST, _WIDEST = 1.0, PAGE_WIDTH / 2
#: Panels of fewer inches than this have the smallest text.
_CROWDED = 1.7
#: With this many inches left in the last row, the forest plot goes there ...
_ROOM_FOR_FOREST = 4.5
#: ... if that makes the row at most this many times as tall.
_STRETCH = 1.2
#: A page is taken to be well filled if its gaps are at most this share of its cells.
_FEW_GAPS = 0.15
#: The lines of text that the margins of the key take.
_KEY_MARGINS = 0.7

#: Gives the inches of height that a panel needs in some room: for its title, and for the rest.
Height = Callable[[Look], tuple[float, float]]


class Contents(NamedTuple):
    """The panels in their order, each by the height that it needs."""

    maps: list[Height]
    curves: list[Height]
    forest: Callable[[Look], float] | None
    key: Callable[[Look], str]  # the text of any key to grey, across the page


class Page(NamedTuple):
    """The maps and then the curves fill a grid row by row. The forest plot ends it."""

    contents: Contents
    width: float
    tallest: float  # the inches of height that there are
    columns: int
    points: float  # the size of the text
    apart: bool  # whether the curves begin a new row

    @classmethod
    def of(
        cls,
        contents: Contents,
        width: float | None,
        tallest: float | None,
        columns: int | None,
        points: float | None,
    ) -> "Page":
        """Return the page with the largest panels that fit, or else the shortest one."""
        count = len(contents.maps) + len(contents.curves)
        width = width or (PAGE_WIDTH if contents.forest else min(PAGE_WIDTH, _WIDEST * count))
        tallest = tallest or _PAGE_HEIGHT * max(width / PAGE_WIDTH, 1)
        most = max(int(width / _NARROWEST), 1)
        if not contents.forest:
            most = min(most, count)
        counts = [columns] if columns else range(min(max(int(width / _WIDEST), 1), most), most + 1)
        pages = [
            cls(contents, width, tallest, own, points or _points(width / own), apart)
            for own in counts
            for apart in (True, False)
        ]
        fitting = [page for page in pages if not page.is_too_tall]
        if not fitting:
            return min(pages, key=lambda page: page.height)
        return min(fitting, key=lambda page: max(page._gaps, _FEW_GAPS))

    @property
    def look(self) -> Look:
        """The room of a map or a curve."""
        return Look(self.width / self.columns, np.inf, self.points)

    @property
    def forest_look(self) -> Look:
        return self.look._replace(width=self.look.width * (self._beside or self.columns))

    @property
    def height(self) -> float:
        return sum(self._heights())

    @property
    def is_too_tall(self) -> bool:
        return self.height > self.tallest

    @property
    def _small(self) -> list[Height]:
        return self.contents.maps + self.contents.curves

    @property
    def _rows(self) -> list[range]:
        """The maps and curves in each row."""
        ends = [0, len(self.contents.maps), len(self._small)]
        return [
            range(start, min(start + self.columns, end))
            for first, end in pairwise(ends if self.apart else ends[::2])
            for start in range(first, end, self.columns)
        ]

    @property
    def _beside(self) -> int:
        """How many cells of the last of those rows the forest plot takes."""
        if not (self.contents.forest and self._small):
            return 0
        last = self._rows[-1]
        spare = self.columns - len(last)
        room = self.look._replace(width=spare * self.look.width)
        if room.width < _ROOM_FOR_FOREST:
            return 0
        return spare * (self.contents.forest(room) <= _STRETCH * self._height(last))

    def _span(self, row: range) -> int:
        """Return the cells that a row takes. Curves that are alone in one may widen to fill it."""
        is_free = row[0] >= len(self.contents.maps) and not (self._beside and row == self._rows[-1])
        return self.columns if is_free and 2 * len(row) >= self.columns else len(row)

    @property
    def _gaps(self) -> float:
        """The share of the cells that are empty."""
        cells = self.columns * len(self._rows)
        return (cells - sum(map(self._span, self._rows)) - self._beside) / max(cells, 1)

    def _runs(self, row: range) -> list[list[int]]:
        """Return the maps of a row and its curves, as far as it has each."""
        return [list(run) for _, run in groupby(row, lambda i: i < len(self.contents.maps))]

    def _height(self, row: range) -> float:
        """The panels of a run are aligned, so it holds its tallest title over its tallest rest."""
        needs = ([self._small[i](self.look) for i in run] for run in self._runs(row))
        return max(float(np.max(own, axis=0).sum()) for own in needs)

    def _heights(self) -> list[float]:
        """Return the inches of each row, after those of any key."""
        key = lines_of(self.contents.key(self.look._replace(width=self.width)))
        heights = [(key + _KEY_MARGINS) * self.look.line] if key else []
        heights += map(self._height, self._rows)
        if self.contents.forest:
            forest = self.contents.forest(self.forest_look)
            heights.append(max(forest, heights.pop()) if self._beside else forest)
        return heights

    def divide(self, figure: Any) -> tuple[Any, list[Any]]:
        """Return the part of a figure that is kept for the key, if any, and each panel's axes.

        Each run of maps or of curves has a subfigure, so that its labels take no room from others.
        """
        heights = self._heights()
        grid = figure.add_gridspec(len(heights), self.columns, height_ratios=heights)
        first = int(bool(self.contents.key(self.look)))
        key, axes = figure.add_subfigure(grid[0, :]) if first else None, []
        for r, row in enumerate(self._rows, first):
            for run in self._runs(row):
                cells = [i - row[0] for i in run]
                end = self._span(row) if len(cells) == len(row) else cells[-1] + 1
                part = figure.add_subfigure(grid[r, cells[0] : end])
                axes += list(part.subplots(1, len(cells), squeeze=False)[0])
        if self.contents.forest:
            axes.append(figure.add_subfigure(grid[-1, -self._beside :]).subplots())
        return key, axes


def _points(panel_width: float) -> float:
    return SMALLEST_POINTS if panel_width < _CROWDED else text_size(None)
