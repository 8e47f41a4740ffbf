"""One figure for a study: its maps, its curves and its constant effects."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._input import as_given, check_flag, check_share
from gwrkit._report.colours import Panel
from gwrkit._report.panels import at_means_note, predictor_name
from gwrkit._report.periods import changes_with_time
from gwrkit._support.messages import warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.estimators._results import Results
from gwrkit.inference._effect_sizes import as_ratios, checked_ratio_name, ratio_name
from gwrkit.plotting._canvas import TEXT, Display, matplotlib, print_settings, ratio_ticks
from gwrkit.plotting._curves import TermCurve, draw_curve, term_curve
from gwrkit.plotting._effects import Effect, sort_terms
from gwrkit.plotting._forest import Forest
from gwrkit.plotting._ground import Ground
from gwrkit.plotting._keys import add_credit
from gwrkit.plotting._look import TITLE_SIZE, Look, lines_of
from gwrkit.plotting._maps import CoefficientDisplay, maps_whole_slopes
from gwrkit.plotting._page import Contents, Page
from gwrkit.plotting._study_maps import StudyMaps
from gwrkit.plotting._style import Style
from gwrkit.plotting._titles import terms_of
from gwrkit.selection._compare import results_of, unwrapped

#: A curve's height over its width, and its most inches, beyond which it only takes room.
_CURVE_SHAPE, _TALLEST_CURVE = 0.7, 1.5
#: The lines of text that the ticks and the margins of a curve take.
_CURVE_MARGINS = 2.6
#: The letters' worth of room between the labels of two ticks.
_TICK_GAP = 2
#: The inches on each side of a panel, which keep its labels off its neighbour.
_PANEL_PAD = 0.05


class Wording(NamedTuple):
    """What the curves and the forest plot say of a model."""

    scale: str  # what the terms add up to
    ratio: str | None  # what the exponential of an effect is called, if that is drawn
    coverage: float
    heading: str  # of the forest plot
    notes: dict[str, str]  # where each curve holds, by its term


class StudyDisplay(Display):
    """A whole model on one page: maps of what varies, the curves, and the constant effects.

    `~gwrkit.AutoGWR` and `~gwrkit.VaryingCoefficients` are drawn as their ``findings_`` say. In any
    other model, a term is mapped unless `CoefficientDisplay` would write it as a number. The
    intercept, which holds any field, is mapped if it varies, and is otherwise left out. A study's
    maps are of whole slopes, which go through any curve and products.

    Each term that neither varies nor is curved has a row in a forest plot. That shows the effect of
    one standard deviation of the term, or of a level against its reference, and gives the
    coefficient in the units of the data beside it. The standard deviation of a product is that of
    its centred factors, multiplied.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    curves : list
        The curves, as in `CurveDisplay`.
    effects : list
        Each row of the forest plot has its ``term``, and the coefficient's ``estimate`` with the
        ``lower`` and ``upper`` ends of its interval. They are drawn times its ``step``. The curves
        and the effects are held as logs where they are drawn as ratios.
    """

    def __init__(
        self,
        ground: Ground,
        panels: list[Panel],
        curves: list[TermCurve],
        effects: list[Effect],
        wording: Wording,
        style: Style,
    ) -> None:
        self.panels, self.curves, self.effects = panels, curves, effects
        self._ground, self._wording, self._style = ground, wording, style

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        alpha: float | None = 0.05,
        method: str = "classical",
        ratios: bool | None = None,
        time: Any = None,
        titles: Any = None,
        width: float | None = None,
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw a fitted model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a classifier, pipeline or search that ends in one.
        terms : list of str, optional
            The terms to draw. The default is all.
        alpha : float or None, default=0.05
            The level of the intervals, and of the test by which places are grey. None greys none,
            and leaves the intervals at 95%.
        method : {"classical", "corrected"}, default="classical"
            As in `CoefficientDisplay.from_estimator`.
        ratios : bool, optional
            Whether to draw rate ratios or odds ratios. The default does for counts and labels. The
            ratios of a curve are against its average over the rows.
        time : float, date or period, optional
            The one time at which to map a `~gwrkit.distances.SpaceTime` model. If the rows repeat
            their places, the default is the last.
        titles : list of str or dict, optional
            What a reader should see for each term and for the response. Or a title for each panel,
            in the order of ``ax_``: the maps, the curves and the forest plot.
        width : float, optional
            The width of a new figure in inches. The default is at most 7.2. The panels shrink until
            it is at most 9 inches tall, or in proportion if it is wider than that default. If they
            cannot, it grows, and a warning says so.
        roads : RoadNetwork, GeoSeries or list of lines, optional
            Roads to draw as a backdrop.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide, in a figure with
            ``layout="constrained"``. The default is a new figure.
        **style
            The colours, the layout and the keys, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        StudyDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        chosen, results = Style.of(style), results_of(model)
        fitted, level = results._fitted, 0.05 if alpha is None else check_share("alpha", alpha)
        ratio = ratio_name(fitted)
        if ratios is not None:
            ratio = checked_ratio_name(fitted, "Ratios") if check_flag("ratios", ratios) else None
        findings = getattr(unwrapped(model), "findings_", None)
        found = sort_terms(results, findings, results._positions(terms), level, method)
        if not (found.varying or found.curved or found.effects):
            raise ValueError(
                "There is nothing to draw, since the only term is an intercept that does not vary. "
                "Name other terms, or draw it with CoefficientDisplay."
            )
        shown = {"alpha": alpha, "method": method, "ratios": ratio is not None}
        shown["whole_slopes"] = maps_whole_slopes(model, terms, time)
        ground, panels = _maps(results, chosen.ground(results, roads), found.varying, time, **shown)
        chosen.check_terms([panel.term for panel in panels if panel.term is not None])
        curves = [term_curve(results, j, level) for j in found.curved]
        notes = {results.term_names[j]: at_means_note(results._rows, j) for j in found.curved}
        for name in notes:
            if findings and not findings[name].curved:
                notes[name] += ",\nwith no clear evidence of a curve"
        wording = Wording(predictor_name(fitted), ratio, 1 - level, found.heading, notes)
        display = cls(ground, panels, curves, found.effects, wording, chosen)
        return display._with(titles, width, terms_of(fitted)).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        """Only the count is used, since a `Page` arranges the panels."""
        return len(self.panels) + len(self.curves) + bool(self.effects), None, (0.0, 0.0)

    def _axes(self, ax: Any) -> list[Any]:
        count, maps = self._shape()[0], len(self.panels)
        self._listed = self._titles.listed(count)
        titles = self._titles.given if self._listed is None else self._listed[:maps]
        self._maps = StudyMaps([self._ground], self.panels, replace(self._style, titles=titles))
        self._maps.prepare()
        self._page: Page | None = None
        if ax is not None and (np.size(ax) > 1 or count == 1):
            self._maps.on_page = False
            return super()._axes(ax)
        if ax is None:
            self._page = self._planned(self._width)
            self._whole = _new_figure(self._page)
        else:
            self._whole = _in_place_of(np.ravel(ax)[0])
            self._page = self._planned(*self._whole.bbox.size / self._whole.dpi)
        self._key, axes = self._page.divide(self._whole)
        return axes

    def _planned(self, width: float | None, tallest: float | None = None) -> Page:
        contents = Contents(
            [partial(self._maps.height, i) for i in range(len(self.panels))],
            [partial(self._curve_height, i) for i in range(len(self.curves))],
            self._forest.height if self.effects else None,
            self._maps.key,
        )
        page = Page.of(contents, width, tallest, self._style.ncols, self._style.font_size)
        if page.is_too_tall:
            warn(
                f"To be readable, this figure needs {page.height:.1f} inches of height, "
                f"but {'its axes have' if tallest else 'a page has'} only {page.tallest:.1f}. "
                "Split it with terms=[...], or shorten the names with titles."
            )
        return page

    def _figure_of(self, axes: list[Any]) -> Any:
        return axes[0].figure.figure

    def _settle(self) -> None:
        """The page has the room that it needs already."""

    def _entitle(self, axes: list[Any], titles: list[str]) -> None:
        """The panels have their titles already, since the page was planned around those."""

    def _draw(self, axes: Array) -> None:
        page, maps = self._page, len(self.panels)
        if page is None:
            looks = [Look.of(ax, self._style.font_size) for ax in axes]
        else:
            looks = [page.look] * (maps + len(self.curves)) + [page.forest_look]
        with require("matplotlib", "plot").rc_context(print_settings(looks[0].points)):
            if maps:
                self._draw_maps(axes[:maps], looks[0])
            for ax in axes[maps:]:
                ax.tick_params(labelsize=looks[0].points, width=0.5, length=2, pad=3)
                ax.spines[:].set_linewidth(0.5)
                for text in (ax.xaxis.label, ax.yaxis.label):
                    text.set_fontsize(looks[0].points)
            for i in range(len(self.curves)):
                self._draw_curve(axes[maps + i], i, looks[maps + i])
            if self.effects:
                self._forest.draw(axes[-1], looks[-1])

    def _draw_maps(self, axes: Array, look: Look) -> None:
        credit, whole = self._maps.draw(axes, look), axes[0].figure
        if self._page is not None:
            whole, look = self._whole, look._replace(width=self._page.width)
            if self._key is not None:
                self._maps.draw_key(self._key, look)
        if credit:
            add_credit(whole, credit, look, look.width)

    @property
    def _forest(self) -> Forest:
        own = self._wording
        title = self._listed[-1] if self._listed else own.heading
        scale = self._named(own.scale)
        return Forest(self.effects, title, scale, own.ratio, own.coverage, self._named)

    def _curve_texts(self, i: int, look: Look) -> tuple[str, str]:
        """Return a curve's title and the label of its x axis."""
        term = self.curves[i].term
        title = self._listed[len(self.panels) + i] if self._listed else ""
        axis = self._named(term + self._wording.notes.get(term, ""))
        return look.fitted(title, look.inner_width / TITLE_SIZE), look.fitted(
            axis, look.inner_width
        )

    def _curve_height(self, i: int, look: Look) -> tuple[float, float]:
        title, axis = map(lines_of, self._curve_texts(i, look))
        return TITLE_SIZE * title * look.line, _plot_height(look) + (
            axis + _CURVE_MARGINS
        ) * look.line

    def _draw_curve(self, ax: Any, i: int, look: Look) -> None:
        curve, ratio = self.curves[i], self._wording.ratio
        locator = partial(matplotlib("ticker").MaxNLocator, steps=[1, 2, 2.5, 4, 5, 10])
        if ratio:
            effect, lower, upper = map(as_ratios, (curve.effect, curve.lower, curve.upper))
            draw_curve(ax, curve._replace(effect=effect, lower=lower, upper=upper), no_effect=1)
            ax.set_yscale("log")
            ratio_ticks(ax.yaxis, 4)
        else:
            draw_curve(ax, curve)
            ax.yaxis.set_major_locator(locator(5))
            ax.yaxis.set_major_formatter("{x:z.10g}")
        digits = max(len(f"{end:.0f}") for end in curve.values[[0, -1]])
        digits += max(0, 1 - int(np.floor(np.log10(np.ptp(curve.values) or 1))))
        bins = int(np.clip(look.letters(look.inner_width) / (digits + _TICK_GAP), 2, 5))
        ax.xaxis.set_major_locator(locator(bins))
        ax.xaxis.set_major_formatter("{x:z.10g}")
        title, axis = self._curve_texts(i, look)
        ax.set_title(title, pad=4, **TEXT)
        ax.set_xlabel(axis, labelpad=2, **TEXT)
        if self._page is None or ax.get_subplotspec().is_first_col():
            what = ratio or f"effect on {self._named(self._wording.scale)}"
            what = look.fitted(what[0].upper() + what[1:], _plot_height(look))
            ax.set_ylabel(what, labelpad=2, **TEXT)


def _plot_height(look: Look) -> float:
    """Return the inches of a curve without its texts."""
    return min(_CURVE_SHAPE * look.width, _TALLEST_CURVE)


def _maps(
    results: Results, ground: Ground, terms: list[int], time: Any, **options: Any
) -> tuple[Ground, list[Panel]]:
    """Return the maps of the terms that vary, and their ground. None is written as a number."""
    if not terms:
        return ground, []
    fitted, names = results._fitted, [results.term_names[j] for j in terms]
    if time is None and changes_with_time(fitted) and fitted.geography.repeats:
        last = results._rows.places[:, -1].max(keepdims=True)
        time = as_given(last, fitted.naming.last_kind)[0]
    periods = CoefficientDisplay._periods(results, ground, time, terms=names, **options)
    if len(periods) > 1:
        raise ValueError(
            "A study is mapped at one time. Give time as one value, or draw several times with "
            "CoefficientDisplay."
        )
    ground, panels = periods[0]
    return ground, [panel._replace(noise=0.0).marked(interval=None) for panel in panels]


def _new_figure(page: Page) -> Any:
    figure = matplotlib("pyplot").figure(figsize=(page.width, page.height), layout="constrained")
    figure.get_layout_engine().set(wspace=0, hspace=0, w_pad=_PANEL_PAD)
    return figure


def _in_place_of(ax: Any) -> Any:
    """Return a subfigure that takes the place of the user's axes."""
    ax.set_axis_off()
    return ax.figure.add_subfigure(ax.get_subplotspec())
