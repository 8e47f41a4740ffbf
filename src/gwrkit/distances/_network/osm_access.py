"""Whether the public may use a way, by its class and its access tags.

An edge that merges several ways is open only if all their classes and values are. OSMnx lists each
value once, and nothing for a way without the tag. So which part had which value is lost, and a tag
is taken to hold for the whole edge.
"""

from collections.abc import Mapping
from typing import NamedTuple

from gwrkit.distances._network.osm_modes import WALKING, Mode
from gwrkit.distances._network.osm_tags import NO, Values, split

#: These admit only some users. One way may name several, as in "agricultural;destination".
_GROUPS = frozenset(
    {"agricultural", "forestry", "delivery", "residents", "employees", "military", "emergency"}
    | {"psv", "bus", "taxi", "hgv", "disabled", "permit", "license", "licence"}
)
#: Anyone who is going to a place on the way is in these groups.
_VISITORS = frozenset({"destination", "customers", "customer", "visitors"})
_CLOSED = _GROUPS | {"no", "private", "restricted", "use_sidepath"}
#: In a mode's own tag, these also open the classes that are not meant for it.
_INVITING = _VISITORS | {"yes", "designated", "official", "permissive", "public", "dismount"}
_KNOWN = _CLOSED | _INVITING | {"discouraged", "optional_sidepath"}


class Access(NamedTuple):
    """What the tags of a way mean for a mode."""

    reason: str | None  # why the way is left out, if it is
    pushed: float = 0.0  # the share of its parts on which a bicycle must be pushed
    excepted: bool = False  # whether it is open only because one tag overrides another
    unread: Values = ()  # the tags that were passed over, as "key=value"


def read_access(mode: Mode, classes: Values, tags: Mapping[str, Values]) -> Access:
    """Return a way's access. Its ``tags`` run from the most specific, and are not yet split."""
    rules = [(key, _rule(key, values)) for key, values in tags.items()]
    unread = tuple(
        f"{key}={value}"
        for key, values in rules
        for value in values
        if value not in _KNOWN and value != "unknown"
    )
    rules = [(key, known) for key, values in rules if (known := _only_known(values))]
    key, values = rules[0] if rules else ("", ())
    foreign = [name for name in classes if name not in mode.speeds]
    invited = key != "access" and bool(values) and _INVITING.issuperset(values)
    for name in foreign:
        if not (invited and name in mode.if_allowed):
            return Access(f"highway={name}")
    for value in values:
        if value in _CLOSED:
            return Access("motorroad=yes" if key == "motorroad" else f"{key}={value}")
    overruled = any(not _CLOSED.isdisjoint(other) for _, other in rules[1:])
    pushed = values.count("dismount") / len(values) if key == "bicycle" else 0.0
    return Access(None, pushed, overruled or bool(foreign), unread)


def with_pushing(speed: float, access: Access) -> float:
    """Return the mean km/h over the parts of a way, some of which may have to be walked."""
    return speed - access.pushed * max(speed - WALKING, 0.0)


def _rule(key: str, values: Values) -> Values:
    """Return the access values that a tag stands for, one for each part of an edge."""
    if key == "motorroad":
        return ("no",) if any(value not in NO for value in split(values)) else ()
    parts: list[str] = []
    for value in values:
        named = split((value,))
        for_visitors = not _VISITORS.isdisjoint(named)
        parts += [name for name in named if not (for_visitors and name in _GROUPS)]
    return tuple(parts)


def _only_known(values: Values) -> Values:
    return tuple(value for value in values if value in _KNOWN)
