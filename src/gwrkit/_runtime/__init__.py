"""How the work is run: on which workers, within how much memory, and with which progress bars.

A public call opens ``with running(n_jobs, verbose)``. Everything below it finds those settings
in a context variable, so that they need not be passed from function to function.
"""

from gwrkit._runtime.blas import threaded_blas
from gwrkit._runtime.cache import Cache, array_key, part_key
from gwrkit._runtime.memory import batch_length, memory_budget, reserve
from gwrkit._runtime.progress_bars import counting, progress, tick
from gwrkit._runtime.workers import running, spread

__all__ = [
    "Cache",
    "array_key",
    "batch_length",
    "counting",
    "memory_budget",
    "part_key",
    "progress",
    "reserve",
    "running",
    "spread",
    "threaded_blas",
    "tick",
]
