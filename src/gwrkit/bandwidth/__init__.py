"""Bandwidth selectors. They see only a function that scores bandwidths, and where to look."""

from gwrkit.bandwidth._base import BandwidthProfile, BandwidthSelector, SearchRange
from gwrkit.bandwidth._classic import GoldenSectionSearch, IntervalSearch
from gwrkit.bandwidth._profile_search import ProfileSearch

__all__ = [
    "BandwidthProfile",
    "BandwidthSelector",
    "GoldenSectionSearch",
    "IntervalSearch",
    "ProfileSearch",
    "SearchRange",
]
