"""The stored form of a fitted model, and the migrations from that of each release."""

from gwrkit._storage.form import (
    FORMAT_VERSION,
    pack,
    pack_estimator,
    plain,
    unpack,
    unpack_estimator,
)
from gwrkit._storage.migrations import alias_moved_modules

__all__ = [
    "FORMAT_VERSION",
    "alias_moved_modules",
    "pack",
    "pack_estimator",
    "plain",
    "unpack",
    "unpack_estimator",
]
