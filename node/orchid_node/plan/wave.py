"""The wave: data sweeps inwards once, and every node sends a single time.

Relays form lanes that run to the sink by shortest paths, merging where they meet. On a grid
these follow the lattice directions in which a hop carries farthest. Other nodes hand their
reading to the nearest relay, as soon as the air round it is free.
"""

from .field import levels, nearest
from .tables import no_parents, send_once, table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..constants import Constants
    from .field import Field
    from .tables import Table, Transmission


_RAW_LANES = 96  # found by trial on grids of 441 to 2,601 nodes


def _lanes(field: "Field", sinks: "list[int]", lane_limit: int) -> "Table":
    """Each node's parent. Lanes do not merge past `lane_limit` relays, unless they must."""
    level, order, reached = levels(field, sinks)
    parent = no_parents(field.size)
    relays_behind = table(field.size, field.size)  # itself included; 0 if it relays nothing
    for sink in sinks:
        relays_behind[sink] = 1
    for place in range(reached - 1, len(sinks) - 1, -1):
        node = order[place]
        neighbours = field.neighbours(node)
        weight = relays_behind[node]
        if not weight and any(relays_behind[other] for other in neighbours):
            continue
        own_level, room = level[node], lane_limit - weight
        nearer = [other for other in neighbours if level[other] < own_level]
        options = (
            [other for other in nearer if 0 < relays_behind[other] <= room]
            # A step sideways into a busier lane costs one slot; running beside it costs many.
            or [
                other
                for other in neighbours
                if level[other] == own_level
                and 0 < weight <= relays_behind[other] <= room
                and (parent[other] == other or level[parent[other]] < own_level)
            ]
            or [other for other in nearer if not relays_behind[other]]
            or [min(nearer, key=lambda other: (relays_behind[other], other))]
        )
        relay = parent[node] = nearest(field, nearest(field, node, sinks), options)
        relays_behind[relay] = (relays_behind[relay] or 1) + weight
        if parent[relay] != relay:
            relays_behind[parent[relay]] += weight
    for place in range(len(sinks), reached):
        node = order[place]
        if not relays_behind[node]:
            relays = [other for other in field.neighbours(node) if relays_behind[other]]
            parent[node] = nearest(field, node, relays)
    return parent


def schedule(
    constants: "Constants", field: "Field", sinks: "list[int]"
) -> "tuple[Table, Iterator[Transmission]]":
    # Raw readings pile up along a lane, so there many thin lanes beat a few thick ones.
    lane_limit = field.size if constants.summary else field.size // _RAW_LANES
    parent = _lanes(field, sinks, lane_limit)
    from .pack import pack  # late, once the lanes' tables have left the heap

    return parent, send_once(parent, pack(field, sinks, parent, bool(constants.sinr)))
