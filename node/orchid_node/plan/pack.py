"""Slots for a tree in which every node sends once, after all its children."""

from .tables import table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .field import Field
    from .tables import Table


def _heights(parent: "Table") -> "Table":
    height = table(len(parent), len(parent))
    for leaf in range(len(parent)):
        node = leaf
        while parent[node] != node and height[parent[node]] <= height[node]:
            height[parent[node]] = height[node] + 1
            node = parent[node]
    return height


def pack(field: "Field", sinks: "list[int]", parent: "Table", one_color: bool) -> "Table":
    """Each node's lead: how many slots before the end it sends.

    Slots are filled backwards from the sinks, tallest subtree first. Two links share a slot
    only if neither end of one hears an end of the other, so acknowledgements are safe too.
    With `one_color`, their senders must also be in different cells of one colour.
    """
    size = field.size
    lead = _heights(parent)  # a node's height stands here until it has its slot
    ready: "dict[int, Table]" = {}  # by height

    def release_children(node: int, neighbours: "list[int]") -> None:
        for other in neighbours:
            if parent[other] == node:
                if lead[other] not in ready:
                    ready[lead[other]] = table(0, size)
                ready[lead[other]].append(other)

    for sink in sinks:
        release_children(sink, field.neighbours(sink))
        lead[sink] = 0
    slots = 0
    while ready:
        slots += 1
        hears = bytearray(size)
        cells: "list[tuple[int, int]]" = []
        waiting, ready = ready, {}
        for height in sorted(waiting, reverse=True):
            left = ready.get(height) or table(0, size)
            ready[height] = left
            for node in waiting.pop(height):
                if (
                    hears[node]
                    or hears[parent[node]]
                    or (one_color and not _joins(field, node, cells))
                ):
                    left.append(node)
                    continue
                neighbours = field.neighbours(node)
                for other in neighbours:
                    hears[other] = 1
                for other in field.neighbours(parent[node]):
                    hears[other] = 1
                lead[node] = slots
                if height:
                    release_children(node, neighbours)
            if not left:
                del ready[height]
    return lead


def _joins(field: "Field", node: int, cells: "list[tuple[int, int]]") -> bool:
    """Add the node's cell to those of this slot, if it is another of the same colour."""
    cell = field.cell(node)
    color = field.lattice.color
    if cells and (color(*cell) != color(*cells[0]) or cell in cells):
        return False
    cells.append(cell)
    return True
