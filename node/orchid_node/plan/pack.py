"""Slots for a tree in which every node sends once, after all its children."""

from .tables import table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .field import Field
    from .tables import Table


def _heights(parent: "Table") -> "Table":
    height = table(len(parent), 2 * len(parent))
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
    # A node's entry is first its height, then its link in the list of those ready, then its lead.
    lead = _heights(parent)
    first_ready: "dict[int, int]" = {}  # by height; a link is a node plus 1, and 0 ends a list
    hears = bytearray(field.size)  # the mark of the last slot in which each node hears a link

    def release_children(node: int, neighbours: "list[int]") -> None:
        for other in neighbours:
            if parent[other] == node:
                height = lead[other]
                lead[other], first_ready[height] = first_ready.get(height, 0), other + 1

    for sink in sinks:
        release_children(sink, field.neighbours(sink))
        lead[sink] = 0
    slots = 0
    while first_ready:
        slots += 1
        mark = slots % 255 + 1  # a stale mark only makes a node wait
        cells: "list[tuple[int, int]]" = []
        for height in sorted(first_ready, reverse=True):
            previous, link = -1, first_ready[height]
            while link:
                node = link - 1
                link = lead[node]
                if (
                    hears[node] == mark
                    or hears[parent[node]] == mark
                    or (one_color and not _joins(field, node, cells))
                ):
                    previous = node
                    continue
                if previous < 0:
                    first_ready[height] = link
                else:
                    lead[previous] = link
                lead[node] = slots
                neighbours = field.neighbours(node)
                for other in neighbours:
                    hears[other] = mark
                if height:
                    release_children(node, neighbours)
                for other in field.neighbours(parent[node]):
                    hears[other] = mark
            if not first_ready[height]:
                del first_ready[height]
    return lead


def _joins(field: "Field", node: int, cells: "list[tuple[int, int]]") -> bool:
    """Add the node's cell to those of this slot, if it is another of the same colour."""
    cell = field.cell(node)
    color = field.lattice.color
    if cells and (color(*cell) != color(*cells[0]) or cell in cells):
        return False
    cells.append(cell)
    return True
