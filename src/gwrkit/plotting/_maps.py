"""Maps of a value at each fitted row, for one model or for several side by side."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from gwrkit._input import check_share
from gwrkit._report.colours import ROUNDING, Panel, Scale
from gwrkit._report.panels import coefficient_unit
from gwrkit._report.sites import Sites
from gwrkit.estimators._results import Results
from gwrkit.plotting._ground import Ground
from gwrkit.plotting._map_display import MapDisplay, Style
from gwrkit.selection._compare import by_name, estimator_of, results_of


class _ResultMaps(MapDisplay):
    """Maps that follow from a model's results alone."""

    #: Returns the maps of one model, from its results and the display's own options.
    _panels: ClassVar[Callable[..., list[Panel]]]

    @classmethod
    def _of(cls, model: Any, roads: Any, ax: Any, style: dict[str, Any], **options: Any) -> Self:
        chosen, results = Style.of(style), results_of(model)
        panels = cls._panels(results, **options)
        return cls._made([chosen.ground(results, roads)], panels, chosen).plot(ax)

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
            The other options of ``from_estimator``.

        Returns
        -------
        display
            The display, with its ``figure_`` and its ``ax_``.
        """
        own = {name: options.pop(name) for name in Style.names() if name in options}
        style, named = Style.of(own), by_name(models)
        each = [{p.term: p for p in cls._panels(results, **options)} for _, results in named]
        shared = [term for term in each[0] if all(term in panels for panels in each)]
        if not shared:
            raise ValueError("These models have no term in common. Draw each by from_estimator.")
        panels = [
            panels[term]._replace(title=f"{name}\n{panels[term].title}")
            for term in shared
            for (name, _), panels in zip(named, each, strict=True)
        ]
        grounds = [style.ground(results, roads) for _, results in named]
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
    def from_estimator(
        cls,
        model: Any,
        *,
        terms: Any = None,
        alpha: float | None = 0.05,
        method: str = "classical",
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
        style |= {"boundary": boundary, "scale_bar": scale_bar}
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
            The colours, the boundary and the scale bar, as in `CoefficientDisplay.from_estimator`.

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
            The colours, the boundary and the scale bar, as in `CoefficientDisplay.from_estimator`.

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
            The colours, the boundary and the scale bar, as in `CoefficientDisplay.from_estimator`.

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
