"""The values of a map and their colours, for static and interactive maps alike."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from gwrkit._input import check_number, is_listed
from gwrkit._support.arrays import evenly
from gwrkit._support.messages import suggest
from gwrkit._support.optional import require
from gwrkit._support.typing import Array, Rows

GREY = "#a6a6a6"
#: The ramps whose middle colour stands for zero: matplotlib's, seaborn's and Crameri's.
_DIVERGING = (
    *("PiYG", "PRGn", "BrBG", "PuOr", "RdGy", "RdBu", "RdYlBu", "RdYlGn", "Spectral", "coolwarm"),
    *("bwr", "seismic", "berlin", "managua", "vanimo"),
    *("vlag", "icefire", "vik", "roma", "broc", "cork"),
)
#: Values that differ by less than this share of their size differ by rounding.
ROUNDING = 1e-9
#: With more values than this, the extreme hundredths do not set the limits of a ramp.
_FEW_VALUES = 300
#: These schemes search for the tightest classes. That takes time in proportion to the square of
#: the values, so they see this many, evenly spaced in rank.
_SEARCHES, _MOST_CLASSIFIED = ("fisherjenks", "jenkscaspall", "maxp", "naturalbreaks"), 500


class Interval(NamedTuple):
    """That of a coefficient which hardly varies."""

    low: float
    high: float
    coverage: float
    constancy: str


class _PanelFields(NamedTuple):
    title: str
    values: Array
    unit: str
    shown: Array | None = None  # the other rows are grey
    grey_means: str = ""
    diverging: bool | None = None  # None: if signs differ
    limits: tuple[float, float] | None = None
    noise: float = 0.0  # values that all lie within this of each other are nearly constant
    term: str | None = None


class Panel(_PanelFields):
    """The data of one map. Its marks are not among its fields, whose count has been released."""

    interval: Interval | None = None
    #: Whether the values are ratios, whose colours go by their logs.
    of_ratios = False

    def marked(self, **marks: Any) -> Self:
        """Return a copy with other marks."""
        panel = type(self)(*self)
        vars(panel).update(vars(self), **marks)
        return panel

    def _replace(self, /, **changes: Any) -> Self:
        """Return a changed copy. Other values may be in another unit, so they lose the noise."""
        other_values = "values" in changes and "noise" not in changes
        if other_values:
            changes["noise"] = 0.0
        return super()._replace(**changes).marked(**({} if other_values else vars(self)))

    def take(self, rows: Rows) -> Self:
        """Return the map of some of the rows."""
        shown = None if self.shown is None else self.shown[rows]
        return self._replace(values=self.values[rows], shown=shown, noise=self.noise)

    @property
    def coloured(self) -> Array:
        """Where a value gets a colour."""
        known = np.isfinite(self.values)
        return np.asarray(known if self.shown is None else known & self.shown)


class Scale(NamedTuple):
    """From values to colours."""

    cmap: Any
    norm: Any
    extend: str = "neither"  # the ends beyond which there are values
    #: The edges of classes, where an open end has no label, or the value of a constant.
    ticks: dict[float, str] | None = None
    of_ratios: bool = False


@dataclass(frozen=True)
class Colouring:
    """What the user chose. All but ``k`` may be dicts by term."""

    cmap: Any = None
    vmin: Any = None
    vmax: Any = None
    scheme: Any = None
    k: int = 5

    def check_terms(self, names: Sequence[str]) -> None:
        """Refuse a dict that names what is not among the terms."""
        for role, given in self._by_term().items():
            for name in given:
                if name not in names:
                    hint = suggest(name, names) if names else "Give one value."
                    raise ValueError(f"{role} names {name!r}, which is not a mapped term. {hint}")

    def scale(self, panels: Sequence[Panel]) -> Scale:
        """Return the one scale of some maps of the same quantity."""
        own, first = self._of(panels[0].term), panels[0]
        if first.of_ratios:
            return _of_ratios(own._in_logs().scale(list(map(_in_logs, panels))))
        shown = [panel.values[panel.coloured] for panel in panels]
        # A constant counts once, so that no classes are spent on it.
        values = np.concatenate([one[:1] if (one == one[:1]).all() else one for one in shown])
        ramp, diverging = own._ramp(values, first.diverging)
        free = own.vmin is None and own.vmax is None and first.limits is None
        if free and not is_listed(own.scheme) and constancy(panels):
            return _flat(panels, ramp, diverging)
        values = values if len(values) else first.values[np.isfinite(first.values)]
        if own.scheme is not None:
            edges = own._edges(values)
            classes = _classes(edges, ramp, diverging, open_ended=is_listed(own.scheme))
            return classes._replace(extend=_beyond(values, edges))
        low, high = own._limits(values, diverging, first.limits)
        return _continuous(low, high, ramp, diverging)._replace(extend=_beyond(values, [low, high]))

    def _in_logs(self) -> "Colouring":
        given = {"vmin": self.vmin, "vmax": self.vmax}
        given["scheme"] = self.scheme if is_listed(self.scheme) else None
        given = {role: np.asarray(own, float) for role, own in given.items() if own is not None}
        for role in (role for role, own in given.items() if not (own > 0).all()):
            raise ValueError(f"On a map of ratios, {role} must be above 0.")
        return replace(self, **{role: np.log(own).tolist() for role, own in given.items()})

    def _by_term(self) -> dict[str, Any]:
        own = {role: getattr(self, role) for role in ("cmap", "vmin", "vmax", "scheme")}
        return {role: given for role, given in own.items() if isinstance(given, Mapping)}

    def _of(self, term: str | None) -> "Colouring":
        own = replace(self, **{role: given.get(term) for role, given in self._by_term().items()})
        for role, limit in (("vmin", own.vmin), ("vmax", own.vmax)):
            if not (limit is None or (isinstance(limit, Real) and np.isfinite(float(limit)))):
                raise ValueError(f"{role} must be a number, or a dict by term, not {limit!r}.")
        if None not in (own.vmin, own.vmax) and own.vmin >= own.vmax:
            raise ValueError(f"vmin must be below vmax, but they are {own.vmin} and {own.vmax}.")
        check_number("k", own.k, 2, whole=True)
        return own

    def _ramp(self, values: Array, diverging: bool | None) -> tuple[Any, bool]:
        """Return the colour map, and whether its middle stands for zero."""
        ramps = require("matplotlib", "plot").colormaps
        if self.cmap is None:
            low = values.min(initial=0) if self.vmin is None else self.vmin
            high = values.max(initial=0) if self.vmax is None else self.vmax
            diverging = bool(low < 0 < high) if diverging is None else diverging
            return ramps["RdBu_r" if diverging else "viridis"], diverging
        if isinstance(self.cmap, str) and self.cmap not in ramps:
            raise ValueError(f"Unknown cmap {self.cmap!r}. {suggest(self.cmap, list(ramps))}")
        ramp = ramps.get_cmap(self.cmap)
        return ramp, ramp.name.rpartition(".")[2].removesuffix("_r") in _DIVERGING

    def _limits(
        self, values: Array, diverging: bool, natural: tuple[float, float] | None
    ) -> tuple[float, float]:
        low, high = natural or (values.min(), values.max())
        if natural is None and len(values) > _FEW_VALUES:
            inner = np.quantile(values, [0.01, 0.99])
            low, high = inner if inner[0] < inner[1] else (low, high)
        if diverging:
            one_sided = [-(self.vmin or 0), self.vmax or 0]
            high = max(one_sided) if max(one_sided) > 0 else max(-low, high)
            low = -high
        return self._within_given(low, high)

    def _within_given(self, low: float, high: float) -> tuple[float, float]:
        """Return two limits that differ, with the user's in place of those of the data."""
        low, high = (
            low if self.vmin is None else self.vmin,
            high if self.vmax is None else self.vmax,
        )
        if high - low > ROUNDING * abs(high):
            return float(low), float(high)
        middle = low if self.vmax is None else high
        margin = 0.05 * abs(middle) or 1.0
        return middle - margin * (self.vmin is None), middle + margin * (self.vmax is None)

    def _edges(self, values: Array) -> Array:
        low, high = self._within_given(values.min(), values.max())
        if is_listed(self.scheme):
            breaks = np.asarray(self.scheme, dtype=float)
            if not (len(breaks) and np.isfinite(breaks).all() and (np.diff(breaks) > 0).all()):
                raise ValueError(f"A list as scheme must hold rising numbers, not {self.scheme}.")
            # Every class is kept, so that maps with the same breaks have the same legend.
            gap = ROUNDING * (np.abs(breaks).max() or high - low)
            return np.asarray(np.r_[min(low, breaks[0] - gap), breaks, max(high, breaks[-1] + gap)])
        breaks = _breaks(np.sort(np.clip(values, low, high)), self.scheme, self.k)
        inside = (breaks >= low) & (breaks < high - ROUNDING * (high - low))
        return np.r_[low, np.unique(breaks[inside]), high]


def is_constant(values: Array, size: float = 0.0) -> bool:
    """Say whether values differ only by the rounding of numbers as large as they or ``size``."""
    return bool(np.ptp(values) <= ROUNDING * max(np.abs(values).max(), size))


def constancy(panels: Sequence[Panel]) -> str:
    """Return "constant" or "nearly constant" if the values of some maps are so, and else ""."""
    values = np.concatenate([panel.values[np.isfinite(panel.values)] for panel in panels])
    noise = min(panel.noise for panel in panels)
    if is_constant(values, noise):
        return "constant"
    return "nearly constant" * bool(np.ptp(values) < noise)


def describe_constant(panel: Panel) -> list[str]:
    """Return lines that say that a map's values do not vary, what they are, and how surely."""
    if (own := panel.interval) is None:
        return [f"{constancy([panel])} at {_typical([panel]):z.4g}"]
    value, low, high = distinct_labels([_typical([panel]), own.low, own.high])
    return [f"{own.constancy} at {value}", f"{100 * own.coverage:g}% interval {low} to {high}"]


def levelled(panel: Panel) -> Panel:
    """Return a map for a shared scale. If it hardly varies, it has one value and says so."""
    if not constancy([panel]):
        return panel
    values = np.where(np.isfinite(panel.values), _typical([panel]), np.nan)
    title = panel.title if panel.interval else "\n".join([panel.title, *describe_constant(panel)])
    return panel._replace(title=title, values=values, noise=panel.noise)


def legend_title(panel: Panel) -> str:
    """Return the unit, after a line that says so if the values do not vary."""
    return "\n".join([*describe_constant(panel), panel.unit]) if constancy([panel]) else panel.unit


def distinct_labels(numbers: Sequence[float] | Array) -> list[str]:
    """Write numbers with three digits, or as many more as tell them apart."""
    for digits in range(3, 16):
        texts = [f"{float(f'{number:.{digits}g}'):z.15g}" for number in numbers]
        if len(set(texts)) == len(set(numbers)):
            break
    return texts


def _typical(panels: Sequence[Panel]) -> float:
    return float(np.nanmedian(np.concatenate([panel.values.ravel() for panel in panels])))


def _in_logs(panel: Panel) -> Panel:
    values = np.log(np.maximum(panel.values, np.finfo(float).tiny))
    noise = panel.noise and panel.noise / _typical([panel])
    limits = panel.limits and (np.log(panel.limits[0]), np.log(panel.limits[1]))
    return panel._replace(values=values, noise=noise, limits=limits).marked(of_ratios=False)


def _of_ratios(scale: Scale) -> Scale:
    """Return the scale of some ratios, from that of their logs."""
    colours, norm = require("matplotlib.colors", "plot"), scale.norm
    ticks = scale.ticks
    if ticks is not None:
        edges = np.exp(list(ticks))
        labels = zip(ticks.values(), distinct_labels(edges), strict=True)
        ticks = dict(zip(edges.tolist(), (old and new for old, new in labels), strict=True))
    ends = np.exp([norm.vmin, norm.vmax])
    if isinstance(norm, colours.BoundaryNorm):
        own = colours.BoundaryNorm(np.exp(norm.boundaries), norm.Ncmap)
    else:
        own = colours.LogNorm(*ends)
    cmap = scale.cmap
    if isinstance(norm, colours.TwoSlopeNorm):  # whose two slopes go into the colours instead
        cmap = colours.ListedColormap(cmap(norm(np.linspace(norm.vmin, norm.vmax, cmap.N))))
    return Scale(cmap, own, scale.extend, ticks, of_ratios=True)


def _flat(panels: Sequence[Panel], ramp: Any, diverging: bool) -> Scale:
    colours, value = require("matplotlib.colors", "plot"), _typical(panels)
    colour = ramp(0.5 + 0.3 * diverging * float(np.sign(value)))
    colour = colour if any(panel.coloured.any() for panel in panels) else GREY
    margin = max(abs(value), *(panel.noise for panel in panels)) or 1.0
    norm = colours.Normalize(value - margin, value + margin)
    return Scale(colours.ListedColormap([colour]), norm, ticks={value: f"{value:z.4g}"})


def _continuous(low: float, high: float, ramp: Any, diverging: bool) -> Scale:
    colours = require("matplotlib.colors", "plot")
    if diverging and low < 0 < high and low != -high:
        return Scale(ramp, colours.TwoSlopeNorm(0.0, low, high))
    if diverging and low != -high:  # limits on one side of zero take that side's colours
        ramp = colours.ListedColormap(
            ramp(0.5 + 0.5 * np.linspace(low, high, ramp.N) / max(-low, high))
        )
    return Scale(ramp, colours.Normalize(low, high))


def _classes(edges: Array, ramp: Any, diverging: bool, open_ended: bool) -> Scale:
    """Colour the classes. On a diverging ramp, only one that spans zero has the middle colour."""
    colours, count = require("matplotlib.colors", "plot"), len(edges) - 1
    places = np.linspace(0.0, 1.0, count)
    if diverging:
        below, above = edges[:-1] < 0, edges[1:] > 0
        steps: Array = np.cumsum(above & ~below) - np.cumsum((below & ~above)[::-1])[::-1]
        places = 0.5 + 0.5 * steps / (np.abs(steps).max() + 0.25)
    # A class holds its upper edge, as in mapclassify.
    bounds = np.r_[edges[0], edges[1:] + 1e-12 * np.abs(edges).max()]
    labels = ["", *distinct_labels(edges[1:-1]), ""] if open_ended else distinct_labels(edges)
    ticks = dict(zip(bounds.tolist(), labels, strict=True))
    listed = colours.ListedColormap(ramp(places))
    return Scale(listed, colours.BoundaryNorm(bounds, count), ticks=ticks)


def _breaks(ranked: Array, scheme: Any, k: int) -> Array:
    mapclassify = require("mapclassify", "plot")
    known = [name for name in mapclassify.CLASSIFIERS if name != "UserDefined"]
    name = str(scheme).lower().replace("_", "")
    if name not in [one.lower() for one in known]:
        raise ValueError(
            f"scheme must be a list of breaks or one of mapclassify's schemes, not {scheme!r}. "
            + suggest(name, known)
        )
    if name.startswith(_SEARCHES):
        ranked = evenly(ranked, _MOST_CLASSIFIED)
    if len(distinct := np.unique(ranked)) <= k:
        return distinct
    # mapclassify's own searches draw at random, crawl or never end, or sum in single precision.
    if name.startswith(("fisherjenks", "naturalbreaks")):
        return _tightest_breaks(ranked, k)
    if name.startswith("jenkscaspall"):
        quantiles = np.percentile(ranked, np.linspace(0, 100, k + 1)[1:])
        ends = np.unique(np.searchsorted(ranked, quantiles, side="right"))
        if len(ends) < k:  # ties leave no k classes to start from
            return _tightest_breaks(ranked, k)
        improve = _forced_ends if name.endswith("forced") else _median_ends
        return np.asarray(ranked[improve(ranked, ends) - 1])
    state = np.random.get_state(legacy=False)  # noqa: NPY002 (MaxP seeds the global generator)
    try:
        with warnings.catch_warnings(action="ignore"):  # of ties, whose effect the legend shows
            # Every start of MaxP has the same seed, so one is enough.
            return np.asarray(mapclassify.classify(ranked, name, k=k, initial=1).bins, dtype=float)
    except (ValueError, IndexError):
        if name != "maxp":
            raise
        return _tightest_breaks(ranked, k)  # it too starts from quantiles, and fails on ties
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _tightest_breaks(ranked: Array, k: int) -> Array:
    """Return the tops of the classes with the least sum of squares (Fisher and Jenks)."""
    values, counts = np.unique(ranked, return_counts=True)
    # Entry (i, j) is of the class from values[i] to values[j], summed about its lowest value.
    gaps = (values - values[:, None]) / np.ptp(values)
    held = np.triu(np.tile(counts, (len(values), 1)))
    n, total, squares = (np.cumsum(held * gaps**power, axis=1) for power in range(3))
    cost = np.where(n > 0, squares - total**2 / np.maximum(n, 1), np.inf)
    least, starts = cost[0], []
    for _ in range(k - 1):
        trials = least[:-1, None] + cost[1:]
        least = trials.min(axis=0)
        starts.append(trials.argmin(axis=0))
    tops = [len(values) - 1]
    for below in reversed(starts):
        tops.append(below[tops[-1]])
    return np.asarray(values[tops[::-1]])


def _median_ends(ranked: Array, ends: Array) -> Array:
    """Move each value to the class with the nearest median, until none moves (Jenks and Caspall).

    A class runs up to its entry in ``ends``. One that loses all its values is dropped.
    """
    seen = set()
    while tuple(ends) not in seen:
        seen.add(tuple(ends))
        medians = [np.median(one) for one in np.split(ranked, ends[:-1])]
        classes = np.abs(ranked[:, None] - medians).argmin(axis=1)
        ends = np.r_[np.flatnonzero(np.diff(classes)) + 1, len(ranked)]
    return ends


def _forced_ends(ranked: Array, ends: Array) -> Array:
    """Move single values up a class while that lowers the sum of squares, and then down."""
    edges, values = np.r_[0, ends], (ranked - np.median(ranked)) / np.ptp(ranked)
    lower, upper = slice(None, -1), slice(1, None)
    for step, source, target in ((-1, lower, upper), (1, upper, lower)):
        while True:
            n = np.diff(edges)
            means, movers = (
                np.add.reduceat(values, edges[:-1]) / n,
                values[edges[1:-1] - (step < 0)],
            )
            saved = (movers - means[source]) ** 2 * n[source] / np.maximum(n[source] - 1, 1)
            added = (movers - means[target]) ** 2 * n[target] / (n[target] + 1)
            better = (added < saved) & (n[source] > 1)
            if not better.any():
                break
            edges[1 + better.argmax()] += step
    return np.asarray(edges[1:])


def _beyond(values: Array, edges: Any) -> str:
    under, over = values.min() < edges[0], values.max() > edges[-1]
    return ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
