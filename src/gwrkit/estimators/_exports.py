"""The methods of `Results` that make a table, a file or a web map of all the rows."""

from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

from gwrkit._export.files import write_file
from gwrkit._export.web_map import web_map
from gwrkit._report.carried import Carried
from gwrkit._report.colours import Colouring
from gwrkit._report.frames import is_by_place, results_frame
from gwrkit._report.panels import coefficient_panels, shown_estimates
from gwrkit._report.periods import at_times, places_of, read_times
from gwrkit._report.sites import OnMap, Sites
from gwrkit._support.typing import EVERY_ROW, Rows
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._user_rows import UserRows, is_at_means


class Exports:
    """The base of `Results`."""

    _fitted: Fitted

    @cached_property
    def _rows(self) -> UserRows:
        return UserRows(self._fitted)

    def to_frame(
        self,
        *,
        terms: Any = None,
        alpha: float = 0.05,
        intervals: str | None = "corrected",
        by: str = "row",
        intercept: str = "zeros",
        features: bool = False,
        ids: Any = None,
        exceeds: float | None = None,
    ) -> Any:
        """Gather the results in one table, with a row for each row of ``X``.

        Parameters
        ----------
        terms : list of str, optional
            The terms to include. The default is all.
        alpha : float, default=0.05
            The level of `significant` and of `conf_int`.
        intervals : {"corrected", "classical", None}, default="corrected"
            The method of `conf_int`, and with it of the p-values and of `significant`, so that
            the three agree. The corrected one can take about as long as the search and the
            fit. None leaves the intervals out, and gives the classical tests.
        by : {"row", "place", "auto"}, default="row"
            ``"place"`` gives one row for each place, unless the coefficients change with time. It
            has the count of its ``rows``, and their means of ``y``, ``fitted`` and ``residuals``.
            What else differs among them is left out. ``"auto"`` does that if most rows repeat a
            place, and the model has ``absorb``, ``cluster`` or spatial errors.
        intercept : {"zeros", "means"}, default="zeros"
            Give the intercept where the features are zero, or where they are at their means.
        features : bool, default=False
            Add each feature's values, under ``x_`` and its name. By place, numbers are averaged.
        ids : Series, array or DataFrame, optional
            A column that names each row of ``X``, or several, to put first. An index needs none,
            since it is kept.
        exceeds : float, optional
            For counts or labels, add the `relative_risk` as ``risk``, its interval as
            ``risk_lower`` and ``risk_upper``, and the probability that it is above this value as
            ``risk_exceeds``. By place, they are those of the place's rows together.

        Returns
        -------
        pandas.DataFrame or geopandas.GeoDataFrame
            It has the index of ``X``, and any geometry and CRS. Each term has the columns
            ``coef_``, ``se_``, ``t_``, ``p_``, ``significant_``, ``lower_`` and ``upper_``,
            followed by its name. Each coordinate's name follows ``coord_``. The response is ``y``,
            beside ``fitted``, ``residuals`` and the other diagnostics. The name of each absorbed
            column follows ``level_`` and ``effect_``.
        """
        rows, by_place = self._rows.with_intercept(intercept), is_by_place(self._fitted, by)
        carried = Carried.of(self._rows, features, ids)
        return results_frame(
            rows, self._positions(terms), alpha, intervals, by_place, carried, exceeds
        )

    def to_file(
        self,
        path: str | PathLike[str],
        *,
        terms: Any = None,
        crs: Any = None,
        alpha: float = 0.05,
        intervals: str | None = "corrected",
        by: str = "auto",
        intercept: str = "zeros",
        features: bool = False,
        ids: Any = None,
        exceeds: float | None = None,
        layer: str | None = None,
        cell_size: float | None = None,
        reach: float | None = None,
        boundary: Any = None,
        time: Any = None,
    ) -> None:
        """Write the results for a GIS or a spreadsheet. This needs the ``export`` extra.

        Parameters
        ----------
        path : str or Path
            A local file, whose suffix sets the format. ``.gpkg`` (GeoPackage), ``.parquet``
            (GeoParquet), ``.shp`` (Shapefile) and ``.csv`` hold the table of `to_frame`. ``.tif``
            (GeoTIFF) holds the coefficients on a grid, with a band for each term.
        terms : list of str, optional
            The terms to write. The default is all.
        crs : str, int or pyproj.CRS, optional
            The CRS that the coordinates are in, if the model does not know it.
        alpha, intervals : optional
            As in `to_frame`.
        by : {"auto", "row", "place"}, default="auto"
            As in `to_frame`. So a panel's file has each place once, as a GIS needs it.
        intercept, features, ids, exceeds : optional
            As in `to_frame`, for every format but GeoTIFF. The response is always there, as ``y``.
        layer : str, optional
            The name of a GeoPackage's layer. The default is that of the file. A name that a
            GeoPackage does not allow gets ``layer_`` before it.
        cell_size : float, optional
            The side of a GeoTIFF's cells, in the unit of the coordinates. The default gives 200
            cells along the longer side.
        reach, boundary, time : optional
            The area and the time of a GeoTIFF, as in
            `~gwrkit.plotting.SurfaceDisplay.from_estimator`.

        Notes
        -----
        A write is all or nothing: if it fails, the earlier files are as they were. An existing
        file is replaced along with its side files, except that a GeoPackage keeps its other
        layers. A file that is read-only, or a GeoPackage that is locked or damaged, is refused.

        Longitude is written as x, whatever the order of ``coords``. A Shapefile's names are cut to
        ten letters and kept distinct. A file whose name ends in ``_fields.csv`` lists them beside
        the full ones. In a CSV file, text that a spreadsheet would run as a formula gets an
        apostrophe before it.
        """
        tests: dict[str, Any] = {"alpha": alpha, "intervals": intervals}
        added = {"intercept": intercept, "features": features, "ids": ids, "exceeds": exceeds}
        frame = partial(self.to_frame, terms=terms, by=by, **tests, **added)
        rows = places_of(self._rows).first_rows if is_by_place(self._fitted, by) else EVERY_ROW
        surface = {"cell_size": cell_size, "reach": reach, "boundary": boundary, "time": time}
        target, chosen = Path(path).expanduser(), self._positions(terms)
        if target.suffix.lower() in (".tif", ".tiff") and (
            features or ids is not None or exceeds is not None or is_at_means(intercept)
        ):
            raise ValueError(
                "A GeoTIFF holds only the coefficients as they are, so it has no use for features, "
                "ids, exceeds or intercept. Leave those out, or write a .gpkg."
            )
        write_file(
            self._fitted,
            self._rows.places,
            rows,
            frame,
            target,
            chosen,
            crs,
            layer=layer,
            **surface,
        )

    def explore(
        self,
        *,
        terms: Any = None,
        alpha: float | None = 0.05,
        crs: Any = None,
        tiles: Any = "OpenStreetMap",
        cmap: Any = None,
        vmin: Any = None,
        vmax: Any = None,
        scheme: Any = None,
        k: int = 5,
        method: str = "classical",
        time: Any = None,
        intercept: str = "means",
    ) -> Any:
        """Make an interactive map with a layer for each term. This needs the ``explore`` extra.

        Parameters
        ----------
        terms : list of str, optional
            The terms to map. The default is all.
        alpha : float or None, default=0.05
            Grey the places that are not `significant` at this level. None greys none.
        crs : str, int or pyproj.CRS, optional
            The CRS that the coordinates are in, if the model does not know it. Without one, the
            places are drawn on a blank plane.
        tiles : str, folium.TileLayer or None, default="OpenStreetMap"
            The background, which the browser fetches. None leaves it blank.
        cmap, vmin, vmax, scheme, k : optional
            The colours, as in `~gwrkit.plotting.CoefficientDisplay.from_estimator`.
        method : {"classical", "corrected"}, default="classical"
            The test of `significant`.
        time : float, date or period, optional
            The time at which to map a `~gwrkit.distances.SpaceTime` model.
        intercept : {"means", "zeros"}, default="means"
            Map the intercept where the features are at their means, or where they are zero.

        Returns
        -------
        folium.Map
            It shows in a notebook, and its ``save`` method writes a web page.
        """
        sites = Sites.of_rows(OnMap.of(self._fitted), self._rows.places).located(crs)
        estimates = self._rows
        own: Rows = EVERY_ROW
        if time is not None:
            rows, times = places_of(estimates).first_rows, read_times(estimates, [time])
            sites, estimates = sites.take(rows), at_times(estimates, rows, times)
        elif is_by_place(self._fitted, "auto"):
            sites = sites.take(own := places_of(estimates).first_rows)
        chosen = self._positions(terms)
        estimates = shown_estimates(estimates, chosen, intercept)
        panels = [panel.take(own) for panel in coefficient_panels(estimates, chosen, alpha, method)]
        errors = estimates.std_errors[own][:, chosen]
        return web_map(sites, panels, errors, Colouring(cmap, vmin, vmax, scheme, k), tiles)

    def _positions(self, terms: Any) -> list[int]:
        positions = list(dict.fromkeys(self._fitted.problem.terms.positions("terms", terms)))
        if not positions:
            raise ValueError("terms is empty. Name some, or leave it at None for all.")
        return positions
