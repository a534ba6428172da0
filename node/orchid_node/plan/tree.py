"""The report's dominating tree and CO-Routes, round the aggregator at the origin.

A colour joins the tree once, with all its dominated nodes together. So no branch repeats a
colour (C1), and any two colours stand in the same order on every branch (C2).
"""

from .lattice import norm_sq, point, steps

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .lattice import Lattice


class DominatingTree:
    """`dominator` maps each dominated point's key to its next hop towards the root.

    `order` lists the colours from the root outwards; time runs the other way. A node needs the
    tree of its own pattern only. Unbounded, it grows until the colours run out.
    """

    def __init__(self, lattice: "Lattice", range_sq: int, bounded: bool = True) -> None:
        self._lattice = lattice
        self._steps = steps(range_sq)
        self.pattern = lattice.pattern()
        inside = {key: lattice.color(*point(key)) for key in self.pattern}
        self._open = inside if bounded else None
        self._in_tree = bytearray(lattice.colors)
        self._dominated: "dict[int, list[int]]" = {0: [0]}  # by colour, outside the tree so far
        self.dominator = {0: 0}
        self.order: "list[int]" = []

        self._add_color(0)
        by_distance = []
        for ring in self._rings(inside):
            for key in ring:
                self._dominate(key, inside)
                by_distance.append(inside[key])
        if not bounded:
            self._grow_outside()
        for color in by_distance + [inside[key] for key in self.pattern]:
            if not self._in_tree[color]:
                self._in_tree[color] = 1
                self.order.append(color)

    def _grow_outside(self) -> None:
        for ring in self._rings(None):
            for key in ring:
                self._dominate(key, None)
            if not any(key in self.dominator for key in ring):
                return

    def _rings(self, region: "dict[int, int] | None") -> "Iterator[list[int]]":
        """The points one, two, ... hops from the root, each ring nearest first."""
        inner: "set[int]" = set()
        ring = {0}
        while ring:
            outer = set()
            for key in ring:
                for step in self._steps:
                    other = key + step
                    if (region is None or other in region) and not (
                        other in ring or other in inner
                    ):
                        outer.add(other)
            inner, ring = ring, outer
            yield sorted(ring, key=lambda key: (norm_sq(key), key))

    def _undominated(self, key: int) -> "list[int]":
        """The neighbours that `key` would dominate."""
        dominator, region = self.dominator, self._open
        if region is not None:
            # The pattern holds each colour once, so none of these is in the tree yet.
            return [key + s for s in self._steps if key + s in region and key + s not in dominator]
        return [
            key + step
            for step in self._steps
            if key + step not in dominator and not self._in_tree[self._color(key + step)]
        ]

    def _color(self, key: int) -> int:
        x, y = point(key)
        return self._lattice.color(x, y)

    def _dominate(self, key: int, region: "dict[int, int] | None") -> None:
        if key in self.dominator or self._in_tree[self._color(key)]:
            return
        best_color, best_gain = -1, 0
        for step in self._steps:
            candidate = key + step
            if candidate in self.dominator and (region is None or candidate in region):
                color = self._color(candidate)
                gain = 0 if self._in_tree[color] else self._gain(color)
                if gain > best_gain:
                    best_color, best_gain = color, gain
        if best_gain:
            self._add_color(best_color)

    def _gain(self, color: int) -> int:
        """How many more nodes this colour would dominate. Forgets nodes that never will."""
        total, useful = 0, []
        for key in self._dominated.pop(color, ()):
            gain = len(self._undominated(key))
            if gain:
                total += gain
                useful.append(key)
        if useful:
            self._dominated[color] = useful
        return total

    def _add_color(self, color: int) -> None:
        self._in_tree[color] = 1
        self.order.append(color)
        for key in self._dominated.pop(color):
            for other in self._undominated(key):
                self.dominator[other] = key
                self._dominated.setdefault(self._color(other), []).append(other)
