"""A whole network's timetable, read in order of time."""

from orchid_node.plan.timetable import Timetable


def transmissions(timetable: Timetable) -> list[tuple[int, int, int]]:
    """Slot, sender and receiver."""
    return sorted(
        (slot, node, peer)
        for node, links in timetable.links.items()
        for slot, peer, sends in links
        if sends
    )


def home_sinks(timetable: Timetable) -> list[int | None]:
    """The sink at which each node's own reading arrives."""
    homes: list[int | None] = [None] * timetable.field.size
    for sink in timetable.sinks:
        homes[sink] = sink
    # Backwards in time, a sender's data ends where its receiver's next transmission does.
    for _, sender, receiver in reversed(transmissions(timetable)):
        homes[sender] = homes[receiver]
    return homes
