"""Shortest-delay routing, when a round of colours repeats as often as needed."""

from .tables import table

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
    within a round. Sinks, and nodes that have a route already, come with a lead in the last round.
    """
    frontier = table(0, field.size)  # nodes whose lead may yet improve; a heap takes more room

    def offer(node: int, relay: int) -> None:
        ahead = lead[relay] + (rank(node) - lead[relay] - 1) % colors + 1
        if not lead[node]:
            frontier.append(node)
        if not lead[node] or ahead < lead[node]:
            lead[node], parent[node] = ahead, relay

    for node in range(field.size):
        if not lead[node]:
            latest = -1
            for relay in field.neighbours(node):
                if 0 < lead[relay] <= colors + 1 and (latest < 0 or lead[relay] < lead[latest]):
                    latest = relay
            if latest >= 0:
                offer(node, latest)
    while frontier:
        settled = min(lead[node] for node in frontier)
        waiting, frontier = frontier, table(0, field.size)
        for relay in waiting:
            if lead[relay] > settled:
                frontier.append(relay)
                continue
            for node in field.neighbours(relay):
                if not lead[node] or lead[node] > settled + colors:
                    offer(node, relay)
