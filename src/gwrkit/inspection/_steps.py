"""The two tables between which a slope is taken: one column a little lower and a little higher."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gwrkit._input import Columns, NewRows, listed, position_of, with_column
from gwrkit._report.wording import named, number
from gwrkit._support.messages import counted, quiet, quoted, some_rows, warn
from gwrkit._support.typing import Array
from gwrkit.inspection._reader import Reader

#: A derivative is a central difference that moves the terms by this many standard deviations. Its
#: error from curvature and that from rounding are then both about 1e-10.
_MOVEMENT = 1e-5
#: The step is found from a trial of this share of the value, ...
_TRIAL = 1e-6
#: ... which counts as at least this share of the column's range, so that it is not lost at zero.
_LEAST_VALUE = 1e-3
#: The trial's step is rescaled by at most this factor.
_MOST_RESCALING = 1e4
#: Terms that still move by this many standard deviations have a jump.
_JUMP = 1e-3
_TAKE_A_STEP = "Ask for the change over a step, as with step=1, or use comparisons."


class Step(NamedTuple):
    """The tables before and after a change in one column, and their rows."""

    tables: tuple[Any, Any]
    rows: tuple[NewRows, NewRows]
    size: Array | float  # what the change in the prediction is divided by
    words: str  # such as "per unit of area"


class Stepper:
    """Changes one column of a table."""

    def __init__(self, reader: Reader, X: Any, column: Any) -> None:
        self._reader = reader
        self._X = X
        self._table = Columns(X)
        self._position = position_of(self._table, column, "column")
        self._name = self._table.names[self._position]
        if reader.layout is not None:
            self._check_role()

    def _check_role(self) -> None:
        """Refuse a column that the model does not use, and warn of products that cannot follow."""
        layout = self._reader.layout
        assert layout is not None
        if layout.named and not self._table.named:
            self._name = layout.names[self._position]
        if self._name not in layout.used_names and layout.named == self._table.named:
            raise ValueError(
                f"The model's predictions do not depend on {self._name!r}. Choose from "
                f"{quoted(layout.used_names)}."
            )
        terms = layout.terms.names
        if layout.formula is not None or layout.products is None or self._name not in terms:
            return
        if partners := layout.products.partners.get(terms.index(self._name)):
            warn(
                f"Another column of X is {self._name!r} times "
                f"{named([partner.name for partner in partners])}, and is held fixed here. To "
                "let it follow, write that product in a formula."
            )

    def step(self, step: Any) -> Step:
        """Return the change that the option ``step`` asks for."""
        name = self._name
        if step is None:
            levels = self._levels
            if levels is None:
                return self._derivative()
            if len(levels) != 2:
                raise ValueError(
                    f"{name!r} has the levels {listed(levels)}, and so no slope. Name two to "
                    f"compare, as with step={(levels[0], levels[-1])!r}."
                )
            step = levels
        if isinstance(step, list | tuple) and len(step) == 2:
            before, after = (_repeated(value, self._table.n) for value in step)
            return self._between(before, after, 1.0, f"for {name} from {step[0]} to {step[1]}")
        x = self._numbers
        if isinstance(step, str) and step.lower() == "sd":
            if not np.ptp(x):
                raise ValueError(
                    f"{name!r} has one value in X, and so no standard deviation. Give the step as "
                    "a number."
                )
            size = x.std(ddof=1)
            words = f"for one standard deviation ({number(size)}) more of {name}"
            return self._between(x, x + size, 1.0, words)
        if (
            isinstance(step, bool)
            or not isinstance(step, Real)
            or not 0 < abs(float(step)) < np.inf
        ):
            raise ValueError(
                "step must be a number other than 0, 'sd' for one standard deviation, or a pair of "
                f"values to go from and to, not {step!r}."
            )
        size = float(step)
        words = f"for {abs(size):g} {'more' if size > 0 else 'less'} of {name}"
        return self._between(x, x + size, 1.0, words)

    @property
    def _numbers(self) -> Array:
        try:
            with quiet():
                return self._table.column(self._position).values
        except ValueError as error:
            raise ValueError(
                f"A slope or a step needs a number in each row of {self._name!r}. Give step as a "
                f"pair of values to go from and to, or use comparisons. ({error})"
            ) from None

    @property
    def _levels(self) -> list[Any] | None:
        """The column's levels, with any reference first, or None if it holds amounts."""
        layout = self._reader.layout
        if layout is not None and (levels := layout.levels_of(self._name)):
            return levels
        if self._table.holds_booleans(self._position):
            return [False, True]
        if self._table.holds_categories(self._position):
            return self._table.categories(self._position).levels
        return None

    def _between(self, before: Array, after: Array, size: Array | float, words: str) -> Step:
        tables = tuple(with_column(self._X, self._position, own) for own in (before, after))
        first, second = map(self._reader.rows, tables)
        return Step((tables[0], tables[1]), (first, second), size, words)

    def _derivative(self) -> Step:
        """Return a tiny step about each row's value, which a trial fits to the row's terms."""
        x = self._numbers
        extent = np.ptp(x) or np.abs(x).max() or 1.0
        half = _TRIAL * np.clip(np.abs(x), _LEAST_VALUE * extent, extent)
        movement = self._reader.movement(*self._about(x, half).rows)
        if not movement.any():
            warn(
                f"No term changes with a small change in {self._name!r} at these rows, so its "
                f"slopes are 0. It may still act in jumps. {_TAKE_A_STEP}"
            )
        rescaling = _MOVEMENT / np.where(movement > 0, movement, _MOVEMENT)
        step = self._about(x, half * np.clip(rescaling, 1 / _MOST_RESCALING, _MOST_RESCALING))
        if len(jumps := np.flatnonzero(self._reader.movement(*step.rows) > _JUMP)):
            raise ValueError(
                f"A term jumps at the value that {self._name!r} has in "
                f"{counted(len(jumps), 'row')} ({some_rows(jumps)}), so there is no slope there. "
                f"{_TAKE_A_STEP}"
            )
        return step

    def _about(self, x: Array, half: Array) -> Step:
        before, after = x - half, x + half
        try:
            with quiet():
                step = self._between(before, after, after - before, f"per unit of {self._name}")
        except ValueError as error:
            raise ValueError(
                f"The model is not defined on both sides of each row's {self._name!r}, so it has "
                f"no slope there. {_TAKE_A_STEP} ({error})"
            ) from None
        if not np.array_equal(step.rows[0].places, step.rows[1].places):
            raise ValueError(
                f"{self._name!r} is a coordinate, and a fit need not be smooth along one. "
                f"{_TAKE_A_STEP}"
            )
        return step


def _repeated(value: Any, n: int) -> Array:
    """Return a column of one value. Text is held as objects, as tables hold it."""
    return np.full(n, value, dtype=object if isinstance(value, str) else None)
