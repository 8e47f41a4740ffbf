"""What `AutoGWR` decided about each term."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gwrkit._support.messages import suggest
from gwrkit._tables.table import Table

#: A curve is kept in the model on weaker evidence, but is said to be there only at this p-value.
CURVED = 0.01


class Finding(NamedTuple):
    """The decisions about one term, and the evidence for them.

    Parameters
    ----------
    effect : {"none", "constant", "varies"}
        It is ``"varies"`` if ``p_varies`` is at most 0.03. Otherwise it is ``"constant"`` if
        ``p_effect`` is, or if the term is curved. ``"none"`` means that there is no evidence of an
        effect, which is not evidence that there is none.
    curved : bool
        Whether ``p_curved`` is at most 0.01.
    estimate, std_error : float
        The mean of the term's slope over the fitted rows, in the units of the data, and its
        standard error. That of a slope that varies allows for the bias of smoothing. A main effect
        is that at the means of its partners in any products. A curved term's slope is that of the
        straight line through its curve.
    p_effect, p_varies, p_curved : float
        The p-values of the tests that the average slope is zero, that the slope is the same
        everywhere, and that the effect is straight.
    """

    effect: str
    curved: bool
    estimate: float
    std_error: float
    p_effect: float
    p_varies: float
    p_curved: float


class Findings(Mapping[str, Finding]):
    """The `Finding` of each term but the intercept, by name. It prints as a table.

    Parameters
    ----------
    by_term : dict of str to Finding
        The findings, in the order of the terms.
    """

    def __init__(self, by_term: Mapping[str, Finding]) -> None:
        self._by_term = dict(by_term)

    def __getitem__(self, term: str) -> Finding:
        if term not in self._by_term:
            raise KeyError(f"There is no finding for {term!r}. {suggest(term, list(self))}")
        return self._by_term[term]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_term)

    def __len__(self) -> int:
        return len(self._by_term)

    def __repr__(self) -> str:
        return repr(self._table)

    def _repr_html_(self) -> str:
        return self._table._repr_html_()

    def to_frame(self) -> Any:
        """Convert the findings to a data frame.

        Returns
        -------
        pandas.DataFrame
            It has a row for each term, and a column for each attribute of a `Finding`.
        """
        return self._table.to_frame()

    @property
    def _table(self) -> Table:
        columns = {name: [getattr(one, name) for one in self.values()] for name in Finding._fields}
        return Table({"term": list(self)} | columns, "Findings")
