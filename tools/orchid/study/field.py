"""IRCO on hundreds of thousands of nodes: the node's rules, worked with arrays."""

from math import isqrt

import numpy as np
from numpy.typing import NDArray

from orchid.study.pattern import pattern_of
from orchid_node.plan.irco import color_slots, hop_delay
from orchid_node.plan.lattice import point, steps

Ints = NDArray[np.int64]


class Field:
    """A square or a disk round a sink at 0,0.

    A node is an index into flat arrays. They have an empty margin one range wide, so that a
    neighbour is always a fixed offset away.
    """

    def __init__(self, range_sq: int, radius: int, is_disk: bool) -> None:
        lattice = pattern_of(range_sq).lattice
        self.colors = lattice.colors
        half = radius + isqrt(range_sq)
        self._side = 2 * half + 1
        self.y, self.x = (axis.ravel() for axis in np.mgrid[-half : half + 1, -half : half + 1])
        self.distance_sq = self.x**2 + self.y**2
        extent_sq = self.distance_sq if is_disk else np.maximum(self.x**2, self.y**2)
        self.is_node = extent_sq <= radius**2
        self.sink = len(self.x) // 2
        # Boards count coordinates from the field's corner.
        self.color: Ints = lattice.color(self.x + radius, self.y + radius)  # type: ignore[assignment]
        dx, dy = np.array([point(step) for step in steps(range_sq)]).T
        self.offsets: Ints = dy * self._side + dx
        x, y = np.array([point(key) for key in lattice.pattern()]).T
        self._colors_beside = np.empty((self.colors, len(dx)), np.int64)
        self._colors_beside[lattice.color(x, y)] = lattice.color(x[:, None] + dx, y[:, None] + dy)

    def node_at(self, x: int, y: int) -> int:
        return self.sink + y * self._side + x

    def links(self) -> int:
        """Counted in both directions."""
        nodes = np.flatnonzero(self.is_node)
        return sum(int(self.is_node[nodes + offset].sum()) for offset in self.offsets)

    def order(self, seed: int) -> "Order":
        return Order(self, np.array(color_slots(self.colors, seed)), self._colors_beside)


class Order:
    """One random order of the colours on a field."""

    def __init__(self, field: Field, slots: Ints, colors_beside: Ints) -> None:
        self._field = field
        self.slot: Ints = slots[field.color]
        # By a node's colour and a step: the one-hop delay from the neighbour there to the node.
        inwards = hop_delay(slots[colors_beside], slots[:, None], field.colors)  # type: ignore[arg-type]
        self._inwards: Ints = np.asarray(inwards)

    def route_delays(self) -> Ints:
        """Each node's shortest route delay: from its own slot to that of the last relay."""
        return self._spread_from_sink(np.zeros_like(self._field.offsets))

    def leads(self) -> Ints:
        """How many slots before the end of the last round each node must send."""
        field = self._field
        return self._spread_from_sink(field.colors - self.slot[field.sink + field.offsets])

    def rounds(self) -> int:
        """The rounds of colours after which all data is home."""
        return -(-int(self.leads().max()) // self._field.colors)

    def _spread_from_sink(self, at_last_relays: Ints) -> Ints:
        """Dijkstra's algorithm, settling all nodes of one delay together. -1 off the field."""
        field = self._field
        # No node is more hops away than its |x| + |y|. Small integers make the scans fast.
        far = field.colors * (2 * int(field.x.max()) + 2)
        kind = np.min_scalar_type(-far - field.colors)
        delay = np.where(field.is_node, far, -1).astype(kind)
        delay[field.sink + field.offsets] = at_last_relays
        delay[field.sink] = -1
        inwards = self._inwards.astype(kind)
        waiting = int(field.is_node.sum()) - 1
        for now in range(far):
            relays = np.flatnonzero(delay == now)
            senders = (relays[:, None] + field.offsets).ravel()
            np.minimum.at(delay, senders, (inwards[field.color[relays]] + now).ravel())
            waiting -= len(relays)
            if not waiting:
                break
        delay[field.sink] = 0
        return delay.astype(np.int64)

    def shortest_relays(self, nodes: Ints, delays: Ints) -> Ints:
        """The next hops that give these `route_delays` or `leads`; of equals, the last to send."""
        field = self._field
        relays, hops = nodes[:, None] + field.offsets, self._outwards(nodes)
        is_on_route = field.is_node[relays] & (delays[relays] + hops == delays[nodes, None])
        return self._cheapest(relays, np.where(is_on_route, delays[relays], np.inf))

    def greedy_relays(self, nodes: Ints) -> Ints:
        """The next hops with the least delay for their progress, rounded as on a board."""
        field = self._field
        relays = nodes[:, None] + field.offsets
        here, there = (
            np.floor(np.sqrt(field.distance_sq[each] << 16)) for each in (nodes[:, None], relays)
        )
        cost = np.full(relays.shape, np.inf)
        is_ahead = field.is_node[relays] & (there < here)
        np.divide(self._outwards(nodes), here - there, out=cost, where=is_ahead)
        return self._cheapest(relays, cost)

    def greedy_delays(self, sources: Ints) -> tuple[Ints, Ints]:
        """The route delay and the hops from each source."""
        field = self._field
        at, delays, hops = sources.copy(), np.zeros_like(sources), np.zeros_like(sources)
        while len(moving := np.flatnonzero(at != field.sink)):
            relays = self.greedy_relays(at[moving])
            delays[moving] += self.hop_delays(at[moving], relays) * (relays != field.sink)
            hops[moving] += 1
            at[moving] = relays
        return delays, hops

    def hop_delays(self, senders: Ints, relays: Ints) -> Ints:
        slot, colors = self.slot, self._field.colors
        return np.asarray(hop_delay(slot[senders], slot[relays], colors))  # type: ignore[arg-type]

    def _outwards(self, nodes: Ints) -> Ints:
        """The one-hop delays from each node to its neighbours."""
        return self._field.colors - self._inwards[self._field.color[nodes]]

    def _cheapest(self, relays: Ints, cost: NDArray[np.float64]) -> Ints:
        cost[relays == self._field.sink] = -1
        return np.take_along_axis(relays, cost.argmin(axis=1)[:, None], axis=1).ravel()
