"""Who may use which of OpenStreetMap's ways, and how fast."""

from typing import NamedTuple

#: The km/h of a car on each class of road, where the limit is not tagged: a usual limit in towns.
_DRIVE_SPEEDS = {
    "motorway": 100.0,
    "motorway_link": 60.0,
    "trunk": 80.0,
    "trunk_link": 50.0,
    "primary": 50.0,
    "primary_link": 40.0,
    "secondary": 50.0,
    "secondary_link": 40.0,
    "tertiary": 40.0,
    "tertiary_link": 30.0,
    "unclassified": 40.0,
    "road": 30.0,
    "residential": 30.0,
    "service": 20.0,
    "living_street": 10.0,
}
MOTORWAYS = ("motorway", "motorway_link")
_STREETS = [name for name in _DRIVE_SPEEDS if name not in MOTORWAYS]
_PATHS = ["track", "path", "cycleway"]
_FOOTWAYS = [
    "footway",
    "pedestrian",
    "bridleway",
    "corridor",
    "platform",
    "steps",
    "elevator",
    "trail",
]
#: The km/h that are commonly assumed for an adult.
_WALKING, _CYCLING = 5.0, 15.0


class Mode(NamedTuple):
    """A way of travelling."""

    speeds: dict[str, float]  # km/h on the classes that are open to it
    if_allowed: dict[str, float]  # likewise on those that are open only where its own tag says so
    access_tags: tuple[str, ...]  # from the most specific, which decides
    oneway_tags: tuple[str, ...]  # likewise
    follows_limits: bool


MODES = {
    "drive": Mode(
        _DRIVE_SPEEDS,
        {"track": 15.0},
        ("motorcar", "motor_vehicle", "vehicle", "access"),
        ("oneway",),
        True,
    ),
    "walk": Mode(
        dict.fromkeys(_STREETS + _PATHS + _FOOTWAYS, _WALKING),
        dict.fromkeys(["busway", *MOTORWAYS], _WALKING),
        ("foot", "access"),
        ("oneway:foot",),
        False,
    ),
    "bike": Mode(
        dict.fromkeys(_STREETS + _PATHS, _CYCLING),
        dict.fromkeys([*_FOOTWAYS, "busway", *MOTORWAYS], _CYCLING),
        ("bicycle", "vehicle", "access"),
        ("oneway:bicycle", "oneway"),
        False,
    ),
}

#: The values of an access tag that shut out the public, and those that open a class to a mode.
CLOSED = frozenset(
    {"no", "private", "permit", "agricultural", "forestry", "military", "emergency", "psv", "bus"}
)
ALLOWED = frozenset({"yes", "designated", "permissive"})
