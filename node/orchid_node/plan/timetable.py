"""From a schedule's transmissions to slots with a width, and to one node's wake schedule."""

from ..records import RECORD_BYTES, SUMMARY_BYTES
from .field import lay_out, nearest
from .tables import table

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..constants import Constants
    from .field import Field
    from .tables import Table, Transmission

    Link = tuple[int, int, bool]  # slot, peer, whether this node sends
    Fallback = tuple[int, int, int]  # a neighbour, its colour, the aggregator that it leads to
    Wake = tuple[int, int, int, bool]  # start in ms into the cycle, attempts, peer, sends

# Attempts in a slot beyond the frames it must carry, as (percent more, so many more).
# The cycle takes the most generous that fits.
SPARE_LEVELS = ((150, 4), (125, 2), (100, 2), (50, 3), (25, 3), (25, 2), (12, 1), (0, 0))
_FALLBACKS = 12


class NodePlan:
    """All that a node keeps once it has planned."""

    def __init__(
        self, wakes: "list[Wake]", color: int, colors: int, fallbacks: "list[Fallback]"
    ) -> None:
        self.wakes = wakes
        self.color = color  # in surveys, doors and rescue rounds
        self.colors = colors
        self.fallbacks = fallbacks


def _schedule(
    constants: "Constants", field: "Field", sinks: "list[int]"
) -> "tuple[Table, Iterator[Transmission]]":
    if constants.schedule == "irco":
        from . import irco

        return irco.schedule(constants, field, sinks)
    if constants.schedule == "wave":
        from . import wave

        return wave.schedule(constants, field, sinks)
    if constants.shape == "site":
        from . import cells

        return cells.schedule(constants, field, sinks)  # type: ignore[arg-type]
    from . import orchid

    return orchid.schedule(field, sinks)  # type: ignore[arg-type]


class Timetable:
    """Follows the data through a cycle. Slots in which nobody holds any are left out.

    `links` is filled for every node, or on a board for `only` one. `loads` gives, for each
    slot, the most nodes whose readings cross one link in it.
    """

    def __init__(self, constants: "Constants", sinks: "list[int]", only: int = -1) -> None:
        self.sinks = sinks
        self.field = lay_out(constants)
        self.parent, transmissions = _schedule(constants, self.field, sinks)
        self.links: "dict[int, list[Link]]" = {}
        self.loads = loads = table(0, self.field.size)
        held = table(self.field.size, self.field.size)
        for node in range(self.field.size):
            held[node] = 1
        last_turn = None
        for turn, sender, receiver in transmissions:
            load = held[sender]
            if not load or sender in sinks:
                continue
            held[sender] = 0
            held[receiver] += load
            if turn != last_turn:
                last_turn = turn
                loads.append(load)
            elif load > loads[-1]:
                loads[-1] = load
            if only < 0 or sender == only:
                self.links.setdefault(sender, []).append((len(loads) - 1, receiver, True))
            if only < 0 or receiver == only:
                self.links.setdefault(receiver, []).append((len(loads) - 1, sender, False))

    def attempts(self, constants: "Constants", spare: "tuple[int, int]") -> "list[int]":
        """For each slot, how many exchanges it holds."""
        needs = [frames_needed(constants, load) for load in self.loads]
        return [frames + frames * spare[0] // 100 + spare[1] for frames in needs]

    def fit(self, constants: "Constants") -> "list[int] | None":
        """The attempts of each slot, or None if the cycle is too short even without spares."""
        for spare in SPARE_LEVELS:
            attempts = self.attempts(constants, spare)
            if length_ms(constants, attempts) <= constants.data_ms:
                return attempts
        return None

    def node_plan(self, constants: "Constants", attempts: "list[int]", node: int) -> NodePlan:
        wakes = []
        start_ms, counted = constants.sample_ms, 0
        for slot, peer, sends in self.links.get(node, ()):
            start_ms += length_ms(constants, attempts[counted:slot])
            counted = slot
            wakes.append((start_ms, attempts[slot], peer, sends))
        field = self.field
        fallbacks = self.fallbacks(constants, node)
        return NodePlan(wakes, field.contact_color(node), field.contact_colors, fallbacks)

    def aggregator(self, node: int) -> int:
        """Where the node's tree ends; where that is a sink, the last relay before it."""
        parent = self.parent
        while parent[node] != node and parent[node] not in self.sinks:
            node = parent[node]
        return node

    def fallbacks(self, constants: "Constants", node: int) -> "list[Fallback]":
        """Whom to ask when the route fails: sinks, then neighbours under other aggregators."""
        field = self.field
        leaders = [sink for sink in self.sinks if sink in constants.leaders]
        goal = nearest(field, node, leaders or self.sinks[:1])
        own_sq, own_aggregator = field.distance_sq(node, goal), self.aggregator(node)
        ranked = sorted(
            (0 if other in self.sinks else field.distance_sq(other, goal), other)
            for other in field.neighbours(node)
        )
        first: "list[Fallback]" = []
        rest: "list[Fallback]" = []
        for distance_sq, other in ranked:
            if distance_sq < own_sq:
                aggregator = self.aggregator(other)
                is_first = aggregator != own_aggregator and len(first) < _FALLBACKS // 3
                (first if is_first or not distance_sq else rest).append(
                    (other, field.contact_color(other), aggregator)
                )
        return (first + rest)[:_FALLBACKS]


def frames_needed(constants: "Constants", load: int) -> int:
    """The frames that carry one cycle of `load` nodes, with their share of health reports."""
    per_frame = constants.payload_bytes // RECORD_BYTES
    records = 2 * ((load + constants.health_every - 1) // constants.health_every)
    if constants.summary:
        summaries_per_frame = constants.payload_bytes // SUMMARY_BYTES
        full, rest = divmod(len(constants.sensors), summaries_per_frame)
        records += full * per_frame + rest * SUMMARY_BYTES // RECORD_BYTES
    else:
        records += load * len(constants.sensors)
    return (records + per_frame - 1) // per_frame


def length_ms(constants: "Constants", attempts: "list[int]") -> int:
    return sum(attempts) * constants.data_exchange_ms + len(attempts) * constants.gap_ms


def plan_node(constants: "Constants", sinks: "list[int]", node: int) -> "NodePlan | None":
    """What a board runs. None if these sinks need a longer cycle than the period holds."""
    timetable = Timetable(constants, sinks, node)
    attempts = timetable.fit(constants)
    return None if attempts is None else timetable.node_plan(constants, attempts, node)
