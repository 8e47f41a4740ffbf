"""What explains a map: its colour bar, the key to its grey, its scale bar and its north arrow."""

from typing import Any

import numpy as np

from gwrkit._report.colours import GREY, Panel, Scale, describe_constant
from gwrkit._report.sites import Sites
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._metrics import EARTH_RADIUS_KM, degrees_per_unit
from gwrkit.distances._network.crs import convert
from gwrkit.plotting._canvas import TEXT, legend, matplotlib
from gwrkit.plotting._look import Look, is_laid_out

#: The height in inches that a scale bar or the key to grey takes below the data.
STRIP = 0.3
#: A scale bar spans at most this share of the map's width.
_LONGEST_BAR = 0.3
#: The letters' worth of room for a digit, and between two labels of a colour bar on its side.
_DIGIT, _BETWEEN_LABELS = 1.15, 1.5
#: The inches that such a bar takes with its labels.
_BAR_WITH_LABELS = 0.65
#: The length of a north arrow, and how far its middle is from the corner, in sizes of the text.
_ARROW, _ARROW_INSET = 1.9, (1.3, 2.6)


def colour_bar(
    axes: list[Any], artist: Any, scale: Scale, title: str, look: Look, shape: float
) -> None:
    """Add one colour bar beside some axes, or below one that is narrow."""
    columns = len({round(ax.get_position(original=True).x0, 6) for ax in axes})
    below, width = look.is_narrow and len(axes) == 1, look.map_width(shape)
    size: dict[str, Any] = {"pad": 0.03 / columns, "aspect": 20 * -(-len(axes) // columns)}
    if below:
        size = {"location": "bottom", "pad": 0.03, "aspect": 22, "shrink": 0.9}
        if not is_laid_out(axes[0]):  # so the labels need their room from the map's own axes
            size["fraction"] = min(_BAR_WITH_LABELS * look.scale / look.height, 0.4)
            size["pad"] += 0.2 * look.has_coordinates
    bar = axes[0].figure.colorbar(artist, ax=axes, extend=scale.extend, **size)
    room = 0.95 * look.width if below else max(width * shape, 1.2 * look.scale)
    bar.set_label(look.fitted(title, room), fontsize=look.points, labelpad=2, **TEXT)
    letters = look.letters(0.9 * width) if below else np.inf
    if scale.ticks is None:
        # Unequal limits around the middle colour keep their proportions.
        (bar.ax.set_xscale if below else bar.ax.set_yscale)("log" if scale.of_ratios else "linear")
    ticks = scale.ticks or _round_ticks(scale, letters)
    bar.set_ticks(list(ticks), labels=list(ticks.values()), **TEXT)
    bar.minorticks_off()
    bar.outline.set_linewidth(0.5)
    bar.ax.tick_params(labelsize=look.points, length=2, width=0.5, pad=2)
    if below and _letters_of(ticks, scale) > letters:
        for text in bar.ax.get_xticklabels():
            text.set(rotation=45, ha="right", rotation_mode="anchor")


def _letters_of(ticks: dict[float, str], scale: Scale) -> float:
    """Return the letters that a colour bar must hold for its labels to stay apart."""
    at = np.array([scale.norm.vmin, scale.norm.vmax, *ticks])
    at = np.log(at) if scale.of_ratios else at
    closest = np.diff(at[2:]).min(initial=np.inf) / (at[1] - at[0])
    gaps = 1 / closest if scale.ticks is None else len(ticks) - 1  # classes are of one length
    return float(gaps * (_DIGIT * max(map(len, ticks.values()), default=0) + _BETWEEN_LABELS))


def _round_ticks(scale: Scale, letters: float) -> dict[float, str]:
    """Return as many round values as fit. Each is whole, since a common factor is easily missed."""
    low, high, ticks = scale.norm.vmin, scale.norm.vmax, dict[float, str]()
    for bins in (5, 4, 3, 2):
        if scale.of_ratios and high > 4 * low:
            half = np.geomspace(1, max(high, 1 / low), bins // 2 + 2)[1:-1]
            sides = np.r_[1 / half, 1, half] if low < 1 < high else np.geomspace(low, high, bins)
            values = np.unique([float(f"{value:.1g}") for value in sides])
        else:
            locator = matplotlib("ticker").MaxNLocator(
                bins, steps=[1, 2, 5, 10], min_n_ticks=bins // 2 + 1
            )
            values = locator.tick_values(low, high)
        slack = 0.0 if scale.of_ratios else 1e-9 * (high - low)
        inside = values[(values >= low - slack) & (values <= high + slack)]
        ticks = {float(value): f"{value:z,.10g}" for value in inside} or ticks
        if ticks and _letters_of(ticks, scale) <= letters:
            return ticks
    ends = [*ticks][:: max(len(ticks) - 1, 1)]
    return {value: min(ticks[value], f"{value:z.4g}", key=len) for value in ends}


def number_box(ax: Any, panel: Panel, look: Look, shape: float, with_unit: bool) -> None:
    """Write a coefficient that does not vary on its map, with its interval."""
    (value, interval), room = describe_constant(panel), look.map_width(shape) - 0.1
    if len(interval) > look.letters(room):  # so that its two ends stay on one line
        interval = interval.replace("interval ", "interval\n")
    lines = [value, interval] + [panel.unit] * with_unit
    box = {"boxstyle": "round,pad=0.35", "facecolor": "white", "edgecolor": "#555", "lw": 0.4}
    text = look.fitted("\n".join(lines), room)
    middle = {"ha": "center", "va": "center", "transform": ax.transAxes, "in_layout": False}
    ax.text(0.5, 0.5, text, fontsize=look.points, bbox=box, zorder=6, **middle, **TEXT)


def grey_key(ax: Any, meaning: str, look: Look) -> None:
    """Say in the lower right corner what grey stands for."""
    patch = matplotlib("patches").Patch(facecolor=GREY, edgecolor="#555555", linewidth=0.25)
    tight = {"handlelength": 1.0, "handletextpad": 0.4, "borderaxespad": 0.3, "borderpad": 0.2}
    legend(ax, [patch], [meaning], loc="lower right", frameon=False, fontsize=look.points, **tight)


def add_credit(figure: Any, credit: str, look: Look, inches: float) -> None:
    """Write the credit of a base map below a figure that is some ``inches`` wide."""
    figure.supxlabel(look.fitted(credit, inches), fontsize=look.points, color="#444444", **TEXT)


def north_arrow(ax: Any, sites: Sites, look: Look) -> None:
    """Point to true north, from the upper corner that has fewer places."""
    corners = np.column_stack([ax.get_xlim(), ax.get_ylim()])
    shares = (sites.points - corners[0]) / np.ptp(corners, axis=0)
    high = shares[(shares[:, 1] > 0.75) & (shares[:, 1] < 1), 0]
    side = 0 if np.sum(np.abs(high - 0.1) < 0.1) < np.sum(np.abs(high - 0.9) < 0.1) else 1
    north = _north(sites, np.array([corners[side, 0], corners[1, 1]])) * [1, ax.get_aspect()]
    along = north / np.hypot(*north) * _ARROW * look.points / 2
    middle = np.array(_ARROW_INSET) * look.points * [1 - 2 * side, -1]
    transforms = matplotlib("transforms")
    in_points = transforms.Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
    frame = in_points + transforms.ScaledTranslation(side, 1, ax.transAxes)
    halo = [matplotlib("patheffects").withStroke(linewidth=2.5, foreground="white")]
    shared = {"transform": frame, "path_effects": halo, "zorder": 6, "in_layout": False}
    style = {"arrowstyle": "-|>", "mutation_scale": 1.2 * look.points, "shrinkA": 0, "shrinkB": 0}
    arrow = matplotlib("patches").FancyArrowPatch
    ax.add_artist(arrow(middle - along, middle + along, color="black", lw=0.9, **style, **shared))
    ax.text(*middle + 1.6 * along, "N", ha="center", va="center", fontsize=look.points, **shared)


def _north(sites: Sites, point: Array) -> Array:
    """Return the way to the pole on the map, which in a projection need not be up."""
    crs = None if sites.crs is None else require("pyproj", "geo").CRS(sites.crs)
    if crs is not None and crs.geodetic_crs is not None and not crs.is_geographic:
        geodetic = crs.geodetic_crs.to_wkt()
        here = convert(point[None], sites.crs, geodetic)
        ends = convert(here + np.array([[0, -1e-4], [0, 0]]), geodetic, sites.crs)
        if np.isfinite(ends).all():
            return np.asarray(ends[1] - ends[0])
    return np.array([0.0, 1.0])


def scale_bar(ax: Any, sites: Sites, look: Look) -> None:
    """Add a bar of a round length on the ground, true at the middle of the map."""
    metres = _metres_per_unit(sites)
    most = _LONGEST_BAR * float(np.ptp(ax.get_xlim())) * (metres or 1.0)
    power = 10.0 ** np.floor(np.log10(most))
    length = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most)
    if metres is None:
        text = f"{length:,.10g} {'units' if look.is_narrow else 'map units'}"
    else:
        text = f"{length / 1000:,.10g} km" if length >= 1000 else f"{length:g} m"
    bar = require("mpl_toolkits.axes_grid1.anchored_artists", "plot").AnchoredSizeBar(
        ax.transData,
        length / (metres or 1.0),
        text,
        "lower left",
        borderpad=0.4,
        label_top=True,
        frameon=False,
        fontproperties={"size": look.points},
    )
    bar.size_bar.get_children()[0].set_linewidth(2)
    ax.add_artist(bar)


def _metres_per_unit(sites: Sites) -> float | None:
    """Return the ground that one unit eastward covers, which no projection keeps everywhere."""
    middle = (sites.points.min(axis=0) + sites.points.max(axis=0)) / 2
    if sites.crs is None:
        unit = np.radians(sites.on_sphere)
        return float(1000 * EARTH_RADIUS_KM * unit * np.cos(middle[1] * unit)) or None
    crs = require("pyproj", "geo").CRS(sites.crs)
    if crs.geodetic_crs is None:  # a local grid
        return float(crs.axis_info[0].unit_conversion_factor)
    step, geodetic = 1e-3 if crs.is_geographic else 1.0, crs.geodetic_crs.to_wkt()
    ends = convert(middle + np.array([[0, 0], [step, 0]]), sites.crs, geodetic)
    return float(crs.get_geod().inv(*(ends * degrees_per_unit(geodetic)).ravel())[2] / step)
