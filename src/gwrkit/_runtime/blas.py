"""The threads of BLAS. It is held to one during a run, since the batches are what is parallel."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """One limit for the whole process, however many threads are fitting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @contextmanager
    def single(self) -> Iterator[None]:
        """Hold BLAS to one thread."""
        with self._lock:
            if self._users == 0:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """Give BLAS its threads back for one large product, unless other runs are active."""
        with self._lock:
            alone = self._users == 1
            if alone:
                self._limit.restore_original_limits()
        try:
            yield
        finally:
            if alone:
                _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_LIMIT = _Limit()
single_blas = _LIMIT.single
threaded_blas = _LIMIT.lifted
