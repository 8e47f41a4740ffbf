"""Saying what an OSMnx graph has lost: the tags that it dropped, and the parts that it merged."""

import numpy as np

from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.typing import Array
from gwrkit.distances._network.osm_modes import CYCLEWAY_TAGS, Mode
from gwrkit.distances._network.osm_tags import Tags, has

_KEEP_APART = (
    "To keep the ways apart, get the graph with simplify=False, and pass it as it is or after "
    "osmnx.simplify_graph(graph, edge_attrs_differ=['osmid'])."
)
#: OSMnx's networks for driving hold none of these, and its others nearly always do.
_NOT_FOR_CARS = ("footway", "path", "cycleway", "pedestrian", "steps", "track")


def report_dropped_tags(tags: Tags, mode: Mode) -> list[str]:
    """Warn if the edges lack a mode's access tags, as they do by default. Return the notes."""
    if not tags.from_osmnx or any(map(tags.has_column, mode.own_tags)):
        return []
    wanted = [key for key in (*mode.access_tags, mode.oneway_tag) if key not in ("access", None)]
    if "oneway:bicycle" in wanted:
        wanted += CYCLEWAY_TAGS
    message = (
        f"These edges from OSMnx have no column {mode.own_tags[0]!r}, a tag that it drops by "
        "default. So ways that are closed to this mode may be used, and ways that are open to it "
        f"left out. Set osmnx.settings.useful_tags_way += {wanted} and get the graph again. If "
        f"you did, no way has the tag: say so with edges[{mode.own_tags[0]!r}] = None."
    )
    # A network that was made for driving is already without most ways that ban cars.
    if not mode.follows_limits or has(tags["highway"], *_NOT_FOR_CARS).any():
        warn(message)
    return [message]


def report_merged(merged: Array, shut: Array, excepted: Array, off_ground: Array) -> list[str]:
    """Warn of the merged edges whose reading is a guess. Return notes on those and on others."""
    notes = []
    if count := int((merged & shut).sum()):
        notes.append(
            f"The ways left out include {counted(count, 'merged edge')} of which only a part may "
            "be closed."
        )
    if count := int((merged & off_ground).sum()):
        notes.append(
            f"No place joins {counted(count, 'merged edge')} of which only a part may be a "
            "tunnel, a bridge or a motorway."
        )
    if len(rows := np.flatnonzero(merged & excepted)):
        notes.append(
            f"On {counted(len(rows), 'merged edge')} ({some_rows(rows)}), a tag makes an exception "
            "for this mode, as bicycle=yes does on a footway. OSMnx does not say which parts have "
            "the tag, so paths over these edges may be wrong."
        )
        warn(f"{notes[-1]} {_KEEP_APART}")
    return [*notes, _KEEP_APART] if notes else []
