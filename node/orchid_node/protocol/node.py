"""The life of a node that takes readings and relays."""

from ..records import RECORD_BYTES, SUMMARY_BYTES, health
from . import saved
from .clock import Clock
from .frames import CLEAN, frame_key
from .joining import search, tell_time
from .layout import idle_until_ms, survey_ms
from .link import Link
from .outbox import Outbox
from .rescue import NO_NEWS, Rescue
from .sampling import file_readings
from .steps import DEAF, NOW, TICK_MASK, ticks_diff
from .survey import NOWHERE, Survey

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    from ..constants import Constants
    from ..plan.timetable import NodePlan
    from .sampling import Values
    from .steps import Steps

    class Board(Protocol):
        """What a driver supplies besides time and frames. None of it may raise."""

        def plan(self, sinks: list[int]) -> NodePlan | None:
            """`plan_node` for this node. Never None for the sinks in the constants."""

        def read_sensors(self, cycle: int) -> Values: ...

        def battery_mv(self) -> int: ...

        def load_state(self) -> bytes | None: ...

        def save_state(self, data: bytes) -> None: ...


_BACKLOG_CYCLES = 3  # of data left over, before a node with a working route asks for help
_SINK_GONE_CYCLES = 2
_LONG_SCAN_GAP = 128  # cycles; from here on, a scan lasts until a survey must have come
_LONGEST_SCAN_GAP = 1024


class Node:
    """`run` is the whole protocol; steps.py says how to drive it."""

    def __init__(self, constants: "Constants", key: bytes, node: int, board: "Board") -> None:
        self.constants = constants
        self.node = node
        self._board = board
        self.boots, self._saved_cycle = saved.decode(board.load_state())
        self.boots += 1
        board.save_state(saved.encode(self.boots, self._saved_cycle))

        plan = board.plan(constants.sinks)
        assert plan is not None
        self.clock = Clock(constants.period_ms, constants.margin_ms)
        self.outbox = Outbox(node, constants.payload_bytes, self.boots * 4099 & 0xFFFF)
        self.link = Link(
            constants, frame_key(key, constants), node, self.clock, self.outbox, self.boots
        )
        self.survey = Survey(self.link, plan.color, plan.colors, max(self._saved_cycle, 0))
        self.rescue = Rescue(self.link, self.survey, plan)
        self._planned_for = list(constants.sinks)
        self._is_plan_stale = False
        self._adopt(plan)
        self._lost_age = 3 * constants.survey_every + 2
        self._sampled_cycle = -1
        self._backlog_cycles = 0
        self._reported_retries = 0
        self._reported_sink = -1
        # Spread out, even over a grid whose rows are as long as the interval.
        self._health_turn = (node + node // constants.health_every) % constants.health_every

    @property
    def in_step(self) -> bool:
        """It has had a beacon, knows its clock's rate, and has recent word from the root."""
        return self.survey.epoch >= 0 and self.clock.is_steady and self.link.age <= self._lost_age

    def _adopt(self, plan: "NodePlan") -> None:
        constants = self.constants
        self.plan = self.rescue.plan = plan
        sends = [wake for wake in plan.wakes if wake[3]]
        self._receivers = sorted({wake[2] for wake in sends})
        self._last_receiver = sends[-1][2] if sends else -1
        self._slots_bytes = sum(wake[1] for wake in sends) * constants.payload_bytes
        keep_bytes = constants.keep * (SUMMARY_BYTES if constants.summary else RECORD_BYTES)
        rescue_frames = constants.rescue_rounds * constants.rescue_frames
        self._rescue_bytes = min(rescue_frames * constants.payload_bytes, keep_bytes)
        # Its own readings come on top of what it may hold for others, under this plan or the last.
        for_others = max(self._slots_bytes + self._rescue_bytes, self.outbox.size_bytes)
        self.outbox.capacity_bytes = keep_bytes + for_others + constants.payload_bytes

    def run(self, now_ms: int) -> "Steps[None]":
        yield from self._join(now_ms)
        clock, link, survey = self.clock, self.link, self.survey
        if self._saved_cycle >= 0:
            link.first_cycle = clock.cycle
        while True:
            if survey.places != self._planned_for:
                self._plan_again()
            yield clock.tick(0), None, DEAF
            self._begin_cycle()
            is_found = False
            if not self.in_step:
                is_found = yield from self._seek()
            elif survey.is_seeking:
                is_found = yield from self._follow_a_beacon(idle_until_ms(self.constants))
            else:
                yield from self._use_slots()
                if self.constants.door_ms:
                    yield from self._fail_over()
            if not is_found:
                yield from self._end_cycle()

    def _join(self, now_ms: int) -> "Steps[None]":
        while not self.plan.wakes and self.node not in self.constants.sinks:
            # The positions leave it no path to a sink, so it keeps off the air.
            now_ms = (now_ms + self.constants.period_ms) & TICK_MASK
            yield now_ms, None, DEAF
        slot, now_ms = yield from search(self.link, self.survey, now_ms, self._saved_cycle >= 0)
        if slot is None and self._saved_cycle >= 0:
            now_ms = yield from tell_time(self.link, self.plan.color, self.plan.colors, now_ms)
        yield from self._enter(slot, now_ms)

    def _enter(self, slot: "int | None", now_ms: int) -> "Steps[None]":
        """Go on from a beacon, or from an overheard time, to the start of a cycle."""
        survey = self.survey
        if slot is None:
            while ticks_diff(self.clock.tick(0), now_ms) < 0:
                self.clock.advance()
            if survey.is_sought():
                yield from survey.attend(survey_ms(self.constants))
        else:
            lead_ms = yield from survey.pass_on(slot, 0)
            yield from survey.attend(survey.next_lead_ms(lead_ms))

    def _plan_again(self) -> None:
        self._planned_for = list(self.survey.places)
        plan = self._board.plan([place for place in self._planned_for if place != NOWHERE])
        self._is_plan_stale = plan is None
        if plan is None:
            return  # the old slots and the rescue rounds are the best there is
        link = self.link
        self._adopt(plan)
        for peer in list(link.unanswered):
            link.reclaim(peer, peer not in self._receivers)
        link.silent_since.clear()
        link.clean = True
        self.rescue.helper = -1

    def _begin_cycle(self) -> None:
        constants, outbox, link, cycle = self.constants, self.outbox, self.link, self.clock.cycle
        if self.survey.jumped_cycles:
            # Readings dated by a false clock, or by cycles that the root uses too, would mislead.
            is_reused = self.survey.jumped_cycles < 0 or self._sampled_cycle >= self.survey.epoch
            if is_reused or not link.confirmed:
                for peer in list(link.unanswered):
                    link.reclaim(peer, True)
                outbox.trim(0)
                self._sampled_cycle = -1
            self.survey.jumped_cycles = 0
        if cycle <= self._sampled_cycle:
            return
        self._sampled_cycle = cycle
        # Health comes first, so that its queue is what earlier cycles have left over.
        if cycle % constants.health_every == self._health_turn and self._last_receiver >= 0:
            outbox.add(outbox.health, self._health())
        file_readings(constants, outbox, self.node, cycle, self._board.read_sensors(cycle))
        if outbox.size_bytes > outbox.capacity_bytes:
            outbox.trim(outbox.capacity_bytes)

    def _health(self) -> bytes:
        retries = self.link.retries - self._reported_retries
        self._reported_retries += retries
        return health(
            self.node,
            self.clock.cycle,
            self.outbox.size_bytes // RECORD_BYTES,
            self.outbox.dropped,
            retries,
            (self.clock.last_error_us + 500) // 1000,
            self._board.battery_mv(),
        )

    def _use_slots(self) -> "Steps[None]":
        link, rescue = self.link, self.rescue
        exchange_ms, ack_at_ms = self.constants.data_exchange_ms, self.constants.ack_at_ms
        # A detour must not run back down a broken route.
        withhold = not link.clean and bool(rescue.wards)
        # Take in no more than can leave in a cycle. The rest is safer where it is.
        link.room_bytes = self._rescue_bytes if rescue.helper >= 0 else 0
        if not withhold and not (link.silent_since and link.seems_dead(self._last_receiver)):
            link.room_bytes += self._slots_bytes
        for start_ms, attempts, peer, sends in self.plan.wakes:
            if not sends:
                yield from link.receive(start_ms, attempts, exchange_ms, peer, ack_at_ms)
                continue
            answer = yield from link.send(start_ms, attempts, exchange_ms, peer, withhold)
            if answer and peer == self._last_receiver:
                link.clean = answer[0] & CLEAN != 0
            if answer and peer == self._reported_sink:
                self._reported_sink = -1
        link.judged_cycle = self.clock.cycle
        if link.silent_since:
            self._give_up_on_the_dead()

    def _fail_over(self) -> "Steps[None]":
        link, rescue = self.link, self.rescue
        self._backlog_cycles = self._backlog_cycles + 1 if self.outbox.size_bytes else 0
        is_stuck = self._backlog_cycles >= (_BACKLOG_CYCLES if link.clean else 1)
        link.room_bytes = max(link.room_bytes, self._rescue_bytes)
        if is_stuck or rescue.wards or rescue.helper >= 0 or rescue.news != NO_NEWS:
            yield from rescue.run(is_stuck)
            return
        yield from rescue.answer_door()
        if rescue.wards:  # somebody has just knocked
            yield from rescue.run(is_stuck, self.plan.color)

    def _give_up_on_the_dead(self) -> None:
        link, places = self.link, self.survey.places
        for peer in self._receivers:
            if link.seems_dead(peer):
                link.reclaim(peer, False)
                if peer == self._last_receiver:
                    link.clean = False
                is_gone = self.clock.cycle - link.silent_since[peer] >= _SINK_GONE_CYCLES
                # Said once only: if just this link is cut, the sink claims its place back.
                if is_gone and peer in places and len(places) > 1 and peer != self._reported_sink:
                    self.rescue.news = (places.index(peer), NOWHERE)
                    self._reported_sink = peer

    def _seek(self) -> "Steps[bool]":
        """A cycle out of step. True if a beacon has brought this node to a new cycle's start."""
        constants, link, survey = self.constants, self.link, self.survey
        if self.clock.is_steady and self._last_receiver >= 0 and survey.epoch >= 0:
            # One frame, for a parent that is back, or a sink that has restarted and needs the time.
            start_ms, _, peer, _ = next(wake for wake in self.plan.wakes if wake[3])
            yield from link.send(start_ms, 1, constants.data_exchange_ms, peer, True)
        lost_cycles = link.age - self._lost_age
        gap = 16
        while 2 * gap <= min(lost_cycles, _LONGEST_SCAN_GAP):
            gap *= 2
        scan_cycles = constants.survey_every if gap >= _LONG_SCAN_GAP else 1
        if lost_cycles >= gap and lost_cycles % gap < scan_cycles:
            # The network may run on another timeline by now.
            return (yield from self._follow_a_beacon(constants.period_ms - 1))
        return False

    def _follow_a_beacon(self, until_offset_ms: int) -> "Steps[bool]":
        slot = yield from self.survey.listen(NOW, self.clock.tick(until_offset_ms))
        if slot is not None:
            yield from self._enter(slot, 0)
        return slot is not None

    def _end_cycle(self) -> "Steps[None]":
        clock, link, survey = self.clock, self.link, self.survey
        is_saved = 0 <= self._saved_cycle <= clock.cycle < self._saved_cycle + saved.SAVE_EVERY
        if link.confirmed and not is_saved:
            self._save()
        clock.advance()
        link.age += 1
        link.shaky = clock.is_shaky
        if survey.missed:
            survey.missed += 1
        # The longer it is lost, the fewer surveys it waits for.
        thinning = 1 << min(link.age // 64, 4)
        if survey.is_sought() and (
            thinning == 1 or clock.cycle % (thinning * self.constants.survey_every) == 0
        ):
            yield from survey.attend(survey_ms(self.constants))

    def _save(self) -> None:
        self._saved_cycle = self.clock.cycle
        self._board.save_state(saved.encode(self.boots, self._saved_cycle))
