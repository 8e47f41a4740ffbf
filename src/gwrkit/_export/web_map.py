"""An interactive map, made with folium."""

import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gwrkit._report.colours import GREY, Colouring, Panel, Scale, distinct_labels, legend_title
from gwrkit._report.sites import Sites, Window
from gwrkit._support.messages import warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array

#: Each layer holds every shape. With more shapes than this in all, a notebook is slow to show them.
_MOST_SHAPES = 100_000
#: Places without a CRS are drawn on a plane of this size, which is Leaflet's at its widest zoom.
_PLANE = 256.0
#: Decimals of a degree, or of that plane's unit. Seven are a centimetre on the ground.
_DECIMALS = 7
#: The colours that a ramp's legend is blended from.
_STOPS = 12

#: Shows the legend of the layer that is switched on.
_LEGEND = """
{% macro script(this, kwargs) %}
(function (map, legends) {
    var box = L.DomUtil.create("div", "gwrkit-legend");
    box.style.cssText = "background: white; padding: 6px 10px; border-radius: 4px; " +
        "font: 12px sans-serif; max-width: 240px; overflow-wrap: anywhere";
    var control = L.control({position: "bottomright"});
    control.onAdd = function () { return box; };
    control.addTo(map);
    box.innerHTML = legends[0][1];
    map.on("baselayerchange", function (event) {
        box.innerHTML = new Map(legends).get(event.name);
    });
})({{ this._parent.get_name() }}, {{ this.legends | tojson }});
{% endmacro %}
"""


def web_map(
    sites: Sites, panels: Sequence[Panel], errors: Array, colouring: Colouring, tiles: Any
) -> Any:
    """Return a map with a layer for each panel. ``errors`` has a column for each."""
    folium, branca = require("folium", "explore"), require("branca.element", "explore")
    colouring.check_terms([str(panel.term) for panel in panels])
    scales = [colouring.scale([panel]) for panel in panels]
    if len(panels) * len(sites.points) > _MOST_SHAPES:
        warn(
            f"This map holds {len(panels) * len(sites.points):,} shapes, so it will be slow in a "
            "browser. Choose fewer terms, or open the file from to_file() in a GIS."
        )
    shapely, shapes = require("shapely", "geo"), _on_web(sites)
    geometries = [json.loads(text) for text in shapely.to_geojson(shapes)]
    projection = "Simple" if sites.crs is None else "EPSG3857"
    chart = folium.Map(
        tiles=None, crs=projection, prefer_canvas=True, control_scale=sites.crs is not None
    )
    if sites.crs is not None and tiles is not None:
        backdrop = tiles if isinstance(tiles, folium.TileLayer) else folium.TileLayer(tiles)
        backdrop.control = False
        backdrop.add_to(chart)
    legend = branca.MacroElement()
    legend._template, legend.legends = branca.Template(_LEGEND), []
    for i, (panel, scale) in enumerate(zip(panels, scales, strict=True)):
        fields = {"value": _text(panel.title), "error": "standard error"}
        fields |= {} if panel.shown is None else {"significant": "significant"}
        folium.GeoJson(
            _features(geometries, panel, errors[:, i], scale),
            name=_text(panel.title),
            overlay=False,
            show=i == 0,
            marker=folium.CircleMarker(radius=5 if len(shapes) <= 1000 else 3.5, fill=True),
            tooltip=folium.GeoJsonTooltip(list(fields), list(fields.values())),
        ).add_to(chart)
        legend.legends.append([_text(panel.title), _legend(panel, scale)])
    folium.LayerControl(collapsed=False).add_to(chart)
    legend.add_to(chart)
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    chart.fit_bounds([[south, west], [north, east]])
    return chart


def _text(text: str) -> str:
    """Escape all that HTML, JavaScript or folium's templates could take for their own."""
    return "".join(c if c.isalnum() or c in " _.,-()[]" else f"&#{ord(c)};" for c in text)


def _on_web(sites: Sites) -> Array:
    """Return the shapes in longitude and latitude, or without a CRS on a small plane."""
    shapely, geometry = require("shapely", "geo"), sites.geometry()
    origin, factor = np.zeros(2), 1.0
    if sites.crs is None:
        origin, far = geometry.total_bounds.reshape(2, 2)
        factor = _PLANE / ((far - origin).max() or 1.0)
    else:
        geometry = geometry.to_crs(4326)
        if window := Window.around(np.asarray(geometry), 360.0):
            geometry = shapely.transform(np.asarray(geometry), window.onto)
    moved = shapely.transform(np.asarray(geometry), lambda xy: (xy - origin) * factor)
    return np.asarray(shapely.transform(moved, lambda xy: xy.round(_DECIMALS)))


def _hex(colours: Array) -> list[str]:
    return [f"#{bytes(row).hex()}" for row in np.round(255 * colours[:, :3]).astype(np.uint8)]


def _features(geometries: list[Any], panel: Panel, errors: Array, scale: Scale) -> dict[str, Any]:
    colours, shown = _hex(scale.cmap(scale.norm(panel.values))), panel.coloured
    features = []
    for i, geometry in enumerate(geometries):
        colour, is_line = colours[i] if shown[i] else GREY, "Line" in geometry["type"]
        outline = {"color": colour, "weight": 3} if is_line else {"color": "#555", "weight": 0.4}
        properties = {
            "value": f"{panel.values[i]:.4g}",
            "error": f"{errors[i]:.3g}",
            "significant": "yes" if shown[i] else "no",
            "style": {"fillColor": colour, "fillOpacity": 0.85} | outline,
        }
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return {"type": "FeatureCollection", "features": features}


def _legend(panel: Panel, scale: Scale) -> str:
    lines = [f"<b>{_text(panel.title)}</b>", *map(_text, legend_title(panel).split("\n"))]
    if panel.coloured.any():
        lines += (
            _ramp(scale) if scale.ticks is None else _classes(scale, list(scale.ticks.values()))
        )
    if not panel.coloured.all():
        lines.append(_swatch(GREY, panel.grey_means))
    return "".join(f'<div style="margin: 2px 0">{line}</div>' for line in lines)


def _ramp(scale: Scale) -> list[str]:
    stops = ", ".join(_hex(scale.cmap(np.linspace(0, 1, _STOPS))))
    low, middle, high = distinct_labels(np.asarray(scale.norm.inverse(np.array([0, 0.5, 1]))))
    low = "≤ " * (scale.extend in ("min", "both")) + low
    high = "≥ " * (scale.extend in ("max", "both")) + high
    return [
        f'<div style="height: 12px; min-width: 180px; background: linear-gradient(90deg, {stops})">'
        "</div>",
        '<div style="display: flex; justify-content: space-between; gap: 8px">'
        f"<span>{low}</span><span>{middle}</span><span>{high}</span></div>",
    ]


def _classes(scale: Scale, edges: list[str]) -> list[str]:
    names = [
        f"{low} to {high}" if low and high else f"above {low}" if low else f"up to {high}"
        for low, high in pairwise(edges)
    ] or edges
    return list(map(_swatch, _hex(scale.cmap(np.arange(len(names)))), names))[::-1]


def _swatch(colour: str, name: str) -> str:
    square = f"display: inline-block; width: 12px; height: 12px; background: {colour}"
    return f'<span style="{square}"></span> {_text(name)}'
