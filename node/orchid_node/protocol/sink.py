"""A sink: a node that hands what it receives to a gateway, and may lead the network's time."""

from ..uplink import Uplink
from . import saved
from .joining import scan
from .layout import door_at_ms, idle_until_ms, muster_leads_ms, rescue_at_ms, survey_ms
from .node import Node
from .rescue import NO_NEWS
from .steps import DEAF, NOW, TICK_MASK, ticks_diff
from .survey import NOWHERE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..constants import Constants
    from .node import Board
    from .steps import Steps

START_MS = 500  # from a new network's first step to its first beacon
UPLINK_BYTES = 16384
_YOUNG_CYCLES = 16  # in which a new timeline gives way to a running network that it overhears
_SHAKY_CYCLES = 1024
_RESTART_TURN_PERIODS = 8
_RESTART_CYCLES = 128  # of surveys after a restart; by then, lost nodes scan until one must come


class Sink(Node):
    """`number` says which of the site's sinks this is; `node`, where it stands now."""

    def __init__(
        self,
        constants: "Constants",
        key: bytes,
        node: int,
        board: "Board",
        number: int,
        write: "Callable[[bytes], int]",
        uplink_bytes: int = UPLINK_BYTES,
    ) -> None:
        super().__init__(constants, key, node, board)
        self.number = number
        self.uplink = self.link.uplink = Uplink(key, node, self.boots, write, uplink_bytes)
        self._young_until = -1
        self._seeking_until = -1
        self._calling_until = -1  # with a survey in every cycle

    def _join(self, now_ms: int) -> "Steps[None]":
        constants, survey = self.constants, self.survey
        is_leader = constants.sinks[self.number] in constants.leaders
        if self._saved_cycle >= 0 or not is_leader:
            # Where there are other sinks, one of them may lead: wait for its survey.
            # After a power cut, the time of the one before must first cross a field of nodes that
            # listen only now and then.
            turn = self.number * (_RESTART_TURN_PERIODS if self._saved_cycle >= 0 else 1)
            periods = 2 if len(constants.sinks) == 1 else 2 * constants.survey_every + 2 + turn
            span_ms = self._scan_ms(periods)
            wary_ms = constants.period_ms if self._saved_cycle >= 0 else 0
            span_ms = max(span_ms, 0 if self._saved_cycle >= 0 else muster_leads_ms(constants)[0])
            slot, now_ms = yield from scan(self.link, survey, now_ms, span_ms, wary_ms, span_ms)
            if wary_ms and not self.clock.is_set:
                # Neighbours that restarted too need a period more to learn the time and tell it.
                slot, now_ms = yield from scan(self.link, survey, now_ms, wary_ms, 0, 0)
            if self.clock.is_set:
                yield from self._resume(slot, now_ms)
                return
        # Nobody has the time. Start beyond every cycle that this board or another may have used.
        cycle = 0
        if self._saved_cycle >= 0:
            used_cycle = max(self._saved_cycle + saved.SAVE_EVERY, self.uplink.newest_cycle)
            cycle = used_cycle + saved.SAVE_EVERY
        lead_ms = muster_leads_ms(constants)[0]
        self.clock.set((now_ms + START_MS) & TICK_MASK, cycle, -lead_ms)
        self._young_until = cycle + _YOUNG_CYCLES
        if cycle:
            self._calling_until = cycle + _RESTART_CYCLES
        survey.take_over(self.number, cycle)
        self._save()
        yield from survey.attend(lead_ms)

    def _scan_ms(self, periods: int) -> int:
        return periods * self.constants.period_ms + self.constants.period_ms // 8

    def _resume(self, slot: "int | None", now_ms: int) -> "Steps[None]":
        """Follow a beacon, or else carry on the overheard time as the new root."""
        if slot is None:
            while ticks_diff(self.clock.tick(-survey_ms(self.constants)), now_ms) < 0:
                self.clock.advance()
            self.survey.take_over(self.number, self.clock.cycle)
            self._calling_until = self.clock.cycle + _RESTART_CYCLES
        yield from self._enter(slot, now_ms)

    def _begin_cycle(self) -> None:
        self.link.confirmed = True
        self.uplink.begin_cycle(self.clock.cycle, self.clock.tick(0))
        if self.survey.is_root:
            self.link.age = 0
        else:
            self.uplink.has_rival = False  # that is for the root to act on

    def _use_slots(self) -> "Steps[None]":
        exchange_ms, ack_at_ms = self.constants.data_exchange_ms, self.constants.ack_at_ms
        if self._is_plan_stale:
            yield from self._keep_open(door_at_ms(self.constants, 0), ack_at_ms)
            return
        for start_ms, attempts, peer, sends in self.plan.wakes:
            if not sends:
                yield from self.link.receive(start_ms, attempts, exchange_ms, peer, ack_at_ms)

    def _fail_over(self) -> "Steps[None]":
        constants, rescue, survey = self.constants, self.rescue, self.survey
        if not survey.is_root:
            if survey.places[self.number] != self.node:
                rescue.news = (self.number, self.node)
            yield from rescue.run(False)
        colors = self.plan.colors
        yield from self._keep_open(
            rescue_at_ms(constants, colors, constants.rescue_rounds * colors)
        )

    def _keep_open(self, until_offset_ms: int, ack_at_ms: int = 0) -> "Steps[None]":
        """A sink has power to spare, and answers whoever calls."""
        until_ms = self.clock.tick(until_offset_ms)
        while True:
            heard = yield NOW, None, until_ms
            if not heard:
                return
            found = self.link.addressed(heard)
            reply = found and self.rescue.reply_to(heard[0], *found)
            if reply:
                yield (heard[1] + ack_at_ms) & TICK_MASK if ack_at_ms else NOW, reply, DEAF

    def _end_cycle(self) -> "Steps[None]":
        constants, link, survey, cycle = self.constants, self.link, self.survey, self.clock.cycle
        if survey.is_root and cycle < self._young_until:
            until_offset_ms = idle_until_ms(constants)
            yield from self._keep_open(until_offset_ms)
            if link.ahead > 1:
                yield from self._give_way(self.clock.tick(until_offset_ms))
                return
        if survey.is_root:
            self._lead()
        elif survey.missed > self._patience_cycles():
            survey.places[survey.root] = NOWHERE
            survey.take_over(self.number, cycle + 1)
        yield from super()._end_cycle()

    def _give_way(self, now_ms: int) -> "Steps[None]":
        """This board replaces the sink of a network that is older than its own timeline."""
        self._young_until, self.link.ahead = -1, 0
        self.survey.is_root = False
        span_ms = self._scan_ms(2)
        slot, now_ms = yield from scan(self.link, self.survey, now_ms, span_ms, 0, span_ms)
        yield from self._resume(slot, now_ms)

    def _lead(self) -> None:
        link, survey, cycle = self.link, self.survey, self.clock.cycle
        if link.shaky:
            self._calling_until = cycle + _SHAKY_CYCLES
        # A root that hears nobody calls in every cycle, for nodes that scan only now and then.
        survey.wants_every_cycle = cycle < self._calling_until or link.heard_cycle < cycle
        if survey.is_due(cycle + 1):  # a new table holds from the survey that tells it
            number, place = self.rescue.news
            self.rescue.news = NO_NEWS
            is_free = place == NOWHERE or place not in survey.places
            if number < len(survey.places) and number != self.number and is_free:
                survey.places[number] = place
            if self.uplink.has_rival:
                self.uplink.has_rival = False
                self._seeking_until = cycle + self.constants.survey_every
            survey.is_seeking = cycle < self._seeking_until

    def _patience_cycles(self) -> int:
        """How long a silent root is waited for. Sinks step in one after another."""
        constants, survey = self.constants, self.survey
        before = sum(
            1
            for number in range(self.number)
            if number != survey.root and survey.places[number] != NOWHERE
        )
        # Where nodes have few neighbours, a survey is easily lost on the way.
        return before + (3 * constants.survey_every if constants.beacon_repeats > 1 else 0)
