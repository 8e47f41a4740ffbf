"""What explains a map: its colour bar, the key to its grey, and its scale bar."""

from typing import Any

import numpy as np

from gwrkit._report.colours import GREY, Scale
from gwrkit._report.sites import Sites
from gwrkit._support.optional import require
from gwrkit.distances._metrics import _EARTH_RADIUS_KM, degrees_per_unit
from gwrkit.distances._network.crs import convert
from gwrkit.plotting._canvas import TEXT, legend, matplotlib, wrapped

#: The height in inches that a scale bar or the key to grey takes below the data.
STRIP = 0.3
#: A scale bar spans at most this share of the map's width.
_LONGEST_BAR = 0.3
#: The letters in a line of a colour bar's label, which is as long as the map is high.
_LABEL_WIDTH = 30


def colour_bar(axes: list[Any], artist: Any, scale: Scale, title: str) -> None:
    """Add one colour bar beside some axes."""
    columns = len({round(ax.get_position(original=True).x0, 6) for ax in axes})
    size = {"pad": 0.03 / columns, "aspect": 20 * -(-len(axes) // columns)}  # as beside one map
    bar = axes[0].figure.colorbar(artist, ax=axes, extend=scale.extend, **size)
    bar.set_label(wrapped(title, _LABEL_WIDTH), fontsize="small", **TEXT)
    if scale.ticks is not None:
        bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()), **TEXT)
    else:
        bar.ax.set_yscale("linear")  # so that unequal limits around zero keep their proportions
        bar.locator = matplotlib("ticker").MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3)
        # Each tick is written whole, since a common factor would run into the title.
        bar.formatter = matplotlib("ticker").FuncFormatter(lambda value, _: f"{value:z,.10g}")
    bar.minorticks_off()
    bar.ax.tick_params(labelsize="small")


def grey_key(ax: Any, meaning: str) -> None:
    """Say in the lower right corner what grey stands for."""
    patch = matplotlib("patches").Patch(facecolor=GREY, edgecolor="#555555", linewidth=0.25)
    tight = {"handlelength": 1.0, "handletextpad": 0.4, "borderaxespad": 0.3, "borderpad": 0.2}
    legend(ax, [patch], [meaning], loc="lower right", frameon=False, **tight)


def scale_bar(ax: Any, sites: Sites) -> None:
    """Add a bar of a round length on the ground, true at the middle of the map."""
    metres = _metres_per_unit(sites)
    most = _LONGEST_BAR * float(np.ptp(ax.get_xlim())) * (metres or 1.0)
    power = 10.0 ** np.floor(np.log10(most))
    length = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most)
    if metres is None:
        text = f"{length:,.10g} map units"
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
        fontproperties={"size": "small"},
    )
    bar.size_bar.get_children()[0].set_linewidth(2)
    ax.add_artist(bar)


def _metres_per_unit(sites: Sites) -> float | None:
    """Return the ground that one unit eastward covers, which no projection keeps everywhere."""
    middle = (sites.points.min(axis=0) + sites.points.max(axis=0)) / 2
    if sites.crs is None:
        unit = np.radians(sites.on_sphere)
        return float(1000 * _EARTH_RADIUS_KM * unit * np.cos(middle[1] * unit)) or None
    crs = require("pyproj", "geo").CRS(sites.crs)
    if crs.geodetic_crs is None:  # a local grid
        return float(crs.axis_info[0].unit_conversion_factor)
    step, geodetic = 1e-3 if crs.is_geographic else 1.0, crs.geodetic_crs.to_wkt()
    ends = convert(middle + np.array([[0, 0], [step, 0]]), sites.crs, geodetic)
    return float(crs.get_geod().inv(*(ends * degrees_per_unit(geodetic)).ravel())[2] / step)
