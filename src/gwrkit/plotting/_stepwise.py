"""The two views of stepwise selection in Lu et al. (2014)."""

from typing import Any, Self

import numpy as np

from gwrkit._support.typing import Array
from gwrkit.bandwidth._criteria import LABELS
from gwrkit.plotting._canvas import COLOURS, Display, label, legend_beside, small
from gwrkit.selection import StepwiseResult

_MARKERS = "os^Dv*PX<>h"


class StepwiseDisplay(Display):
    """The circle view of the models that were tried, and their criteria.

    In the circle each model is a spoke, with its features in order of entry from the centre.

    Attributes
    ----------
    result : StepwiseResult
        The selection that is drawn.
    """

    def __init__(self, result: StepwiseResult) -> None:
        self.result = result

    @classmethod
    def from_result(
        cls,
        result: StepwiseResult,
        *,
        titles: Any = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the models of a forward selection.

        Parameters
        ----------
        result : StepwiseResult
            What `~gwrkit.selection.forward_stepwise` returned.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`, with a title for each panel.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        StepwiseDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        return cls(result)._with(titles, width, list(result["added"])).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return 2, 2, (6.5, 5.2)

    def _draw(self, axes: Array) -> None:
        self._circle(axes[0])
        result, ax = self.result, axes[1]
        numbers, kept = result["model"], result["kept"]
        scores = np.where(np.isfinite(result.scores), result.scores, np.nan)
        lines = ax.plot(numbers, scores, ".-", color=COLOURS[0], linewidth=0.8)
        lines += ax.plot(numbers[kept], scores[kept], "o", color=COLOURS[1])
        legend_beside(ax, lines, ["tried", "kept"])
        ax.ticklabel_format(axis="y", useOffset=False)
        label(
            ax,
            f"{LABELS[result.criterion]} of each model",
            "model number",
            LABELS[result.criterion],
        )

    def _circle(self, ax: Any) -> None:
        models, depth = self.result.models, len(self.result.order)
        spokes = np.exp(2j * np.pi * np.arange(len(models)) / len(models))
        inner = 0.25 * depth + 1
        for i, (spoke, features) in enumerate(zip(spokes, models, strict=True)):
            tip = spoke * (inner + len(features) - 1)
            ax.plot([0, tip.real], [0, tip.imag], color="#cccccc", linewidth=0.5, zorder=1)
            if len(models) <= 30 or (i + 1) % 10 == 0 or i == 0:
                beyond = tip + spoke * 0.09 * (inner + depth)
                ax.text(beyond.real, beyond.imag, i + 1, ha="center", va="center", size=small())
        names = list(dict.fromkeys([*self.result.order, *self.result["added"]]))
        marks = []
        for k, name in enumerate(names):
            at = np.array(
                [
                    s * (inner + f.index(name))
                    for s, f in zip(spokes, models, strict=True)
                    if name in f
                ]
            )
            style = {"color": COLOURS[k % len(COLOURS)], "marker": _MARKERS[k % len(_MARKERS)]}
            marks.append(
                ax.scatter(at.real, at.imag, s=np.clip(250 / depth, 12, 50), linewidths=0, **style)
            )
        ax.margins(0.1)
        ax.set_aspect("equal")
        ax.set_axis_off()
        legend_beside(ax, marks, list(map(self._named, names)), markerscale=1.5)
        label(ax, "The features of each model")
