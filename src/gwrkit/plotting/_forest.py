"""A forest plot: a row for each effect, with its interval as a line and in numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gwrkit._report.colours import distinct_labels
from gwrkit._support.typing import Array
from gwrkit._tables.widths import width
from gwrkit.inference._effect_sizes import as_ratios
from gwrkit.plotting._canvas import COLOURS, TEXT, matplotlib, ratio_ticks
from gwrkit.plotting._effects import Effect
from gwrkit.plotting._look import TITLE_SIZE, Look, lines_of

#: The names of the effects take at most this share of the width.
_NAMES_SHARE = 0.4
#: The lines of text between two rows, and those that the ticks and the margins take.
_ROW_GAP, _MARGINS = 0.35, 3.0
#: The points between the plot and the text on either side of it.
_PAD = 4
#: The letters' worth of room that a tick's label needs.
_TICK_LETTERS = 7
#: If the plot would have fewer inches than this, each interval goes below its estimate.
_NARROWEST = 1.3


class _Texts(NamedTuple):
    """All that a forest plot says, broken into lines."""

    title: str
    lift: int  # the lines by which it is raised, to clear the header
    names: list[str]
    header: str
    numbers: list[str]
    axis: str
    inches: float  # the width that those leave to the plot itself

    @property
    def rows(self) -> Array:
        """The height of each row, in lines of text."""
        return np.array(
            [
                max(map(lines_of, row)) + _ROW_GAP
                for row in zip(self.names, self.numbers, strict=True)
            ]
        )


class Forest(NamedTuple):
    """Some effects, and the words for them."""

    effects: list[Effect]
    title: str
    scale: str  # what the terms add up to
    ratio: str | None  # what the exponential of an effect is called, if that is drawn
    coverage: float
    named: Callable[[str], str]  # gives a text with the reader's names

    def height(self, look: Look) -> float:
        """Return the inches that the plot needs with its texts."""
        texts = self._texts(look)
        above = max(TITLE_SIZE * lines_of(texts.title) + texts.lift, lines_of(texts.header))
        return float(look.line * (above + texts.rows.sum() + lines_of(texts.axis) + _MARGINS))

    def draw(self, ax: Any, look: Look) -> None:
        texts = self._texts(look)
        y = np.cumsum(texts.rows) - texts.rows / 2
        sizes = np.array([self._figures(own, own.step) for own in self.effects])
        ax.hlines(y, sizes[:, 1], sizes[:, 2], color=COLOURS[0], linewidth=1.2)
        ax.plot(sizes[:, 0], y, "o", color=COLOURS[0], markersize=3.5)
        ax.axvline(1 if self.ratio else 0, color="0.4", linewidth=0.6, zorder=1)
        ax.set_ylim(texts.rows.sum(), 0)
        bins = max(int(look.letters(texts.inches) / _TICK_LETTERS), 2)
        if self.ratio:
            ax.set_xscale("log")
            ratio_ticks(ax.xaxis, bins)
        else:
            ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(bins, steps=[1, 2, 5, 10]))
            ax.xaxis.set_major_formatter("{x:z,.10g}")
        ax.set_yticks(y, texts.names, **TEXT)
        ax.tick_params(axis="y", length=0, pad=_PAD)
        ax.grid(axis="y", color="0.92", linewidth=0.5)
        ax.set_axisbelow(True)
        ax.spines[["left", "right", "top"]].set_visible(False)
        beside = {"xytext": (_PAD, 0), "textcoords": "offset points", "annotation_clip": False}
        for at, numbers in zip(y, texts.numbers, strict=True):
            ax.annotate(numbers, (1, at), xycoords=ax.get_yaxis_transform(), va="center", **beside)
        ax.annotate(texts.header, (1, 1), xycoords=ax.transAxes, va="bottom", **beside)
        ax.set_title(texts.title, pad=_PAD + 72 * look.line * texts.lift, **TEXT)
        ax.set_xlabel(texts.axis, **TEXT)

    def _figures(self, effect: Effect, step: float) -> Array:
        """Return an effect and the ends of its interval, over a step of its term."""
        figures = step * np.array([effect.estimate, effect.lower, effect.upper])
        return as_ratios(figures) if self.ratio else figures

    def _texts(self, look: Look) -> _Texts:
        names = [self._name(own, look) for own in self.effects]
        # A ratio has the digits that tell it from 1.
        labels = (distinct_labels([*self._figures(own, 1), 1]) for own in self.effects)
        numbers = [f"{value} ({low} to {high})" for value, low, high, _ in labels]
        header = f"{'Ratio per' if self.ratio else 'Per'} unit\n({100 * self.coverage:g}% interval)"
        left = _inches(names, look)
        if look.width - left - _inches(numbers, look) < _NARROWEST:
            numbers = [own.replace(" (", "\n(") for own in numbers]
        right = _inches([header, *numbers], look)
        inches = look.width - left - right
        centred = inches + 2 * min(left, right)  # the room of a text that is centred on the plot
        what = self.ratio.capitalize() + " for" if self.ratio else f"Effect on {self.scale} of"
        steps = ", or ".join(dict.fromkeys(own.kind for own in self.effects))
        title, lift = look.fitted(self.title, inches), 0
        if lines_of(title) > lines_of(header):
            title, lift = look.fitted(self.title, centred / TITLE_SIZE), lines_of(header)
        axis = look.fitted(f"{what} {steps}", centred)
        return _Texts(title, lift, names, header, numbers, axis, inches)

    def _name(self, effect: Effect, look: Look) -> str:
        """Return a row's label. Its step goes on a new line rather than be broken."""
        room, name = _NAMES_SHARE * look.width, self.named(effect.term)
        last, step = look.fitted(name, room).split("\n")[-1], f"({effect.step_text})"
        gap = " " if width(f"{last} {step}") <= look.letters(room) else "\n"
        return look.fitted(name + gap + step + self.named(effect.note), room)


def _inches(texts: list[str], look: Look) -> float:
    """Return about how wide a column of texts is."""
    return max(width(line) for text in texts for line in text.split("\n")) / look.letters(1)
