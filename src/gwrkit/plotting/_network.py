"""A map of a road network, and of where places join it."""

from typing import Any, Self

import numpy as np

from gwrkit._report.colours import GREY
from gwrkit._report.sites import unit_of
from gwrkit._support.messages import some_rows
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances import RoadNetwork
from gwrkit.distances._network.crs import as_wkt, convert
from gwrkit.plotting._canvas import COLOURS, Display, label, legend_beside, matplotlib, small

#: With more lines or places than this they are thinner, and rasterised so that a PDF stays small.
_MANY = 5000
#: The least height over width that a figure allows for, so that its legend has room.
_FLATTEST = 0.3
_TITLE, _LEG, _PLACE = "Road network", "Way to the network", "Place"


class NetworkDisplay(Display):
    """The main network, the lines that are dropped from it, and where each place joins it.

    Attributes
    ----------
    lines : dict of str to list of ndarray
        The vertices of the lines of each kind, in the network's CRS.
    places, entries : ndarray of shape (places, 2)
        The places, and the points at which they join the network.
    """

    def __init__(
        self, lines: dict[str, list[Array]], places: Array, entries: Array, unit: str
    ) -> None:
        self.lines, self.places, self.entries, self._unit = lines, places, entries, unit

    @classmethod
    def from_network(
        cls,
        network: RoadNetwork,
        places: Any = None,
        *,
        titles: Any = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a network.

        Parameters
        ----------
        network : RoadNetwork
            The roads.
        places : GeoDataFrame, GeoSeries or array of shape (places, 2), optional
            Shapes stand for their centroids. Without a CRS, places are in that of the roads.
        titles, width : optional
            As in `CoefficientDisplay.from_estimator`. A dict renames the entries of the legend.
        ax : Axes, optional
            The default is a new figure.

        Returns
        -------
        NetworkDisplay
            The display, with its ``figure_`` and its ``ax_``.
        """
        if not isinstance(network, RoadNetwork):
            raise ValueError(f"network must be a RoadNetwork, not a {type(network).__name__}.")
        own, main = network._lines, network._parts.main
        enterable = np.ones(len(main), dtype=bool) if own.enterable is None else own.enterable
        kinds = {
            "Main network": main & enterable,
            "Cannot be entered": main & ~enterable,
            "Dropped": ~main,
        }
        courses = np.split(own.vertices, np.cumsum(own.counts)[:-1])
        lines = {name: [courses[i] for i in np.flatnonzero(kind)] for name, kind in kinds.items()}
        points = entries = np.empty((0, 2))
        if places is not None:
            points = _planar(places, network)
            entries = network._snapper.entries(network._snapper.join(points))
        display = cls(lines, points, entries, unit_of(network.crs))
        return display._with(titles, width, [_TITLE, *lines, _LEG, _PLACE]).plot(ax)

    def _shape(self) -> tuple[int, int | None, tuple[float, float]]:
        vertices = [course for own in self.lines.values() for course in own]
        across, up = np.ptp(np.concatenate([*vertices, self.places]), axis=0)
        return 1, 1, (7.5, 1.0 + 5.5 * float(np.clip(up / (across or 1.0), _FLATTEST, 1)))

    def _draw(self, axes: Array) -> None:
        (ax,) = axes
        many = sum(map(len, self.lines.values())) > _MANY
        legs = list(np.stack([self.places, self.entries], axis=1))
        layers = zip(
            [*self.lines.items(), (_LEG, legs)],
            (GREY, COLOURS[2], COLOURS[1], COLOURS[0]),
            (0.9, 0.9, 1.6, 0.7),
            strict=True,
        )
        handles, names = [], []
        for (name, courses), colour, width in layers:
            if courses:
                style = {"colors": colour, "linewidths": width / (1 + 2 * many), "rasterized": many}
                ax.add_collection(matplotlib("collections").LineCollection(courses, **style))
                handles.append(
                    matplotlib("lines").Line2D([], [], color=colour, linewidth=1.5 * width)
                )
                names.append(name)
        if count := len(self.places):
            style = {"s": float(np.clip(3000 / count, 0.5, 16)), "rasterized": count > _MANY}
            handles.append(
                ax.scatter(*self.places.T, color=COLOURS[0], linewidths=0, zorder=3, **style)
            )
            names.append(_PLACE)
        ax.autoscale_view()
        ax.set_aspect(1)
        ax.locator_params(nbins=4)
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.tick_params(labelsize=small())
        axis_names = (f"Easting ({self._unit})", f"Northing ({self._unit})") if self._unit else "xy"
        label(ax, self._named(_TITLE), *axis_names)
        legend_beside(ax, handles, list(map(self._named, names)))


def _planar(places: Any, network: RoadNetwork) -> Array:
    """Return some places in the coordinates in which a network is measured."""
    shapely = require("shapely", "network")
    points = np.asarray(places.geometry if hasattr(places, "crs") else places)
    if points.ndim == 1 and shapely.is_geometry(points).all():
        points = np.column_stack(
            [get(shapely.centroid(points)) for get in (shapely.get_x, shapely.get_y)]
        )
    if points.shape[1:] != (2,) or not len(points):
        raise ValueError("places must be geometries, or coordinates with the shape (places, 2).")
    crs = as_wkt(getattr(places, "crs", None)) or network._lines.crs
    points = convert(points.astype(float), crs, network.crs)
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise ValueError(
            f"The coordinates of {some_rows(bad)} are missing, or not valid in their CRS."
        )
    return points
