"""Maps of a value at each fitted row, for one model or for several side by side."""

from collections.abc import Callable
from itertools import chain
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from gwrkit._input import check_share
from gwrkit._report.colours import ROUNDING, Panel, Scale
from gwrkit._report.panels import coefficient_panels, coefficient_unit, predictor_name
from gwrkit._report.periods import (
    at_times,
    changes_with_time,
    places_of,
    read_times,
    rows_at,
    time_label,
)
from gwrkit._report.sites import Sites
from gwrkit._support.messages import warn
from gwrkit._support.typing import Array
from gwrkit.estimators._results import Results
from gwrkit.plotting._ground import Ground
from gwrkit.plotting._map_display import MapDisplay, Style
from gwrkit.selection._compare import by_name, estimator_of, results_of
from gwrkit.transforms import without_counts

#: The rows that give the places of one time's maps, and those maps.
_Period: TypeAlias = tuple[Array, list[Panel]]


class _ResultMaps(MapDisplay):
    """Maps that follow from a model's results alone."""

    #: Returns the maps of one model, from its results and the display's own options.
    _panels: ClassVar[Callable[..., list[Panel]]]
    _may_change = True  # with time

    @classmethod
    def _at_times(cls, results: Results, times: list[float], **options: Any) -> list[_Period]:
        """Return the maps of some times. Those of values by row have the rows of that time."""
        panels, each = cls._panels(results, **options), [rows_at(results._rows, t) for t in times]
        return [(rows, [panel.take(rows) for panel in panels]) for rows in each]

    @classmethod
    def _periods(
        cls, results: Results, ground: Ground, time: Any, **options: Any
    ) -> list[tuple[Ground, list[Panel]]]:
        """Return the ground and the maps of each time that was asked for, or else of all rows."""
        fitted = results._fitted
        if time is None:
            if cls._may_change and changes_with_time(fitted) and fitted.repeats:
                warn(
                    "The rows repeat their places, so these maps draw all the periods on top of "
                    "each other. Pass time=, as one time, a list of them or 'all'."
                )
            return [(ground, cls._panels(results, **options))]
        times = read_times(results._rows, time)
        return [
            (
                ground.take(rows),
                [p._replace(title=f"{p.title}, {time_label(fitted, t)}") for p in own],
            )
            for t, (rows, own) in zip(times, cls._at_times(results, times, **options), strict=True)
        ]

    @classmethod
    def _of(cls, model: Any, roads: Any, ax: Any, style: dict[str, Any], **options: Any) -> Self:
        time, chosen, results = style.pop("time", None), Style.of(style), results_of(model)
        periods = cls._periods(results, chosen.ground(results, roads), time, **options)
        grounds, each = zip(*periods, strict=True)
        display = cls._made(list(grounds), list(chain(*zip(*each, strict=True))), chosen)
        display._by_period = len(grounds) > 1
        return display.plot(ax)

    @classmethod
    def from_estimators(
        cls, models: Any, *, roads: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw several models side by side, on one colour scale.

        Parameters
        ----------
        models : list or dict by name, of fitted estimators
            Each gets a column. They may be of different rows, such as the sales of different
            years. Maps by term have a row for each term that all the models have.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **options
            The other options of ``from_estimator``, with at most one ``time``.

        Returns
        -------
        display
            The display, with its ``figure_`` and its ``ax_``.
        """
        own = {name: options.pop(name) for name in Style.names() if name in options}
        style, named = Style.of(own), by_name(models)
        time, grounds, each = options.pop("time", None), [], []
        for _, results in named:
            (ground, panels), *more = cls._periods(
                results, style.ground(results, roads), time, **options
            )
            if more:
                raise ValueError("Several models are drawn at one time. Give time as one value.")
            grounds.append(ground)
            each.append({panel.term: panel for panel in panels})
        shared = [term for term in each[0] if all(term in panels for panels in each)]
        if not shared:
            raise ValueError("These models have no term in common. Draw each by from_estimator.")
        panels = [
            panels[term]._replace(title=f"{name}\n{panels[term].title}")
            for term in shared
            for (name, _), panels in zip(named, each, strict=True)
        ]
        return cls._made(grounds, panels, style).plot(ax)


class CoefficientDisplay(_ResultMaps):
    """A map of each term's coefficient, on points or polygons.

    A coefficient that spans less than one standard error over the whole map gets a single colour,
    and is labelled as constant or nearly so.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @staticmethod
    def _panels(
        results: Results, terms: Any = None, alpha: float | None = 0.05, method: str = "classical"
    ) -> list[Panel]:
        return results._panels(terms, alpha, method)

    @classmethod
    def _at_times(cls, results: Results, times: list[float], **options: Any) -> list[_Period]:
        """Every place has coefficients at any time, whether or not it has a row then."""
        rows, terms = places_of(results._rows).first_rows, results._positions(options.get("terms"))
        test = options.get("alpha", 0.05), options.get("method", "classical")
        panels = coefficient_panels(at_times(results._rows, rows, times), terms, *test)
        each = np.arange(len(times) * len(rows)).reshape(len(times), -1)
        return [(rows, [panel.take(own) for panel in panels]) for own in each]

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        alpha: float | None = 0.05,
        method: str = "classical",
        time: Any = None,
        cmap: Any = None,
        vmin: Any = None,
        vmax: Any = None,
        scheme: Any = None,
        k: int = 5,
        boundary: Any = None,
        scale_bar: bool = False,
        roads: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the maps of a fitted model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        terms : list of str, optional
            The terms to map. The default is all.
        alpha : float or None, default=0.05
            Grey the places that are not ``significant`` at this level. None greys none.
        method : {"classical", "corrected"}, default="classical"
            The test of `~gwrkit.inference.Results.significant`. ``"corrected"`` is that of
            the default intervals, and of the tables and files that hold them.
        time : float, date, period, list of those or "all", optional
            The times at which to map a `~gwrkit.distances.SpaceTime` model. Several give small
            maps, on one colour scale for each term.
        cmap : str, Colormap or dict by term, optional
            A colour map of matplotlib. The default is red and blue where the signs differ, and
            else viridis. A diverging one is centred on zero.
        vmin, vmax : float or dict by term, optional
            The limits of the colours. The default is those of the values that are not grey, or
            above 300 values their middle 98%.
        scheme : str, list of float or dict by term, optional
            Colour by classes. Name a scheme of mapclassify, such as ``"quantiles"``,
            ``"equal_interval"`` or ``"fisher_jenks"``, or list the breaks between the classes.
        k : int, default=5
            The number of classes of a named scheme.
        boundary : GeoDataFrame, GeoSeries or shapely geometry, optional
            Polygons or lines to outline, such as districts. They are converted to the map's CRS.
        scale_bar : bool, default=False
            Add a scale bar, which is true on the ground at the middle of the map.
        roads : RoadNetwork, GeoSeries or list of lines, optional
            Roads to draw as a backdrop.
        ax : Axes or array of Axes, optional
            One axes for each map, or one to subdivide. The default is a new figure.

        Returns
        -------
        CoefficientDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        style = {"cmap": cmap, "vmin": vmin, "vmax": vmax, "scheme": scheme, "k": k}
        style |= {"boundary": boundary, "scale_bar": scale_bar, "time": time}
        return cls._of(model, roads, ax, style, terms=terms, alpha=alpha, method=method)


class IntervalWidthDisplay(_ResultMaps):
    """Maps of how uncertain the coefficients, or some predictions, are.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @staticmethod
    def _panels(
        results: Results, terms: Any = None, alpha: float = 0.05, method: str = "corrected"
    ) -> list[Panel]:
        chosen, names = results._positions(terms), results.term_names
        widths = np.ptp(results.conf_int(alpha, method), axis=2)
        return [
            Panel(
                f"{names[j]}:\nwidth of the {100 * (1 - alpha):g}% interval",
                widths[:, j],
                coefficient_unit(results._fitted, j),
                term=names[j],
            )
            for j in chosen
        ]

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        alpha: float = 0.05,
        method: str = "corrected",
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the width of each coefficient's interval.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        terms : list of str, optional
            The terms to map. The default is all.
        alpha, method : optional
            As in `~gwrkit.inference.Results.conf_int`.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The time, colours, boundary and scale bar, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        IntervalWidthDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        return cls._of(model, roads, ax, style, terms=terms, alpha=alpha, method=method)

    @classmethod
    def from_predictions(
        cls,
        model: Any,
        X: Any,
        *,
        coverage: float = 0.9,
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the width of the prediction interval at some rows, as points.

        Parameters
        ----------
        model : fitted estimator
            The model. Of a pipeline, pass the last step and the rows that the others give it.
        X : array or data frame
            The rows to predict, with the columns of the fit.
        coverage : float, default=0.9
            The share of new observations that the intervals should hold.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The colours, the boundary and the scale bar, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        IntervalWidthDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        if hasattr(getattr(model, "best_estimator_", model), "steps"):
            raise ValueError(
                "A pipeline has no prediction intervals. Pass its last step and the transformed "
                "rows: from_predictions(pipeline[-1], pipeline[:-1].transform(X))."
            )
        chosen, estimator = Style.of(style), estimator_of(model)
        results, title = estimator.results_, f"{100 * check_share('coverage', coverage):g}%"
        sites = Sites.of_coordinates(results._fitted, results._rows.places)
        widths = np.ptp(estimator.predict_interval(X, coverage), axis=1)
        sites = sites.at(estimator._layout.bare_places(X))
        unit = results._fitted.response_name
        panel = Panel(f"Width of the {title} prediction interval", widths, unit)
        return cls._made([Ground(sites, roads, chosen.boundary)], [panel], chosen).plot(ax)


class ResidualDisplay(_ResultMaps):
    """A map of the residuals, in which patches of one sign show what the model misses.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @staticmethod
    def _panels(results: Results, standardized: bool = False) -> list[Panel]:
        if standardized:
            return [
                Panel("Residuals", results.std_residuals, "standard deviations", diverging=True)
            ]
        unit, noise = results._fitted.response_name, ROUNDING * np.abs(results.fitted).max()
        return [Panel("Residuals", results.residuals, unit, diverging=True, noise=noise)]

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        *,
        standardized: bool = False,
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the residuals of a fitted model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        standardized : bool, default=False
            Divide each residual by its standard deviation.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The time, colours, boundary and scale bar, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        ResidualDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        return cls._of(model, roads, ax, style, standardized=standardized)


class _OneMap(_ResultMaps):
    """One map that has no options of its own."""

    @classmethod
    def from_estimator(cls, model: Any, *, roads: Any = None, ax: Any = None, **style: Any) -> Self:
        """Draw the map of a fitted model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The time, colours, boundary and scale bar, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        display
            The display, with its ``figure_`` and its ``ax_``.
        """
        return cls._of(model, roads, ax, style)


class LocalR2Display(_OneMap):
    """A map of local R², or of the local deviance explained.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @staticmethod
    def _panels(results: Results) -> list[Panel]:
        title = "Local R²" if results._fitted.problem.gaussian else "Local deviance explained"
        return [Panel(title, results.local_r2, "share explained", diverging=False)]


class LocalNoiseDisplay(_OneMap):
    """A map of ``local_sigma``, the standard deviation of the errors around each place.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @staticmethod
    def _panels(results: Results) -> list[Panel]:
        fitted = results._fitted
        of = fitted.response_name if fitted.problem.gaussian else "Pearson residuals"
        return [Panel("Local noise", results.local_sigma, f"standard deviation of {of}")]


class EffectDisplay(_OneMap):
    """A map of the fixed effects of each absorbed column that has one level at each place.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    _may_change = False

    @staticmethod
    def _panels(results: Results) -> list[Panel]:
        rows, unit = results._rows, predictor_name(results._fitted)
        places, empty = places_of(rows), rows.of(without_counts(results._fitted.problem))
        panels = [
            Panel(f"Effect of {name}", effects, unit, ~empty, "no counts", term=name)
            for (name, effects), codes in zip(rows.effects.items(), rows.levels.T, strict=True)
            if places.lie_within(codes)
        ]
        if not panels:
            raise ValueError(
                "Only the effects of a column with one level at each place can be mapped. Name "
                "such a column in absorb. Those of others, such as years, are in results_.effects."
            )
        return panels


class RobustWeightsDisplay(_OneMap):
    """A map of the weight that each row kept in a robust fit. Rejected rows are drawn on top.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @staticmethod
    def _panels(results: Results) -> list[Panel]:
        if not results._fitted.problem.robust:
            raise ValueError(
                "Only a robust fit has robust weights. Fit the model with robust=True."
            )
        weights = results.robust_weights
        title = f"Robust weights ({np.sum(weights == 0):,} rejected)"
        return [Panel(title, weights, "share of the weight kept", limits=(0.0, 1.0))]

    def _paint(self, ax: Any, ground: Ground, panel: Panel, scale: Scale) -> Any:
        return ground.draw(ax, panel, scale, lowest_on_top=True)
