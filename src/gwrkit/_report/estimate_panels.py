"""Estimates, the ends of their intervals and their probabilities, as the panels of a map."""

from typing import Any, NamedTuple

import numpy as np

from gwrkit._input import check_flag, check_share
from gwrkit._report.colours import Interval, Panel, is_constant
from gwrkit._support.typing import EVERY_ROW, Rows
from gwrkit.inference._intervals import Intervals

#: Estimates that differ by less than this share of their standard error are the same.
_ROUNDING = 1e-5
#: The maps of the estimates and of their ends share the colours between these quantiles of all.
_SHARED_LIMITS = (0.01, 0.99)


class Mapped(NamedTuple):
    """Some estimates, and what they are called."""

    intervals: Intervals
    title: str
    unit: str
    neutral: float | None  # the value that means no effect: 0, or 1 for a ratio
    of_row: Rows = EVERY_ROW  # the position of each row's estimate

    def panels(self, alpha: float, grey: bool, ends: bool, exceeds: Any) -> list[Panel]:
        """Return the map of the estimates, and any of their ``ends`` and of a probability."""
        estimate = self.intervals.estimate
        low, high = self.intervals.ends(check_share("alpha", alpha))
        coverage = f"{100 * (1 - alpha):g}%"
        panel = Panel(self.title, estimate, self.unit, term="estimate")
        if self.neutral == 1:
            panel = panel._replace(diverging=True).marked(of_ratios=True)
        panels = [panel]
        if check_flag("grey", grey) and self.neutral is not None:
            is_clear = (low > self.neutral) | (high < self.neutral)
            words = f"{coverage} interval holds {self.neutral:g}"
            panels = [panel._replace(shown=is_clear, grey_means=words)]
        # A derivative has more rounding than a coefficient, which is still far below its error.
        noise = _ROUNDING * float(np.nanmedian(self.intervals.std_error))
        if all(np.ptp(own) <= noise for own in (estimate, low, high)):
            interval = Interval(low[0], high[0], 1 - alpha, "constant")
            estimate, low, high = (np.full(len(own), own[0]) for own in (estimate, low, high))
            panels = [panels[0]._replace(values=estimate).marked(**vars(panel), interval=interval)]
        if check_flag("ends", ends):
            for term, end, values in (("low", "Lower", low), ("high", "Upper", high)):
                title = f"{end} end of the {coverage} interval"
                panels.append(
                    panel._replace(title=title, values=values, term=term).marked(**vars(panel))
                )
            limits = tuple(np.nanquantile([estimate, low, high], _SHARED_LIMITS).tolist())
            if not is_constant(estimate):
                diverging = panel.diverging or limits[0] < 0 < limits[1]
                panels = [own._replace(limits=limits, diverging=diverging) for own in panels]
        if exceeds is not None:
            value = (
                f"{exceeds:g}"
                if np.ndim(exceeds) == 0 and not isinstance(exceeds, str)
                else "the given value"
            )
            chances = self.intervals.exceeds(exceeds)
            title = f"Probability of exceeding {value}"
            panels.append(
                Panel(title, chances, "probability", limits=(0.0, 1.0), term="probability")
            )
        return [own.take(self.of_row) for own in panels]
