"""What follows from one range alone, by the planner's own vectors, highways and tree."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from math import floor, hypot

from orchid.design.vectors import grid_vectors
from orchid.study.models import HOPS
from orchid_node.plan.highways import groups, highways
from orchid_node.plan.lattice import Lattice, point, steps
from orchid_node.plan.tree import DominatingTree


def range_sq_of(radio_range: float) -> int:
    """The longest link's squared length, so that ranges with the same links share their work."""
    return max(x * x + y * y for x, y in map(point, steps(floor(radio_range**2))))


@dataclass(frozen=True)
class Pattern:
    range_sq: int
    lattice: Lattice
    highways: list[list[int]]

    @property
    def run_highway_slots(self) -> int:
        """A repeat has a slot for each relay, and one for the aggregators before each group."""
        relays = sum(len(path) - 2 for path in self.highways)
        return relays + len(groups(self.lattice, self.highways))

    @property
    def highway_slots(self) -> int:
        """The report's count, in which every repeat borrows the last slot of the Routes."""
        return self.run_highway_slots - 1

    def aggregators(self, radius: int) -> list[tuple[int, int]]:
        """Each (a, b) for which a·u + b·v lies in the disk."""
        ux, uy, vx, vy = self.lattice.vectors
        most = floor(radius * max(hypot(ux, uy), hypot(vx, vy)) / self.lattice.colors) + 1
        span = range(-most, most + 1)
        return [
            (a, b)
            for a in span
            for b in span
            if (a * ux + b * vx) ** 2 + (a * uy + b * vy) ** 2 <= radius**2
        ]

    def highway_repeats(self, radius: int) -> int:
        """A repeat moves data one step along u and one along v."""
        return max(max(abs(a), abs(b)) for a, b in self.aggregators(radius))

    def total_slots(self, radius: int) -> int:
        return self.lattice.colors + self.highway_slots * self.highway_repeats(radius)

    def unbounded_tree(self) -> DominatingTree:
        return DominatingTree(self.lattice, self.range_sq, bounded=False)


@cache
def pattern_of(range_sq: int) -> Pattern:
    lattice = Lattice(list(grid_vectors(range_sq, HOPS)))
    return Pattern(range_sq, lattice, highways(lattice, range_sq))


def reachable_aggregators(range_sq: int) -> list[int]:
    """For a node of each colour, how many aggregators it reaches in one round of the Routes.

    All aggregators have the same tree, so a node lies in as many trees as one tree has nodes
    of its colour.
    """
    pattern = pattern_of(range_sq)
    lattice = pattern.lattice
    counts = Counter(lattice.color(*point(key)) for key in pattern.unbounded_tree().dominator)
    return [counts[color] for color in range(lattice.colors)]
