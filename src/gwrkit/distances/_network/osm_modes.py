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
WALKING, _CYCLING = 5.0, 15.0
#: Geofabrik's names for classes, where they are not OpenStreetMap's.
GEOFABRIK_CLASSES = {f"track_grade{grade}": "track" for grade in range(1, 6)} | {"unknown": "road"}
#: These may let bicycles go against a one-way street.
CYCLEWAY_TAGS = ("cycleway", "cycleway:left", "cycleway:right")


class Mode(NamedTuple):
    """A way of travelling."""

    speeds: dict[str, float]  # km/h on the classes that are open to it
    if_allowed: dict[str, float]  # likewise on those that are open only where its own tag says so
    access_tags: tuple[str, ...]  # from the most specific, which decides
    oneway_tag: str | None  # its own, which comes before the tag "oneway"
    is_vehicle: bool  # whether the tag "oneway" binds it
    follows_limits: bool

    @property
    def own_tags(self) -> list[str]:
        """The access tags that name this way of travelling."""
        return [key for key in self.access_tags if key not in ("motorroad", "vehicle", "access")]


MODES = {
    "drive": Mode(
        _DRIVE_SPEEDS,
        {"track": 15.0},
        ("motorcar", "motor_vehicle", "vehicle", "access"),
        None,
        is_vehicle=True,
        follows_limits=True,
    ),
    "walk": Mode(
        dict.fromkeys(_STREETS + _PATHS + _FOOTWAYS, WALKING),
        dict.fromkeys(["busway", *MOTORWAYS], WALKING),
        ("foot", "motorroad", "access"),
        "oneway:foot",
        is_vehicle=False,
        follows_limits=False,
    ),
    "bike": Mode(
        dict.fromkeys(_STREETS + _PATHS, _CYCLING),
        dict.fromkeys([*_FOOTWAYS, "busway", *MOTORWAYS], _CYCLING),
        ("bicycle", "motorroad", "vehicle", "access"),
        "oneway:bicycle",
        is_vehicle=True,
        follows_limits=False,
    ),
}
