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


def survey_extent(constants: Constants, field: "Field") -> tuple[int, int, int]:
    """The hops to the farthest node; the slots from any of the sinks; those across the field."""
    roots, scale = [constants.leaders] + [[sink] for sink in constants.sinks[1:]], 1.0
    if constants.shape != "site" and field.size > _LARGEST_FOLLOWED:
        # On a grid all three grow in proportion to its side, so a model of it will do.
        width, height = min(constants.width, _MODEL_SIDE), min(constants.height, _MODEL_SIDE)
        scale = max(constants.width / width, constants.height / height)
        field = lay_out(constants.replace(width=width, height=height))
        roots = [[0], [field.size - 1]]
    depth = max(levels(field, roots[0])[0]) - 1
    from_sinks, farthest = max(_flood(field, each) for each in roots)
    across = max(from_sinks, _flood(field, [farthest])[0])
    return ceil(depth * scale), ceil(from_sinks * scale), ceil(across * scale)


def _flood(field: "Field", roots: list[int]) -> tuple[int, int]:
    """The last slot in which a survey from these roots is first heard, and by whom."""
    slot_after, upstream = table(field.size, 1 << 30), no_parents(field.size)
    for root in roots:
        slot_after[root] = 1
    colors = field.contact_colors
    route_the_rest(field, colors, lambda node: field.contact_color(node) + 1, upstream, slot_after)
    return max((slot_after[upstream[n]], n) for n in range(field.size) if slot_after[n])
