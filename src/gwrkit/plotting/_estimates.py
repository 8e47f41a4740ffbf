"""Maps of the answers of `gwrkit.inspection`."""

from typing import Any, Self

import numpy as np

from gwrkit._core.sums import Groups
from gwrkit._input import is_listed
from gwrkit._report.colours import ROUNDING, Panel
from gwrkit._report.estimate_panels import Mapped
from gwrkit._report.sites import Sites
from gwrkit._support.messages import suggest, warn
from gwrkit._support.typing import Array
from gwrkit.inspection import Contributions, Estimates
from gwrkit.plotting._map_display import MapDisplay
from gwrkit.plotting._style import Style
from gwrkit.plotting._titles import terms_of

#: Values differ visibly by this share of their range, and a warning is for this share of the rows.
_VISIBLE, _MANY = 0.01, 0.25


class EstimateDisplay(MapDisplay):
    """Maps of slopes, comparisons, predictions or the parts of predictions.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @classmethod
    def from_estimates(
        cls,
        estimates: Estimates,
        *,
        grey: bool = True,
        ends: bool = False,
        exceeds: Any = None,
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw some estimates at the rows that they were asked for.

        A group's estimate colours each of its rows.

        Parameters
        ----------
        estimates : Estimates
            What ``slopes``, ``comparisons`` or ``predictions`` returned.
        grey : bool, default=True
            Grey the places whose interval holds no change, or a relative risk of 1. Each interval
            holds by itself, so among many places a few are coloured by chance.
        ends : bool, default=False
            Add maps of the lower and the upper ends of the intervals, in the same colours.
        exceeds : float or array, optional
            Add a map of the probability of exceeding this value.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The colours, the layout and the keys, as in `CoefficientDisplay.from_estimator`. In a
            dict by term, the maps are ``"estimate"``, ``"low"``, ``"high"`` and ``"probability"``.

        Returns
        -------
        EstimateDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        _check_kind("estimates", estimates, Estimates)
        chosen, subject = Style.of(style), estimates._subject
        sites, of_row = estimates._on_map()
        mapped = Mapped(
            estimates._intervals, estimates._title, subject.unit, subject.neutral, of_row
        )
        panels = mapped.panels(estimates._alpha, grey, ends, exceeds)
        _report_overprinting(sites, estimates.estimate[of_row])
        return cls._made([chosen.on(sites, roads, subject.names)], panels, chosen).plot(ax)

    @classmethod
    def from_contributions(
        cls,
        contributions: Contributions,
        *,
        parts: Any = "location",
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw some parts of the predictions.

        Parameters
        ----------
        contributions : Contributions
            What `~gwrkit.inspection.contributions` returned.
        parts : str or list of str, default="location"
            The columns to map.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The colours, the layout and the keys, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        EstimateDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        _check_kind("contributions", contributions, Contributions)
        chosen, known = Style.of(style), contributions.columns
        noise = ROUNDING * float(abs(contributions._at.eta).max())
        panels = []
        for part in parts if is_listed(parts) and len(parts) else [parts]:
            if not isinstance(part, str) or part not in known:
                raise ValueError(f"parts names {part!r}, which is no part. {suggest(part, known)}")
            kind, _, feature = part.partition("_")
            title = _PART_TITLES[kind].format(feature)
            unit = f"part of {contributions._unit}"
            panels.append(Panel(title, contributions[part], unit, noise=noise, term=part))
        sites = contributions._on_map.sites()
        _report_overprinting(sites, np.column_stack([panel.values for panel in panels]))
        ground = chosen.on(sites, roads, terms_of(contributions._fitted))
        return cls._made([ground], panels, chosen).plot(ax)


#: The title of each kind of part, by the first word of its column.
_PART_TITLES = {
    "baseline": "Baseline",
    "location": "Location",
    "usual": "Usual effect of {}",
    "local": "Local effect of {}",
    "effect": "Effect of {}",
    "period": "Period",
    "offset": "Offset",
}


def _report_overprinting(sites: Sites, values: Array) -> None:
    """Warn if most rows share their place with others, whose values would hide theirs."""
    places = Groups.of_equal(sites.points)
    gaps = np.abs(values - values[places.first_rows][places.of_row]).reshape(len(values), -1)
    is_hidden = (gaps > _VISIBLE * np.ptp(values, axis=0) + ROUNDING * np.abs(values).max()).any(
        axis=1
    )
    if is_hidden.mean() > _MANY:
        warn(
            f"{is_hidden.mean():.0%} of the rows share their place with one that has another "
            "value, and a map shows only one of them. Ask about the rows of one period, or "
            "average by place with by=."
        )


def _check_kind(role: str, given: Any, kind: type) -> None:
    if not isinstance(given, kind):
        raise ValueError(
            f"{role} must be the {kind.__name__} that gwrkit.inspection returns, not this "
            f"{type(given).__name__}."
        )
