"""The ORCHID cycle on a finite grid: edge repairs, Routes, repeated Highways, exits."""

from .delay import route_the_rest
from .field import nearest
from .highways import groups, highways
from .lattice import norm_sq, point
from .tables import no_parents, send_once, table
from .tree import DominatingTree

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .grid import Grid
    from .tables import Table, Transmission

_SINK_LEAD = 1
_AGGREGATOR_LEAD = 2  # the last slot of the Routes, which is also the first of the Highways


class Orchid:
    """Aggregators stand on the lattice through the first sink."""

    def __init__(self, grid: "Grid", sinks: "list[int]") -> None:
        self._grid = grid
        self._sinks = sinks
        self._origin = grid.xy(sinks[0])
        self._learn_pattern()
        self._paths = highways(grid.lattice, grid.range_sq)
        self._groups = groups(grid.lattice, self._paths)
        self.exits: "dict[int, list[int]]" = {}  # from an aggregator to a sink off the lattice
        self.forward: "dict[int, tuple[int, list[int]]]" = {}  # aggregator: highway, its nodes
        self._link_aggregators(self._open_gates())

    def _learn_pattern(self) -> None:
        lattice = self._grid.lattice
        tree = DominatingTree(lattice, self._grid.range_sq)
        self._ranks = table(lattice.colors, lattice.colors + _AGGREGATOR_LEAD)
        for place, color in enumerate(tree.order):
            self._ranks[color] = place + _AGGREGATOR_LEAD
        # Each point of the pattern with its dominator and its rank, dominators first.
        links = sorted(
            (self._ranks[lattice.color(*point(key))], key) for key in tree.dominator if key
        )
        self._pattern = []
        for rank, key in links:
            self._pattern += [key, tree.dominator[key], rank]

    def _rank(self, node: int) -> int:
        x, y = self._grid.xy(node)
        return self._ranks[self._grid.lattice.color(x - self._origin[0], y - self._origin[1])]

    def _beside(self, node: int, key: int) -> int:
        x, y = self._grid.xy(node)
        dx, dy = point(key)
        return self._grid.node_at(x + dx, y + dy)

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
        grid, turns = self._grid, len(self._groups)
        turn_of = {way: turn for turn, group in enumerate(self._groups) for way in group}
        turns_home = {gate: 0 for gate in gates}  # noqa: C420
        ring = gates
        while ring:
            choices: "dict[int, tuple[int, int, int, int, list[int]]]" = {}
            for ahead in ring:
                distance_sq = grid.distance_sq(ahead, nearest(grid, ahead, gates))
                for way, path in enumerate(self._paths):
                    nodes = [self._beside(ahead, key - path[-1]) for key in path]
                    if -1 in nodes or nodes[0] in turns_home:
                        continue
                    needed = turns_home[ahead] + 1
                    if ahead in self.forward:
                        needed += (turn_of[self.forward[ahead][0]] - turn_of[way] - 1) % turns
                    choice = (turn_of[way] + needed, needed, distance_sq, way, nodes)
                    if nodes[0] not in choices or choice < choices[nodes[0]]:
                        choices[nodes[0]] = choice
            ring = sorted(choices)
            for aggregator in ring:
                _, turns_home[aggregator], _, way, nodes = choices[aggregator]
                self.forward[aggregator] = (way, nodes)
        self.aggregators = sorted(turns_home)

    def routes(self) -> "tuple[Table, Table]":
        """Each node's parent and lead: the pattern's tree where it is whole, repairs elsewhere."""
        grid, pattern = self._grid, self._pattern
        parent = no_parents(grid.size)
        lead = table(grid.size, max(grid.size, grid.colors * (grid.hop_bound() + 2)))
        for sink in self._sinks:
            lead[sink] = _SINK_LEAD
        for aggregator in self.aggregators:
            lead[aggregator] = lead[aggregator] or _AGGREGATOR_LEAD
            for at in range(0, len(pattern), 3):
                node = self._beside(aggregator, pattern[at])
                relay = self._beside(aggregator, pattern[at + 1])
                if node >= 0 and relay >= 0 and lead[relay] and not lead[node]:
                    parent[node], lead[node] = relay, pattern[at + 2]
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
        holding = set(self.forward)
        while holding:
            for group in self._groups:
                leaving = sorted(node for node in holding if self.forward[node][0] in group)
                holding.difference_update(leaving)
                for aggregator in leaving:
                    yield slot, aggregator, self.forward[aggregator][1][1]
                for way in group:
                    paths = [self.forward[n][1] for n in leaving if self.forward[n][0] == way]
                    for hop in range(1, len(self._paths[way]) - 1):
                        slot += 1
                        for nodes in paths:
                            yield slot, nodes[hop], nodes[hop + 1]
                    holding.update(nodes[-1] for nodes in paths if nodes[-1] in self.forward)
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
