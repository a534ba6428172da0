"""Shortest-delay routing, when a round of colours repeats as often as needed."""

from heapq import heappop, heappush

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .field import Field
    from .tables import Table


def route_the_rest(
    field: "Field", colors: int, rank: "Callable[[int], int]", parent: "Table", lead: "Table"
) -> None:
    """Give every node whose lead is 0 the parent that lets it send latest.

    A node's lead counts slots back from the end of the last round, and its rank is its lead
    within a round. Sinks, and nodes that have a route already, come with a lead.
    """
    size = field.size
    settled = bytearray(size)
    waiting: "list[int]" = []

    def offer(node: int, relay: int) -> None:
        ahead = lead[relay] + (rank(node) - lead[relay] - 1) % colors + 1
        if not lead[node] or ahead < lead[node]:
            lead[node], parent[node] = ahead, relay
            heappush(waiting, ahead * size + node)

    for node in range(size):
        settled[node] = 1 if lead[node] else 0
    for node in range(size):
        if not settled[node]:
            latest = -1
            for relay in field.neighbours(node):
                if settled[relay] and (latest < 0 or lead[relay] < lead[latest]):
                    latest = relay
            if latest >= 0:
                offer(node, latest)
    while waiting:
        relay = heappop(waiting) % size
        if not settled[relay]:
            settled[relay] = 1
            for node in field.neighbours(relay):
                if not settled[node]:
                    offer(node, relay)
