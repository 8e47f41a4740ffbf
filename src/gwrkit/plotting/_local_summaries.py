"""Maps of local statistics and of local principal components."""

from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from gwrkit._exploring import LocalPCA, LocalStatistics
from gwrkit._exploring.base import LocalSummary
from gwrkit._exploring.statistics import OF_ONE, OF_PAIRS
from gwrkit._input import check_choice, check_number, check_share
from gwrkit._report.colours import Panel, Scale
from gwrkit._support.messages import suggest, warn
from gwrkit._support.typing import Array
from gwrkit.plotting._canvas import COLOURS, matplotlib
from gwrkit.plotting._map_display import MapDisplay
from gwrkit.plotting._style import Style
from gwrkit.plotting._titles import Titles

Summary = TypeVar("Summary", bound=LocalSummary)

_WORDS = {
    "std": "local standard deviation",
    "iqr": "local interquartile range",
    "correlation": "Pearson's correlation",
    "rank_correlation": "Spearman's correlation",
}
#: A test shuffles often enough that this many shuffles may be as extreme as a place that passes.
_IN_THE_TAIL = 5


class _SummaryMaps(MapDisplay):
    @classmethod
    def _of(
        cls, model: LocalSummary, panels: list[Panel], rows: Any, roads: Any, style: dict[str, Any]
    ) -> Self:
        chosen = Style.of(style)
        ground = chosen.on(model._sites, roads, model.column_names_)
        if rows is not None:
            rows = np.arange(len(ground.points))[np.asarray(rows)]
            ground, panels = ground.take(rows), [panel.take(rows) for panel in panels]
        elif model.distance_._reads() == "time":
            warn("These maps draw all the times on top of each other. Choose some with rows=.")
        return cls._made([ground], panels, chosen)


class LocalStatisticsDisplay(_SummaryMaps):
    """Maps of one local statistic, for each column or pair of columns.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        statistic: str = "mean",
        *,
        columns: Any = None,
        alpha: float | None = None,
        rows: Any = None,
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the maps of a fitted `~gwrkit.LocalStatistics`.

        Parameters
        ----------
        model : LocalStatistics
            The fitted estimator.
        statistic : str, default="mean"
            As in `~gwrkit.LocalStatistics.permutation_test`.
        columns : list of str, optional
            The columns to map, or whose pairs to map. The default is all.
        alpha : float, optional
            Grey the places that do not stand out at this level, by the corrected test.
        rows : array of bool or int, optional
            The rows to draw, such as those of one year. The default is all.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The colours, the layout and the keys, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        LocalStatisticsDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        model = _checked(model, LocalStatistics)
        name = check_choice("statistic", statistic, OF_ONE + OF_PAIRS)
        values, chosen, shown = model._statistic(name), _chosen(model, columns), None
        entries = {key: at for key, at in model._entries(name).items() if set(key) <= set(chosen)}
        if not entries:
            raise ValueError(f"A map of the {name} needs more columns than {chosen}.")
        if alpha is not None:
            count = int(np.ceil(2 * _IN_THE_TAIL / check_share("alpha", alpha))) - 1
            shown = model.permutation_test(name, n_permutations=count) <= alpha
        panels = [
            Panel(
                title := " and ".join(key),
                values[at],
                _WORDS.get(name, f"local {name}"),
                np.isfinite(values[at]) if shown is None else shown[at],
                "not defined" if shown is None else "does not stand out",
                diverging=True if name in ("skewness", *OF_PAIRS) else None,
                limits=_limits(name, values[at], tested=shown is not None),
                term=title,
            )
            for key, at in entries.items()
        ]
        return cls._of(model, panels, rows, roads, style).plot(ax)


class LocalPCADisplay(_SummaryMaps):
    """Maps of one local principal component.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    _classes: Sequence[str] = ()  # what the values stand for, if they are codes

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        show: str = "leading",
        *,
        component: int = 1,
        columns: Any = None,
        rows: Any = None,
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the maps of a fitted `~gwrkit.LocalPCA`.

        Parameters
        ----------
        model : LocalPCA
            The fitted estimator.
        show : {"leading", "loadings", "explained_variance", "scores"}, default="leading"
            The column with the largest loading, each column's loading, the share of the variance
            in the components up to this one, or each row's score.
        component : int, default=1
            Which component, counted from 1.
        columns : list of str, optional
            The columns whose loadings to map. The default is all.
        rows : array of bool or int, optional
            The rows to draw, such as those of one year. The default is all.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The colours, the layout and the keys, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        LocalPCADisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        model, classes = _checked(model, LocalPCA), list[str]()
        show = check_choice("show", show, ("leading", "loadings", "explained_variance", "scores"))
        if check_number("component", component, 1, whole=True) > model.n_components_:
            raise ValueError(f"component={component}, but the fit kept {model.n_components_}.")
        c, title, names = component - 1, f"Component {component}", model.column_names_
        if show == "leading":
            leaders, codes = np.unique(model.leading_[:, c], return_inverse=True)
            panels, classes = [Panel(title, codes, "largest loading")], list(leaders)
        elif show == "loadings":
            unit, loadings = f"loading on component {component}", model.components_[:, c]
            panels = [
                Panel(n, loadings[:, names.index(n)], unit, diverging=True, limits=(-1, 1), term=n)
                for n in _chosen(model, columns)
            ]
        elif show == "scores":
            panels = [Panel(title, model.scores_[:, c], "score", diverging=True)]
        else:
            shares = model.explained_variance_ratio_[:, :component].sum(axis=1)
            title = f"Components 1 to {component}" if c else title
            panels = [Panel(title, shares, "share of the local variance")]
        display = cls._of(model, panels, rows, roads, style)
        display._classes = classes
        return display.plot(ax)

    def _scale(self, panels: list[Panel]) -> Scale:
        if not (count := len(self._classes)):
            return super()._scale(panels)
        colours, palette = matplotlib("colors"), COLOURS[:count]
        if self._style.cmap is not None or count > len(COLOURS):
            ramp = matplotlib("pyplot").get_cmap(self._style.cmap or "tab20")
            steps = np.arange(count) if count <= ramp.N <= 20 else np.linspace(0, 1, count)
            palette = ramp(steps)
        titles = Titles(self._style.titles, self._classes)
        norm, ticks = colours.Normalize(-0.5, count - 0.5), map(float, range(count))
        return Scale(
            colours.ListedColormap(palette),
            norm,
            ticks=dict(zip(ticks, map(titles.named, self._classes), strict=True)),
        )


def _limits(name: str, values: Array, tested: bool) -> tuple[float, float] | None:
    """The places that stand out keep their colours among all, which show them as high or low."""
    if name in OF_PAIRS:
        return -1.0, 1.0
    known = values[np.isfinite(values)]
    return (known.min(), known.max()) if tested and len(known) else None


def _checked(model: Any, kind: type[Summary]) -> Summary:
    if not isinstance(model, kind):
        raise ValueError(f"Expected a fitted {kind.__name__}, not this {type(model).__name__}.")
    check_is_fitted(model)
    return model


def _chosen(model: LocalSummary, columns: Any) -> list[str]:
    names = model.column_names_
    chosen = names if columns is None else [columns] if isinstance(columns, str) else list(columns)
    for name in set(chosen) - set(names):
        raise ValueError(
            f"columns names {name!r}, which was not summarised. {suggest(name, names)}"
        )
    return chosen
