"""How far, and for how long, a survey has to travel."""

from math import ceil
from typing import TYPE_CHECKING

from orchid_node.constants import Constants
from orchid_node.plan.delay import route_the_rest
from orchid_node.plan.field import lay_out, levels
from orchid_node.plan.tables import no_parents, table

if TYPE_CHECKING:
    from orchid_node.plan.field import Field

_LARGEST_FOLLOWED = 20_000  # nodes of a grid
_MODEL_SIDE = 101


def survey_extent(constants: Constants, field: "Field") -> tuple[int, int]:
    """The hops from the first sinks to the farthest node, and the slots across the whole field.

    The slots count from wherever a sink may come to stand.
    """
    roots, scale = constants.leaders, 1.0
    if constants.shape != "site" and field.size > _LARGEST_FOLLOWED:
        # On a grid both grow in proportion to its side, so a model of it will do.
        width, height = min(constants.width, _MODEL_SIDE), min(constants.height, _MODEL_SIDE)
        roots, scale = [0], max(constants.width / width, constants.height / height)
        field = lay_out(constants.replace(width=width, height=height))
    depth = max(levels(field, roots)[0]) - 1
    slots, farthest = _flood(field, roots)
    return ceil(depth * scale), ceil(max(slots, _flood(field, [farthest])[0]) * scale)


def _flood(field: "Field", roots: list[int]) -> tuple[int, int]:
    """The last slot in which a survey from these roots is first heard, and by whom."""
    slot_after, upstream = table(field.size, 1 << 30), no_parents(field.size)
    for root in roots:
        slot_after[root] = 1
    colors = field.contact_colors
    route_the_rest(field, colors, lambda node: field.contact_color(node) + 1, upstream, slot_after)
    return max((slot_after[upstream[n]], n) for n in range(field.size) if slot_after[n])
