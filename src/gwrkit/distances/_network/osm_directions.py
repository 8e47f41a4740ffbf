"""In which directions a mode may travel along OpenStreetMap's ways."""

import numpy as np

from gwrkit._support.typing import Array
from gwrkit.distances._network.osm_modes import CYCLEWAY_TAGS, Mode
from gwrkit.distances._network.osm_tags import Tags, Values, has

#: Traffic on these takes turns, so over time it goes both ways.
_TAKING_TURNS = ("reversible", "alternating")
_ALONG, _AGAINST = ("yes", "true", "1"), ("-1", "reverse")
_BOTH = ("no", "false", "0", *_TAKING_TURNS)
_GEOFABRIK_CODES = {"f": "yes", "t": "-1", "b": "no"}


class Directions:
    """The one-way rules of each way. An edge is open in a direction only if all its parts are."""

    def __init__(self, tags: Tags, mode: Mode, classes: list[Values], pushed: Array) -> None:
        untagged: list[Values] = [()] * len(classes)
        own = tags[mode.oneway_tag] if mode.oneway_tag else untagged
        general = _general(tags, classes) if mode.is_vehicle else untagged
        contraflow = np.zeros(len(classes), dtype=bool)
        if mode.oneway_tag == "oneway:bicycle":
            for key in CYCLEWAY_TAGS:
                contraflow |= np.array(list(map(_all_opposite, tags[key])), dtype=bool)
        # Who pushes a bicycle is a pedestrian.
        exempt = contraflow | pushed
        #: The values that decide each way's direction.
        self.given = [
            first or (() if free else second)
            for first, second, free in zip(own, general, exempt, strict=True)
        ]
        along, against = has(self.given, *_ALONG), has(self.given, *_AGAINST)
        if tags.from_osmnx:
            # The mode's own tag speaks of the way as it was mapped, which OSMnx may have turned.
            specific = np.array(list(map(bool, own)), dtype=bool)
            turned = specific & has(tags["reversed"], "yes", "true", "1")
            along, against = np.where(turned, against, along), np.where(turned, along, against)
            # If it turned only some parts, the direction is lost, and the edge stays open.
            lost = turned & has(tags["reversed"], "no", "false", "0")
            along, against = along & ~lost, against & ~lost
        #: Which ways are closed along their course, and which against it.
        self.closed = np.column_stack([against, along])
        #: Where the mode has a rule that differs from the general one.
        self.excepted = has(self.given, *_ALONG, *_AGAINST) != has(general, *_ALONG, *_AGAINST)
        self.taking_turns = has(self.given, *_TAKING_TURNS)
        known = {*_ALONG, *_AGAINST, *_BOTH}
        self.unread = [not known.issuperset(values) for values in self.given]


def _general(tags: Tags, classes: list[Values]) -> list[Values]:
    """Return the ``oneway`` of each way, as it is tagged or implied."""
    given = tags["oneway"]
    # Other programs write F for false, so it takes a sign of Geofabrik to read it as forward.
    if tags.from_geofabrik or ("b",) in given:
        given = [tuple(_GEOFABRIK_CODES.get(value, value) for value in own) for own in given]
    if tags.from_osmnx and tags.has_column("reversed"):
        # It draws each one-way edge in the direction of travel, even if it keeps the tag's -1.
        given = [tuple("yes" if value in _AGAINST else value for value in own) for own in given]
    implied = has(tags["junction"], "roundabout", "circular") | has(classes, "motorway")
    return [own or (("yes",) if one else ()) for own, one in zip(given, implied, strict=True)]


def _all_opposite(cycleway: Values) -> bool:
    return bool(cycleway) and all(value.startswith("opposite") for value in cycleway)
