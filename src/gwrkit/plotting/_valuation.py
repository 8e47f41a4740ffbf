"""One prediction, drawn as the sum of its parts."""

from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._input import check_number, check_share
from gwrkit._report.wording import number
from gwrkit._support.typing import Array
from gwrkit.inspection import Contributions
from gwrkit.inspection._contributions import Valuation
from gwrkit.plotting._canvas import COLOURS, TEXT, Display, label, legend, matplotlib, small
from gwrkit.plotting._look import Look
from gwrkit.plotting._titles import terms_of

#: The inches of the figure's width, of each step, and of the titles, the axes and the key.
_WIDTH, _STEP_HEIGHT, _MARGINS = 6.4, 0.3, 1.7
#: The thickness of a bar, as a share of its step.
_BAR = 0.62
#: The name of a step may take this share of the figure's width.
_NAME_SHARE = 0.3
#: The title's letters are larger, and it is centred on the axes, so it is fitted to this share.
_TITLE_SHARE = 0.65
_USUAL, _LOCAL, _OTHER = COLOURS[0], COLOURS[4], "0.6"


class Step(NamedTuple):
    """What one part adds to the prediction."""

    name: str
    usual: float
    local: float = 0.0
    interval: tuple[float, float] | None = None  # of the two together
    is_feature: bool = False

    @property
    def whole(self) -> float:
        return self.usual + self.local


class ContributionDisplay(Display):
    """A waterfall from the baseline to one row's prediction, with a bar for each part.

    A feature's bar has its usual effect and then its local one, and a whisker for the interval of
    their sum. The location is all local. The last line is the prediction, with the interval that
    `~gwrkit.inspection.predictions` gives. For a logged response, counts or labels, the parts add
    up on the lower axis, and the upper one gives the price, the count or the probability.

    Attributes
    ----------
    steps : list
        Each has its ``name``, its ``usual`` and ``local`` amounts, and any ``interval``.
    """

    def __init__(self, valuation: Valuation, steps: list[Step]) -> None:
        self._valuation, self.steps = valuation, steps

    @classmethod
    def from_contributions(
        cls,
        contributions: Contributions,
        *,
        row: int = 0,
        max_features: int = 12,
        alpha: float = 0.05,
        titles: Any = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the parts of one row's prediction.

        Parameters
        ----------
        contributions : Contributions
            What `~gwrkit.inspection.contributions` returned.
        row : int, default=0
            The position of the row.
        max_features : int, default=12
            The most bars for features. If there are more, the smallest share the last bar.
        alpha : float, default=0.05
            The share of the intervals that may miss the true value.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`.
        ax : Axes, optional
            The default is a new figure.

        Returns
        -------
        ContributionDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        if not isinstance(contributions, Contributions):
            raise ValueError(
                "contributions must be what gwrkit.inspection.contributions returns, not this "
                f"{type(contributions).__name__}."
            )
        most = int(check_number("max_features", max_features, 1, whole=True))
        valuation = contributions._valuation(row, check_share("alpha", alpha))
        names = [*terms_of(contributions._fitted), valuation.shown.words]
        return cls(valuation, _steps(valuation, most))._with(titles, width, names).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return 1, 1, (_WIDTH, _MARGINS + _STEP_HEIGHT * (len(self.steps) + 2))

    def _draw(self, axes: Array) -> None:
        (ax,), valuation, total = axes, self._valuation, self._valuation.total
        levels = valuation.parts["baseline"] + np.cumsum(
            [0.0, *(step.whole for step in self.steps)]
        )
        last = len(self.steps) + 1
        for line, (step, start) in enumerate(zip(self.steps, levels[:-1], strict=True), 1):
            ax.barh(line, step.usual, _BAR, start, color=_USUAL if step.is_feature else _OTHER)
            # The local part is thinner, so that it shows where it takes back some of the usual.
            ax.barh(line, step.local, 0.6 * _BAR, start + step.usual, color=_LOCAL)
            if step.interval is not None:
                ax.hlines(line, *(start + np.array(step.interval)), color="black", linewidth=0.8)
        ax.vlines(
            levels, np.arange(last), np.arange(last) + 1, color="0.4", linewidth=0.6, zorder=0
        )
        ax.hlines(last, total.low, total.high, color="black", linewidth=1.2)
        ax.plot(levels[[0, -1]], [0, last], "o", color="black", markersize=4)
        ax.use_sticky_edges = False
        ax.set_ylim(last + 0.7, -0.7)
        self._label_lines(ax, levels)
        self._label_axes(ax)

    def _label_lines(self, ax: Any, levels: Array) -> None:
        """Name each line on the left, and give its amount on the right."""
        look, shown = Look.of(ax, small()), self._valuation.shown.of.shown
        names = ["Baseline", *(self._named(step.name) for step in self.steps), "Prediction"]
        names = [look.fitted(name, _NAME_SHARE * look.width) for name in names]
        ax.set_yticks(range(len(names)), names, fontsize=small(), **TEXT)
        first, total = map(number, shown(levels[[0, -1]]))
        amounts = [first, *(self._amount(step.whole) for step in self.steps), total]
        right = ax.secondary_yaxis("right")
        right.set_yticks(range(len(names)), amounts, fontsize=small(), **TEXT)
        for side in (ax, right):
            side.tick_params(axis="y", length=0)

    def _amount(self, change: float) -> str:
        """Return a part as the reader thinks of it: as a sum, a percentage or a factor."""
        factor = self._valuation.factor
        if factor is None:
            return "+" * (change > 0) + number(change)
        ratio = float(factor.shown(np.array(change)))
        return (
            f"{ratio - 1:+z.1%}" if 0.5 < ratio < 2 else f"\N{MULTIPLICATION SIGN} {number(ratio)}"
        )

    def _label_axes(self, ax: Any) -> None:
        valuation, total = self._valuation, self._valuation.total
        scale, words = valuation.shown.of, self._named(valuation.shown.words)
        estimate, low, high = map(number, scale.shown(np.r_[total.estimate, total.low, total.high]))
        interval = (
            f"{100 * (1 - total._alpha):g}% interval {low} to {high}, without one row's noise"
        )
        look = Look.of(ax, small())
        title = look.fitted(
            f"Row {valuation.label}: {words} {estimate}\n{interval}", _TITLE_SHARE * look.width
        )
        ax.set_title(title, fontsize="medium", **TEXT)
        label(ax, x=self._named(total._subject.unit))
        if valuation.factor is not None:
            ends = scale.shown(np.array(ax.get_xlim()))
            ticks = matplotlib("ticker").MaxNLocator(5).tick_values(*ends)
            ticks = ticks[(ticks > ends[0]) & (ticks < ends[1])]
            top = ax.secondary_xaxis("top")
            top.set_xticks(scale.working(ticks), list(map(number, ticks)))
        if any(step.local for step in self.steps if step.is_feature):
            patch = matplotlib("patches").Patch
            keys = [patch(color=_USUAL), patch(color=_LOCAL)]
            legend(ax, keys, ["usual effect", "local effect"], loc="best")


def _steps(valuation: Valuation, most: int) -> list[Step]:
    """Return the parts in the order of the figure, with the largest features first."""
    parts, effects = valuation.parts, valuation.effects
    features = []
    if effects is not None:
        for name, *ends in zip(effects["feature"], effects.low, effects.high, strict=True):
            own = parts[f"usual_{name}"], parts[f"local_{name}"]
            features.append(Step(name, *own, (ends[0], ends[1]), is_feature=True))
    features.sort(key=lambda step: -abs(step.whole))
    if len(features) > most:
        features, rest = features[: most - 1], features[most - 1 :]
        usual, local = np.sum([step[1:3] for step in rest], axis=0)
        features.append(Step(f"{len(rest)} other features", usual, local, is_feature=True))
    offset, period = (
        [Step(name.title(), parts[name])] if name in parts else [] for name in ("offset", "period")
    )
    absorbed = [
        Step(name.removeprefix("effect_"), own)
        for name, own in parts.items()
        if name.startswith("effect_")
    ]
    return [*offset, Step("Location", 0.0, parts["location"]), *period, *absorbed, *features]
