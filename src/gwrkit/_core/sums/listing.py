"""Which rows a search scores, and the tasks in which their neighbours are listed."""

import numpy as np

from gwrkit._core.sums.ordering import halves
from gwrkit._runtime import batch_length
from gwrkit._support.typing import Rows

#: A sample of the rows is taken in runs of at most this many, which share their neighbours.
_RUN = 128
#: The rows are listed in this many tasks, to share them out, ...
_TASKS = 4
#: ... but a task of fewer rows than this is not worth handing over ...
_FEWEST_LISTED = 256
#: ... and one of more than this keeps Ctrl-C waiting.
_MOST_LISTED = 2048
#: About as many bandwidths as a search scores in one pass, for the size of a batch.
_USUAL_BANDWIDTHS = 32


def sampled_rows(n: int, every: int) -> Rows:
    """Return an even sample of about one in ``every`` rows, in short runs."""
    if every == 1:
        return slice(0, n)
    return np.concatenate([np.arange(run.start, run.stop) for run in sampled_runs(n, every)])


def sampled_runs(n: int, every: int) -> list[slice]:
    """Return one in ``every`` short runs of the rows, or none if all rows are wanted."""
    return halves(slice(0, n), _RUN)[every // 2 :: every] if every > 1 else []


def listing_tasks(n: int, n_columns: int, every: int, fewest: int = 1) -> list[list[slice]]:
    """Split the rows, or one in ``every`` runs of them, into tasks. Each is a list of ranges.

    However little memory there is, a range of up to ``fewest`` rows is not split.
    """
    height = int(np.clip(n / every / _TASKS, _FEWEST_LISTED, _MOST_LISTED))
    height = max(batch_length(64 * n_columns * _USUAL_BANDWIDTHS, height), fewest)
    runs = sampled_runs(n, every)
    if runs:
        return [runs[part] for part in halves(slice(0, len(runs)), height // _RUN)]
    return [[rows] for rows in halves(slice(0, n), height)]
