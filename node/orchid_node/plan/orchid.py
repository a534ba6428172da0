"""The ORCHID cycle on a finite grid: edge repairs, Routes, repeated Highways, exits."""

from array import array

from .delay import route_the_rest
from .field import nearest
from .lattice import norm_sq, point
from .tables import no_parents, send_once, table, unload

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .grid import Grid
    from .tables import Table, Transmission

_SINK_LEAD = 1
_AGGREGATOR_LEAD = 2  # the last slot of the Routes, which is also the first of the Highways
_GATE = 4  # in place of a highway: the aggregator is where highways end
_NO_WAY = 5


def _pattern(grid: "Grid") -> "tuple[Table, Table]":
    """Each colour's rank; and the pattern's points, each with its dominator, dominators first."""
    # Made before the tree, so that they do not split the heap when it is gone.
    ranks = table(grid.colors, grid.colors + _AGGREGATOR_LEAD)
    links = array("i", bytes(8 * grid.colors))  # stays 0, 0 for a point without a dominator
    from .tree import DominatingTree

    tree = DominatingTree(grid.lattice, grid.range_sq)
    for place, color in enumerate(tree.order):
        ranks[color] = place + _AGGREGATOR_LEAD
    for key, dominator in tree.dominator.items():
        at = 2 * (ranks[grid.lattice.color(*point(key))] - _AGGREGATOR_LEAD)
        links[at], links[at + 1] = key, dominator
    return ranks, links


def _highways(grid: "Grid") -> "tuple[list[list[int]], list[list[int]]]":
    from .highways import groups, highways

    paths = highways(grid.lattice, grid.range_sq)
    return paths, groups(grid.lattice, paths)


class Orchid:
    """Aggregators stand on the lattice through the first sink."""

    def __init__(self, grid: "Grid", sinks: "list[int]") -> None:
        self._grid = grid
        self._sinks = sinks
        self._origin = grid.xy(sinks[0])
        self._paths, self._groups = _highways(grid)
        unload("highways")
        self._ranks, self._links = _pattern(grid)
        unload("tree")
        self.exits: "dict[int, list[int]]" = {}  # from an aggregator to a sink off the lattice
        self.aggregators = table(0, grid.size)  # those that have a way home
        self.ways = bytearray(grid.size)  # for each of them, its highway
        self._link_aggregators(self._open_gates())

    def _rank(self, node: int) -> int:
        x, y = self._grid.xy(node)
        return self._ranks[self._grid.lattice.color(x - self._origin[0], y - self._origin[1])]

    def _beside(self, node: int, key: int) -> int:
        x, y = self._grid.xy(node)
        dx, dy = point(key)
        return self._grid.node_at(x + dx, y + dy)

    def highway(self, aggregator: int) -> "list[int]":
        """The nodes from this aggregator to the next; just itself where highways end."""
        way = self.ways[aggregator]
        return [
            self._beside(aggregator, key) for key in ([0] if way == _GATE else self._paths[way])
        ]

    def _open_gates(self) -> "list[int]":
        """Where highways end: at a sink, or at the aggregator nearest to one off the lattice."""
        grid = self._grid
        gates = [sink for sink in self._sinks if self._rank(sink) == _AGGREGATOR_LEAD]
        if len(gates) == len(self._sinks):
            return gates
        aggregators = [node for node in range(grid.size) if self._rank(node) == _AGGREGATOR_LEAD]
        spacing_sq = max(norm_sq(path[-1]) for path in self._paths)
        for sink in self._sinks:
            gate = nearest(grid, sink, aggregators)
            if gate not in gates and grid.distance_sq(sink, gate) <= spacing_sq:
                gates.append(gate)
                path = self.exits[gate] = [gate]
                while path[-1] != sink:
                    path.append(nearest(grid, sink, grid.neighbours(path[-1])))
        return gates

    def _link_aggregators(self, gates: "list[int]") -> None:
        """Geographic forwarding, outwards from the gates, over highways that lie in the field.

        Among highways that bring the data a step nearer, an aggregator takes the one that gets
        it home first, and among those the one that ends nearest to a gate.
        """
        grid, ways, turns = self._grid, self.ways, len(self._groups)
        turn_of = {way: turn for turn, group in enumerate(self._groups) for way in group}
        ring = {}  # the last linked, each with the turns that its data needs
        for node in range(grid.size):
            ways[node] = _NO_WAY
        for gate in gates:
            ways[gate], ring[gate] = _GATE, 0
        while ring:
            choices: "dict[int, tuple[int, int, int, int]]" = {}
            for ahead, turns_home in ring.items():
                self.aggregators.append(ahead)
                distance_sq = grid.distance_sq(ahead, nearest(grid, ahead, gates))
                for way, path in enumerate(self._paths):
                    start = self._beside(ahead, -path[-1])
                    if start < 0 or ways[start] != _NO_WAY:
                        continue
                    if min(self._beside(start, key) for key in path) < 0:
                        continue
                    needed = turns_home + 1
                    if turns_home:
                        needed += (turn_of[ways[ahead]] - turn_of[way] - 1) % turns
                    choice = (turn_of[way] + needed, needed, distance_sq, way)
                    choices[start] = min(choice, choices.get(start, choice))
            ring = {}
            for aggregator, choice in choices.items():
                ring[aggregator], ways[aggregator] = choice[1], choice[3]

    def routes(self) -> "tuple[Table, Table]":
        """Each node's parent and lead: the pattern's tree where it is whole, repairs elsewhere."""
        grid, links = self._grid, self._links
        parent = no_parents(grid.size)
        lead = table(grid.size, max(grid.size, grid.colors * (grid.hop_bound() + 2)))
        for sink in self._sinks:
            lead[sink] = _SINK_LEAD
        for aggregator in self.aggregators:
            lead[aggregator] = lead[aggregator] or _AGGREGATOR_LEAD
            for at in range(2, len(links), 2):
                node = self._beside(aggregator, links[at])
                if node >= 0 and not lead[node]:
                    relay = self._beside(aggregator, links[at + 1])
                    if relay >= 0 and lead[relay]:
                        parent[node], lead[node] = relay, at // 2 + _AGGREGATOR_LEAD
        for sink in self._sinks:
            if self._rank(sink) != _AGGREGATOR_LEAD:
                for node in grid.neighbours(sink):
                    if lead[node] > _AGGREGATOR_LEAD:
                        parent[node] = sink
        route_the_rest(grid, grid.colors, self._rank, parent, lead)
        return parent, lead

    def transmissions(self, parent: "Table", lead: "Table") -> "Iterator[Transmission]":
        yield from send_once(parent, lead)
        slot = -_AGGREGATOR_LEAD
        ways, paths, beside = self.ways, self._paths, self._beside
        holding = table(0, len(parent))
        for aggregator in self.aggregators:
            if ways[aggregator] != _GATE:
                holding.append(aggregator)
        while holding:
            for group in self._groups:
                held, holding = holding, table(0, len(parent))
                for node in held:
                    if ways[node] in group:
                        yield slot, node, beside(node, paths[ways[node]][1])
                for way in group:
                    path = paths[way]
                    for hop in range(1, len(path) - 1):
                        slot += 1
                        for node in held:
                            if ways[node] == way:
                                yield slot, beside(node, path[hop]), beside(node, path[hop + 1])
                listed = bytearray(len(parent) // 8 + 1)
                for node in held:
                    if ways[node] in group:
                        node = beside(node, paths[ways[node]][-1])
                    if ways[node] != _GATE and not listed[node // 8] >> node % 8 & 1:
                        listed[node // 8] |= 1 << node % 8
                        holding.append(node)
                slot += 1
        for gate in sorted(self.exits):
            path = self.exits[gate]
            for hop in range(len(path) - 1):
                slot += 1
                yield slot, path[hop], path[hop + 1]


def schedule(grid: "Grid", sinks: "list[int]") -> "tuple[Table, Iterator[Transmission]]":
    orchid = Orchid(grid, sinks)
    parent, lead = orchid.routes()
    return parent, orchid.transmissions(parent, lead)
