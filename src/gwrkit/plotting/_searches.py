"""Figures of how a fit was found."""

from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._core.fitting import Block
from gwrkit._report.model_tables import describe_bandwidth, describe_interval
from gwrkit._report.reach import bandwidth_intervals
from gwrkit._report.sites import distance_unit
from gwrkit._support.typing import Array
from gwrkit._tables.cells import cell
from gwrkit.bandwidth import BandwidthProfile
from gwrkit.bandwidth._criteria import LABELS, aic_unit
from gwrkit.estimators._results import Results
from gwrkit.inference import BackfitHistory
from gwrkit.plotting._canvas import (
    COLOURS,
    Display,
    label,
    legend,
    legend_beside,
    line_style,
    matplotlib,
    plain_log_ticks,
)
from gwrkit.plotting._titles import terms_of
from gwrkit.selection._compare import estimator_of

#: The share of a profile's height that is kept free for its legend.
_HEADROOM = 0.3


class Curve(NamedTuple):
    """One search."""

    title: str
    profile: BandwidthProfile
    chosen: float
    near_best: tuple[float, float]  # the bandwidths that score within 2 of the best
    unit: str
    chosen_text: str
    interval: tuple[float, float]  # at the 95% level
    interval_text: str
    scores: Array  # as they are drawn: the profile's, with the model's criterion as their least


def _plain(radius: float) -> str:
    return np.format_float_positional(radius, precision=6, fractional=False, trim="-")


def _unit(results: Results, block: Block) -> str:
    """Return what a block's bandwidth is measured in."""
    if block.adaptive:
        return "neighbours"
    return distance_unit(results._fitted, block.distance)


class BandwidthProfileDisplay(Display):
    """The criterion against the bandwidth, with the optimum and its 95% interval.

    The lowest point is the model's criterion, as ``summary()`` prints it. A multiscale term is
    searched with the other terms held still, and its scores differ a little from the whole model's.
    Its curve is moved up or down to that lowest point, so it shows how the criterion rises. If the
    global model beat every bandwidth, the scores are drawn as they are, and none is marked.

    Attributes
    ----------
    curves : list
        Each has a ``title``, the ``profile`` of the search, the ``scores`` that are drawn, the
        ``chosen`` bandwidth, its ``interval``, and ``near_best``, the range of the bandwidths
        within 2 units of AIC of the best.
    """

    def __init__(self, curves: list[Curve]) -> None:
        self.curves = curves

    @classmethod
    def from_estimator(
        cls, model: Any, *, titles: Any = None, width: float | None = None, ax: Any = None
    ) -> Self:
        """Draw the search of a fitted model, or each term's last search.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`, with a title for each panel.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        BandwidthProfileDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        results = estimator_of(model).results_
        fitted = results._fitted.with_kernels("A profile of bandwidths")
        blocks, intervals = fitted.solution.term_blocks, bandwidth_intervals(fitted, 0.95)
        terms = range(len(blocks)) if fitted.settings.by_term else fitted.searches.searched[:1]
        curves = [
            Curve(
                (results.term_names[j] if fitted.settings.by_term else "Bandwidth search")
                + f", degree {blocks[j].degree}" * bool(blocks[j].degree),
                profile,
                blocks[j].bandwidth,
                _near_best(profile, results.n_obs),
                _unit(results, blocks[j]),
                describe_bandwidth(blocks[j], _plain),
                (float(intervals[j, 0]), float(intervals[j, 1])),
                describe_interval(blocks[j], intervals[j], _plain),
                profile.scores
                if blocks[j].is_global
                else profile.scores - profile.scores.min() + fitted.criterion(profile.criterion),
            )
            for j in terms
            if (profile := fitted.searches.profiles[j]) is not None
            and np.isfinite(profile.scores).any()
        ]
        if not curves:
            raise ValueError(
                "This model has no scored search to draw. Fit it with bandwidth='aicc'."
            )
        return cls(curves)._with(titles, width, terms_of(fitted)).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return len(self.curves), None, (4.6, 3.5)

    def _draw(self, axes: Array) -> None:
        for ax, curve in zip(axes, self.curves, strict=True):
            bandwidths, scores = _readable(curve)
            name, height = LABELS[curve.profile.criterion], 1 - _HEADROOM
            keys = ax.plot(bandwidths, scores, ".-", color=COLOURS[0], markersize=4)
            texts = [f"lowest {name}: {cell(np.nanmin(scores))}", f"chosen: {curve.chosen_text}"]
            if np.isfinite(curve.chosen):
                shade = {"color": COLOURS[4], "alpha": 0.35, "linewidth": 0}
                keys.append(ax.axvline(curve.chosen, 0, height, color=COLOURS[1], linewidth=1))
                keys.append(ax.axvspan(*curve.interval, 0, height, **shade))
                texts.append(f"95% interval: {curve.interval_text}")
            else:
                keys += ax.plot([], [], linestyle="")
            ax.set_xscale("log")
            low, high = ax.get_ylim()
            ax.set_ylim(low, low + (high - low) / height)
            plain_log_ticks(ax.xaxis)
            ax.ticklabel_format(axis="y", useOffset=False)
            legend(ax, keys, texts, loc="upper right", frameon=False, labelspacing=0.2)
            label(ax, self._named(curve.title), f"bandwidth ({curve.unit})", name)


def _readable(curve: Curve) -> tuple[Array, Array]:
    """Leave out the narrowest bandwidths, if they score so badly that they flatten the rest."""
    usable = np.isfinite(curve.scores)
    bandwidths, scores = curve.profile.bandwidths[usable], curve.scores[usable]
    even = np.interp(
        np.log(np.geomspace(bandwidths[0], bandwidths[-1])), np.log(bandwidths), scores
    )
    span = max(np.median(even), scores[-1]) - scores.min()
    first = int(np.argmax(scores <= scores.min() + 1.5 * span)) if span > 0 else 0
    first = min(first, max(int(np.argmin(scores)) - 1, 0))
    return bandwidths[first:], scores[first:]


def _near_best(profile: BandwidthProfile, n: int) -> tuple[float, float]:
    usable = np.isfinite(profile.scores)
    bandwidths, scores = profile.bandwidths[usable], profile.scores[usable]
    fine = np.union1d(np.geomspace(bandwidths[0], bandwidths[-1], 2000), bandwidths)
    limit = scores.min() + 2 * aic_unit(profile.criterion, scores.min(), n)
    near = fine[np.interp(np.log(fine), np.log(bandwidths), scores) <= limit]
    return float(near[0]), float(near[-1])


class BackfitTraceDisplay(Display):
    """The bandwidths, the terms' criteria and the change of the RSS, by back-fitting sweep.

    Attributes
    ----------
    history : BackfitHistory
        The sweeps that are drawn.
    """

    def __init__(self, history: BackfitHistory, units: list[str], loss: str) -> None:
        self.history, self._units, self._loss = history, units, loss

    @classmethod
    def from_estimator(
        cls, model: Any, *, titles: Any = None, width: float | None = None, ax: Any = None
    ) -> Self:
        """Draw the history of a fitted multiscale model.

        Parameters
        ----------
        model : fitted estimator
            The model, or a pipeline or search that ends in one.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`, with a title for each panel.
        ax : Axes or array of Axes, optional
            One axes for each panel, or one to subdivide. The default is a new figure.

        Returns
        -------
        BackfitTraceDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        estimator = estimator_of(model)
        if not len(getattr(estimator, "history_", [])):
            raise ValueError(
                "Only a FlexibleBandwidthGWR or PSDMGWR with a local term is back-fitted in sweeps."
            )
        results = estimator.results_
        units = [
            "global" if block.is_global else _unit(results, block)
            for block in results._fitted.solution.term_blocks
        ]
        loss = "RSS" if results._fitted.problem.is_linear else "deviance"
        display = cls(estimator.history_, units, loss)
        return display._with(titles, width, terms_of(results._fitted)).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return 3, 3, (4.8, 3.6)

    def _draw(self, axes: Array) -> None:
        history, sweeps = self.history, self.history["iteration"]
        lines = []
        for j in range(len(history.term_names)):
            lines += axes[0].plot(
                sweeps, history.bandwidths[:, j], drawstyle="steps-post", **line_style(j)
            )
            axes[1].plot(sweeps, history.criteria[:, j], **line_style(j))
        axes[0].set_yscale("log")
        plain_log_ticks(axes[0].yaxis)
        axes[1].ticklabel_format(axis="y", useOffset=False)
        names = zip(map(self._named, history.term_names), self._units, strict=True)
        legend_beside(axes[0], lines, [f"{name} ({unit})" for name, unit in names])
        change = np.where(history.rss_change == 0, np.nan, np.abs(history.rss_change))
        searched = history.stages != "fixed"
        axes[2].semilogy(sweeps, change, color=COLOURS[0])
        if searched.any():
            marks = axes[2].plot(sweeps[searched], change[searched], "o", color=COLOURS[1])
            legend_beside(axes[2], marks, ["bandwidths\nsearched"])
        titles = ("Bandwidths", "Each term's criterion", f"Change of the {self._loss}")
        for ax, title, y in zip(
            axes, titles, ("bandwidth", "criterion", "absolute change"), strict=True
        ):
            ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(6, integer=True))
            label(ax, title, "sweep", y)
