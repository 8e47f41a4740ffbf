"""Maps of one model less another."""

from typing import Any, Self

import numpy as np

from gwrkit._report.colours import ROUNDING, Panel
from gwrkit._report.panels import coefficient_note, coefficient_unit, shown_estimates
from gwrkit._support.typing import Array
from gwrkit.plotting._map_display import MapDisplay
from gwrkit.plotting._style import Style
from gwrkit.selection._compare import named_results


class DifferenceDisplay(MapDisplay):
    """Maps of one model less another.

    Attributes
    ----------
    panels : list
        The ``title``, ``values`` and ``unit`` of each map.
    """

    @classmethod
    def from_estimators(
        cls,
        models: Any,
        *,
        terms: Any = None,
        intercept: str = "means",
        roads: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw the difference between two models of the same rows.

        Parameters
        ----------
        models : list or dict by name, of two fitted estimators
            The second is subtracted from the first.
        terms : list of str, optional
            Map the differences of these coefficients. The default is that of the absolute
            residuals, which is positive where the second model fits better.
        intercept : {"means", "zeros"}, default="means"
            As in `CoefficientDisplay.from_estimator`.
        roads, ax : optional
            As in `CoefficientDisplay.from_estimator`.
        **style
            The colours, the layout and the keys, as in `CoefficientDisplay.from_estimator`.

        Returns
        -------
        DifferenceDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        chosen, named = Style.of(style), named_results(models)
        if len(named) != 2:
            raise ValueError(f"A difference needs two models, not {len(named)}.")
        (first, a), (second, b) = named

        def panel(title: str, one: Array, other: Array, unit: str) -> Panel:
            noise = ROUNDING * float(np.abs(one).max())
            title = f"{title}:\n{first} less {second}"
            return Panel(title, one - other, unit, diverging=True, noise=noise)

        if terms is None:
            sizes = np.abs(a.residuals), np.abs(b.residuals)
            panels = [panel("Absolute residuals", *sizes, a._fitted.naming.response_name)]
        else:
            panels = []
            for j in a._positions(terms):
                ours, theirs = (shown_estimates(one._rows, [j], intercept) for one in (a, b))
                name, unit = (
                    a.term_names[j],
                    coefficient_unit(a._fitted, j) + coefficient_note(ours, j),
                )
                pair = ours.coef[:, j], theirs.coef[:, b._positions([name])[0]]
                panels.append(panel(name, *pair, unit)._replace(term=name))
        return cls._made([chosen.ground(a, roads)], panels, chosen).plot(ax)
