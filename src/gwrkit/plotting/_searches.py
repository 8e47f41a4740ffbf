"""Figures of how a fit was found."""

from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._typing import Array
from gwrkit.bandwidth import BandwidthProfile
from gwrkit.bandwidth._criteria import LABELS, aic_unit
from gwrkit.core.fitting import Block
from gwrkit.inference import BackfitHistory
from gwrkit.inference._summary import describe_bandwidth, describe_interval
from gwrkit.plotting._canvas import (
    COLOURS,
    Display,
    label,
    legend,
    line_style,
    matplotlib,
    plain_log_ticks,
)
from gwrkit.selection._compare import estimator_of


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


def _plain(radius: float) -> str:
    return np.format_float_positional(radius, precision=6, fractional=False, trim="-")


def _unit(block: Block) -> str:
    return "neighbours" if block.adaptive else block.distance._unit() or "map units"


class BandwidthProfileDisplay(Display):
    """The criterion against the bandwidth, with the optimum and its 95% interval.

    Attributes
    ----------
    curves : list
        Each has a ``title``, the ``profile``, the ``chosen`` bandwidth, its ``interval``, and
        ``near_best``, the range of the bandwidths within 2 units of AIC of the best.
    """

    def __init__(self, curves: list[Curve]) -> None:
        self.curves = curves

    @classmethod
    def from_estimator(cls, model: Any, *, ax: Any = None) -> Self:
        """Draw the search of a fitted model, or each term's last search."""
        results = estimator_of(model).results_
        fitted = results._fitted
        blocks, intervals = fitted.solution.term_blocks, fitted.bandwidth_intervals(0.95)
        terms = range(len(blocks)) if fitted.by_term else fitted.solution.local_terms[:1]
        curves = [
            Curve(
                results.term_names[j] if fitted.by_term else "Bandwidth search",
                profile,
                blocks[j].width,
                _near_best(profile, results.n_obs),
                _unit(blocks[j]),
                describe_bandwidth(blocks[j], _plain),
                (float(intervals[j, 0]), float(intervals[j, 1])),
                describe_interval(blocks[j], intervals[j], _plain),
            )
            for j in terms
            if (profile := fitted.profiles[j]) is not None and np.isfinite(profile.scores).any()
        ]
        if not curves:
            raise ValueError(
                "This model has no scored search to draw. Fit it with bandwidth='aicc'."
            )
        return cls(curves).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return len(self.curves), None, (4.6, 3.5)

    def _draw(self, axes: Array) -> None:
        for ax, curve in zip(axes, self.curves, strict=True):
            usable = np.isfinite(curve.profile.scores)
            bandwidths, scores = curve.profile.bandwidths[usable], curve.profile.scores[usable]
            ax.plot(bandwidths, scores, ".-", color=COLOURS[0], markersize=4)
            band = ax.axvspan(*curve.interval, color=COLOURS[4], alpha=0.35, linewidth=0)
            line = ax.axvline(curve.chosen, color=COLOURS[1], linewidth=1)
            ax.set_xscale("log")
            # The narrowest bandwidths score so badly that they would flatten the rest.
            even = np.interp(
                np.log(np.geomspace(bandwidths[0], bandwidths[-1])), np.log(bandwidths), scores
            )
            span = max(np.median(even), scores[-1]) - scores.min()
            if 0 < 1.5 * span < np.ptp(scores):
                ax.set_ylim(scores.min() - 0.08 * span, scores.min() + 1.5 * span)
                first = int(np.argmax(scores <= scores.min() + 1.5 * span))
                ax.set_xlim(bandwidths[max(first - 1, 0)], 1.1 * bandwidths[-1])
            plain_log_ticks(ax.xaxis)
            ax.ticklabel_format(axis="y", useOffset=False)
            texts = [f"chosen: {curve.chosen_text}", f"95% interval: {curve.interval_text}"]
            legend(ax, [line, band], texts)
            label(ax, curve.title, f"bandwidth ({curve.unit})", LABELS[curve.profile.criterion])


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
    """

    def __init__(self, history: BackfitHistory, units: list[str], loss: str) -> None:
        self.history, self._units, self._loss = history, units, loss

    @classmethod
    def from_estimator(cls, model: Any, *, ax: Any = None) -> Self:
        """Draw the history of a fitted multiscale model."""
        estimator = estimator_of(model)
        if not len(getattr(estimator, "history_", [])):
            raise ValueError(
                "Only a FlexibleBandwidthGWR or PSDMGWR with a local term is back-fitted in sweeps."
            )
        results = estimator.results_
        units = [
            "global" if block.is_global else _unit(block)
            for block in results._fitted.solution.term_blocks
        ]
        return cls(
            estimator.history_, units, "RSS" if results._fitted.problem.gaussian else "deviance"
        ).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        return 3, 3, (4.4, 3.6)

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
        legend(
            axes[0],
            lines,
            [
                f"{name} ({unit})"
                for name, unit in zip(history.term_names, self._units, strict=True)
            ],
        )
        legend(axes[1], lines, history.term_names)
        change = np.where(history.rss_change == 0, np.nan, np.abs(history.rss_change))
        searched = history.stages != "fixed"
        axes[2].semilogy(sweeps, change, color=COLOURS[0])
        if searched.any():
            marks = axes[2].plot(sweeps[searched], change[searched], "o", color=COLOURS[1])
            legend(axes[2], marks, ["bandwidths searched"])
        titles = ("Bandwidths", "Each term's criterion", f"Change of the {self._loss}")
        for ax, title, y in zip(
            axes, titles, ("bandwidth", "criterion", "absolute change"), strict=True
        ):
            ax.xaxis.set_major_locator(matplotlib("ticker").MaxNLocator(6, integer=True))
            label(ax, title, "sweep", y)
