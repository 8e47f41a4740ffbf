"""A cache of bounded size."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any


class Cache:
    """Keeps the most recently used values that fit in ``capacity`` bytes."""

    def __init__(self, capacity: float) -> None:
        self.capacity = capacity
        self._entries: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()
        self._used = 0.0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        """Return a value, or None."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: Any, size: float) -> None:
        """Keep a value of ``size`` bytes, if it fits at all."""
        if size > self.capacity:
            return
        with self._lock:
            self._used += size - self._entries.pop(key, (None, 0.0))[1]
            self._entries[key] = (value, size)
            while self._used > self.capacity:
                self._used -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._used = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self.capacity,)  # a worker in another process gets an empty one
