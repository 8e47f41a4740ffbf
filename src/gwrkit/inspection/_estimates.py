"""What the questions return: a table of estimates that knows their joint uncertainty."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gwrkit._export.files import write_table
from gwrkit._input import Grouping, check_share
from gwrkit._report.sites import RowsOnMap, Sites
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit._tables.names import renamed_within
from gwrkit._tables.paper import Paper
from gwrkit._tables.table import Table
from gwrkit.inference._intervals import Intervals
from gwrkit.inference._uncertainty import MOST_COMPARED

_FIGURES = ("estimate", "std_error", "low", "high")


class Subject(NamedTuple):
    """What some estimates are of."""

    unit: str  # in words, such as "change in price"
    neutral: float | None  # the value that means no effect, if there is one
    #: The columns that tell the estimates apart. Those of rows have none.
    keys: Mapping[str, Any]
    rows: RowsOnMap | None = None  # which differences do not have
    grouping: Grouping | None = None
    step: str = ""  # what brings that change about, such as "per unit of area"
    notes: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # the user's names that the words may hold


class Estimates(Table):
    """Estimates with their intervals, for each row of a table or for each group of its rows.

    It prints as a table, and has the ``to_latex`` and ``to_markdown`` of one.
    `~gwrkit.plotting.EstimateDisplay` maps it.

    Attributes
    ----------
    estimate : ndarray
        One value for each row, in the order of the table, or for each group, in sorted order.
    std_error : ndarray
        The standard errors. They are robust, clustered or spatial if the model's are.
    low, high : ndarray
        The ends of the intervals. Those of a kernel model also allow for the bias of smoothing,
        as `~gwrkit.inference.Results.conf_int` does. So they can reach much further than two
        standard errors, and further on one side.
    """

    def __init__(self, intervals: Intervals, alpha: float, subject: Subject) -> None:
        self._intervals = intervals
        self._alpha = check_share("alpha", alpha)
        self._subject = subject
        self.estimate = intervals.estimate
        self.std_error = intervals.std_error
        self.low, self.high = intervals.ends(alpha)
        self._keys = {
            f"{key}_" if key in _FIGURES else key: own for key, own in subject.keys.items()
        }
        title = f"{subject.unit} {subject.step}".rstrip()
        if subject.grouping is not None:
            title += f", by {' and '.join(subject.keys)}" if subject.keys else ", over all the rows"
        note = f"The intervals are at {100 * (1 - alpha):g}%."
        if intervals.uncertainty.move.any():
            note = f"{note[:-1]}, and allow for the bias of smoothing."
        figures = {name: getattr(self, name) for name in _FIGURES}
        super().__init__(self._keys | figures, title[0].upper() + title[1:], [note, *subject.notes])

    def _caption(self, paper: Paper) -> str:
        return renamed_within(self._title, paper.names or {}, self._subject.names)

    def exceeds(self, value: Any) -> Array:
        """Return the probability that each true value is above a given one.

        It agrees with the intervals: it is 0.975 at the ``low`` end of a 95% interval. For
        `~gwrkit.VaryingCoefficients` it is a posterior probability. For a kernel model it is the
        confidence of the one-sided interval, which is a half within the reach of the bias.

        Parameters
        ----------
        value : float or array
            In the unit of ``estimate``: one for all the estimates, or one for each.

        Returns
        -------
        ndarray
            The probabilities, in the order of ``estimate``.
        """
        return self._intervals.exceeds(value)

    def differences(self) -> "Estimates":
        """Compare each pair of the estimates, allowing for their covariance.

        Returns
        -------
        Estimates
            The ``later`` of each pair less the ``earlier``. The pairs are the first with each of
            the others, then the second with each after it, and so on. Each interval holds by
            itself, so among many pairs some will miss.
        """
        count = len(self)
        if not 2 <= count <= MOST_COMPARED:
            raise ValueError(
                f"differences compares from 2 to {MOST_COMPARED:,} estimates, and this table has "
                f"{count:,}. Choose the groups to compare with by=, or pass just those rows."
            )
        if not self._intervals.uncertainty.is_joint:
            raise ValueError("These estimates are differences already, and cannot be compared.")
        earlier, later = np.triu_indices(count, 1)
        intervals = self._intervals.differences(later, earlier)
        names = self._names
        keys = {"later": names[later], "earlier": names[earlier]}
        unit = f"differences in the {self._subject.unit}"
        subject = self._subject._replace(
            unit=unit, neutral=0.0, keys=keys, rows=None, grouping=None
        )
        return Estimates(intervals, self._alpha, subject)

    @property
    def _names(self) -> Array:
        """What each estimate is called: its group, or its row's label or position."""
        rows = self._subject.rows
        columns = [self[key] for key in self._keys]
        if not columns and rows is not None:
            columns = rows.labels.index or [np.arange(len(self))]
        if len(columns) == 1:
            return np.asarray(columns[0])
        return np.array([", ".join(map(str, own)) for own in zip(*columns, strict=True)], object)

    def to_frame(self, *, exceeds: Any = None) -> Any:
        """Convert the table to a data frame.

        Parameters
        ----------
        exceeds : float or array, optional
            Add the column ``p_exceeds``, the probability of exceeding this value.

        Returns
        -------
        pandas.DataFrame or geopandas.GeoDataFrame
            Estimates of rows have the index of their table, and any geometry. Others are indexed
            by their groups.
        """
        columns = dict(self._columns)
        if exceeds is not None:
            columns["p_exceeds"] = self.exceeds(exceeds)
        subject = self._subject
        if subject.rows is not None and subject.grouping is None:
            return subject.rows.labels.frame(columns)
        frame = require("pandas", "pandas").DataFrame(columns)
        return frame.set_index(list(self._keys)) if self._keys else frame

    def to_file(
        self,
        path: str | PathLike[str],
        *,
        exceeds: Any = None,
        crs: Any = None,
        layer: str | None = None,
    ) -> None:
        """Write the table for a GIS or a spreadsheet. This needs the ``export`` extra.

        A group's shape is the union of its rows' polygons or points.

        Parameters
        ----------
        path : str or Path
            A local file that ends in ``.gpkg``, ``.parquet``, ``.shp`` or ``.csv``.
        exceeds : float or array, optional
            As in `to_frame`.
        crs, layer : optional
            As in `~gwrkit.inference.Results.to_file`.
        """
        frame = self.to_frame(exceeds=exceeds)
        write_table(Path(path).expanduser(), lambda: frame, self._shapes, crs, layer)

    def _on_map(self) -> tuple[Sites, Array]:
        """Return the rows' places on the map, and the position of each row's estimate."""
        rows, grouping = self._subject.rows, self._subject.grouping
        if rows is None:
            raise ValueError(
                "These estimates belong to no places, so they have no map and no file for a GIS. "
                "Write them to a .csv file, or map the estimates that they compare."
            )
        return rows.sites(), np.arange(len(self)) if grouping is None else grouping.of_row

    def _shapes(self) -> Sites:
        sites, of_row = self._on_map()
        return sites if self._subject.grouping is None else sites.dissolved(of_row)
