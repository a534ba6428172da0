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
        inside = set(lattice.pattern())
        self._open = inside if bounded else None
        self._in_tree = bytearray(lattice.colors)
        self._dominated: "dict[int, list[int]]" = {0: [0]}  # by colour; only if unbounded
        self.dominator = {0: 0}
        self.order: "list[int]" = []

        self._add_color(0)
        by_distance: "list[int]" = []
        for ring in self._rings(inside):
            for key in ring:
                self._dominate(key, inside)
            by_distance += ring
        if not bounded:
            self._grow_outside()
        for key in by_distance + sorted(inside.difference(by_distance)):
            color = self._color(key)
            if not self._in_tree[color]:
                self._in_tree[color] = 1
                self.order.append(color)

    def _grow_outside(self) -> None:
        for ring in self._rings(None):
            for key in ring:
                self._dominate(key, None)
            if not any(key in self.dominator for key in ring):
                return

    def _rings(self, region: "set[int] | None") -> "Iterator[list[int]]":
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

    def _open_steps(self, key: int) -> "list[int]":
        """The steps to neighbours that may still be dominated, alike for all nodes of a colour."""
        region = self._open
        if region is not None:
            # The pattern holds each colour once, so an undominated node's is not in the tree.
            return [step for step in self._steps if key + step in region]
        return [step for step in self._steps if not self._in_tree[self._color(key + step)]]

    def _color(self, key: int) -> int:
        x, y = point(key)
        return self._lattice.color(x, y)

    def _dominate(self, key: int, region: "set[int] | None") -> None:
        if key in self.dominator or self._in_tree[self._color(key)]:
            return
        best, best_gain = 0, 0
        for step in self._steps:
            candidate = key + step
            if candidate in self.dominator and (region is None or candidate in region):
                gain = 0 if self._in_tree[self._color(candidate)] else self._gain(candidate)
                if gain > best_gain:
                    best, best_gain = candidate, gain
        if best_gain:
            self._add_color(best)

    def _alike(self, key: int) -> "list[int]":
        """The dominated nodes of this one's colour that may yet dominate others."""
        return [key] if self._open else self._dominated[self._color(key)]

    def _gain(self, candidate: int) -> int:
        """How many more nodes its colour would dominate. Forgets nodes that never will."""
        keys, dominator = self._alike(candidate), self.dominator
        open_steps = self._open_steps(candidate)
        total, useful = 0, []
        for key in keys:
            gain = len([step for step in open_steps if key + step not in dominator])
            if gain:
                total += gain
                useful.append(key)
        keys[:] = useful
        return total

    def _add_color(self, candidate: int) -> None:
        color = self._color(candidate)
        self._in_tree[color] = 1
        self.order.append(color)
        keys = self._alike(candidate)
        for step in self._open_steps(candidate):
            others = [key + step for key in keys if key + step not in self.dominator]
            for other in others:
                self.dominator[other] = other - step
            if others and not self._open:
                self._dominated.setdefault(self._color(others[0]), []).extend(others)
