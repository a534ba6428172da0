"""The colouring, the dominating tree and the highways of the endless grid."""

from itertools import combinations
from math import floor

import pytest

from orchid.design.vectors import grid_vectors
from orchid_node.plan.highways import highways
from orchid_node.plan.lattice import Lattice, point
from orchid_node.plan.tree import DominatingTree

RANGES = (1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7)
FEWEST_COLORS = {
    2: (5, 9, 13, 23, 33, 39, 53, 75, 94, 124, 166),
    3: (8, 16, 25, 45, 68, 80, 112, 157, 198, 269, 352),
}
CASES = [(steps, hops) for hops in (2, 3) for steps in RANGES]


def lattice_for(steps, hops):
    return Lattice(list(grid_vectors(floor(steps**2), hops)))


def hop_counts(steps, limit):
    span = range(-floor(steps), floor(steps) + 1)
    moves = [(x, y) for x in span for y in span if x * x + y * y <= steps**2]
    counts = {(0, 0): 0}
    for hop in range(1, limit + 1):
        for x, y in [place for place, count in counts.items() if count == hop - 1]:
            for dx, dy in moves:
                counts.setdefault((x + dx, y + dy), hop)
    return counts


@pytest.mark.parametrize(("steps", "hops"), CASES)
def test_fewest_colours_and_none_repeated_within_the_hops(steps, hops):
    lattice = lattice_for(steps, hops)
    assert lattice.colors == FEWEST_COLORS[hops][RANGES.index(steps)]
    for x, y in ((0, 0), (-17, 40)):
        alike = [
            (dx, dy)
            for dx, dy in hop_counts(steps, hops)
            if lattice.color(x + dx, y + dy) == lattice.color(x, y)
        ]
        assert alike == [(0, 0)]
    assert sorted(lattice.color(*point(key)) for key in lattice.pattern()) == list(
        range(lattice.colors)
    )


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("steps", [1.5, 2, 2.5, 3])
def test_the_tree_dominates_its_pattern_with_colours_in_one_order(steps, bounded):
    lattice = lattice_for(steps, 3)
    tree = DominatingTree(lattice, floor(steps**2), bounded)
    assert set(lattice.pattern()) <= set(tree.dominator)
    assert sorted(tree.order) == list(range(lattice.colors))
    place = {color: index for index, color in enumerate(tree.order)}
    for key, dominator in tree.dominator.items():
        if key:
            x, y = point(key - dominator)
            assert x * x + y * y <= steps**2
            # One order that rises along every branch gives both C1 and C2.
            assert place[lattice.color(*point(dominator))] < place[lattice.color(*point(key))]


@pytest.mark.parametrize(("steps", "hops"), [case for case in CASES if case[0] > 1])
def test_four_shortest_highways_share_no_relay(steps, hops):
    lattice = lattice_for(steps, hops)
    ux, uy, vx, vy = lattice.vectors
    paths = [[point(key) for key in path] for path in highways(lattice, floor(steps**2))]
    assert [path[-1] for path in paths] == [(ux, uy), (-ux, -uy), (vx, vy), (-vx, -vy)]
    counts = hop_counts(steps, hops + 1)
    for path in paths:
        assert [counts[place] for place in path] == list(range(hops + 2))
    relays = [place for path in paths for place in path[1:-1]]
    for (x, y), (other_x, other_y) in combinations(relays, 2):
        dx, dy = x - other_x, y - other_y
        # No shift by whole vectors may lay one relay on another.
        assert (dx * vy - dy * vx) % lattice.colors or (ux * dy - uy * dx) % lattice.colors
