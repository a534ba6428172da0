"""Failover. Data that its planned slots did not carry goes on in the rescue rounds.

Each node listens for a moment at its door, once a cycle. One that is stuck knocks at the doors
of its fallbacks, and whoever takes it on then listens in the knocker's rescue slots. A helper
must have heard the last survey earlier than the knocker did, so detours cannot form a loop.
"""

import struct

from .frames import (
    DATA,
    HEADER_BYTES,
    KNOCK,
    KNOCK_BYTES,
    KNOCK_FORMAT,
    REFUSED,
    TAG_BYTES,
    TYPE_MASK,
)
from .layout import door_at_ms, rescue_at_ms
from .steps import DEAF, NOW, TICK_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..plan.timetable import NodePlan
    from .frames import Header
    from .link import Link
    from .steps import Steps
    from .survey import Survey

NO_NEWS = (0xFF, 0)
_WARD_CYCLES = 4  # a helper stops listening after so many without a frame
_IDLE_CYCLES = 2  # fewer than that, so that a ward never counts on a helper that has left
_MOST_WARDS = 16
_LISTEN_TRIES = 3  # few, because most rescue slots stay empty


class Rescue:
    def __init__(self, link: "Link", survey: "Survey", plan: "NodePlan") -> None:
        self._link = link
        self._survey = survey
        self.plan = plan
        self.helper = -1
        self.wards: "dict[int, list[int]]" = {}  # by node: its colour, when it was last heard
        self.news = NO_NEWS  # on its way to the root: a sink's number, and where it stands
        self._used_cycle = 0
        self._shunned: "dict[int, int]" = {}  # helpers that failed, and until when
        self._dice = link.node * 7919 % 65521 + 1
        self._door_ms = door_at_ms(link.constants, plan.color)

    def answer_door(self) -> "Steps[None]":
        link = self._link
        tick_ms, margin_ms = link.clock.tick(self._door_ms), link.constants.margin_ms
        until_ms = (tick_ms + margin_ms) & TICK_MASK
        heard = yield (tick_ms - margin_ms) & TICK_MASK, None, until_ms
        while heard:
            found = link.addressed(heard)
            reply = found and self.reply_to(heard[0], *found)
            if reply:
                yield NOW, reply, DEAF
                return
            heard = yield NOW, None, until_ms

    def reply_to(self, frame: bytes, header: "Header", late_us: int) -> "bytes | None":
        """Answer a knock; a sink also takes data from anybody."""
        link = self._link
        if header[0] & TYPE_MASK == DATA and link.uplink:
            return link.take_in(frame, header, late_us)
        if header[0] & TYPE_MASK != KNOCK or len(frame) != HEADER_BYTES + KNOCK_BYTES + TAG_BYTES:
            return None
        rank, color, number, place = struct.unpack_from(KNOCK_FORMAT, frame, HEADER_BYTES)
        welcome = link.rank < rank and (header[1] in self.wards or len(self.wards) < _MOST_WARDS)
        if welcome:
            if not link.uplink:
                self.wards[header[1]] = [color, header[3]]
            if number != NO_NEWS[0]:
                self.news = (number, place)
        return link.answer(header, welcome, late_us, link.rank)

    def _knock(self, is_stuck: bool, past_color: int) -> "Steps[None]":
        """Go through the doors in their order, this node's own among them."""
        link, plan = self._link, self.plan
        doors = self._doors_to_try()
        doors.append((plan.color, link.node))
        doors.sort()
        for color, peer in doors:
            if color <= past_color:
                continue
            if peer == link.node:
                yield from self.answer_door()
                continue
            wants_helper = self.helper < 0 and not link.uplink and (is_stuck or bool(self.wards))
            if wants_helper or self.news != NO_NEWS:
                body = struct.pack(KNOCK_FORMAT, link.rank, plan.color, *self.news)
                reply = yield from link.ask(KNOCK, peer, door_at_ms(link.constants, color), 0, body)
                if reply and not reply[0] & REFUSED:
                    self.news = NO_NEWS
                    if wants_helper:
                        self._rely_on(peer)
        if self.helper < 0 and not link.uplink and self.wards:
            self._rely_on_sink()

    def _doors_to_try(self) -> "list[tuple[int, int]]":
        """Fallbacks by the throw of a die, so that nodes stuck together part ways.

        The plan lists those under other aggregators first, and they get the better odds.
        """
        doors = []
        odds = 7
        for peer, color, _ in self.plan.fallbacks:
            if self._is_worth_asking(peer):
                if self._throw() < odds:
                    doors.append((color, peer))
                odds = max(odds - 1, 3)
        peer, color = self._survey.upstream
        is_new = peer >= 0 and color >= 0 and (color, peer) not in doors
        if is_new and self._is_worth_asking(peer) and self._throw() < (3 if doors else 6):
            doors.append((color, peer))
        return doors

    def _throw(self) -> int:
        """From 0 to 7."""
        self._dice = self._dice * 75 % 65537
        return self._dice >> 5 & 7

    def _is_worth_asking(self, peer: int) -> bool:
        link = self._link
        return not link.seems_dead(peer) and self._shunned.get(peer, -1) < link.clock.cycle

    def _rely_on(self, peer: int) -> None:
        self.helper, self._used_cycle = peer, self._link.clock.cycle

    def _rely_on_sink(self) -> None:
        """A sink listens through all the rounds, so there is no need to knock."""
        for peer, _, _ in self.plan.fallbacks:
            if peer in self._survey.places and self._is_worth_asking(peer):
                self._rely_on(peer)
                return

    def run(self, is_stuck: bool, past_color: int = -1) -> "Steps[None]":
        """The doors after `past_color`, then the rounds, for a node that needs or gives help."""
        link = self._link
        if self.helper < 0 and not link.uplink and (is_stuck or self.wards):
            self._rely_on_sink()
        yield from self._knock(is_stuck, past_color)
        yield from self._rounds()

    def _rounds(self) -> "Steps[None]":
        link, constants, plan = self._link, self._link.constants, self.plan
        cycle = link.clock.cycle
        turns = [(ward[0], peer) for peer, ward in self.wards.items()]
        if self.helper >= 0:
            turns.append((plan.color, link.node))
        turns.sort()
        is_failing = False
        for round_start in range(0, constants.rescue_rounds * plan.colors, plan.colors):
            for color, peer in turns:
                start_ms = rescue_at_ms(constants, plan.colors, round_start + color)
                frames, exchange_ms = constants.rescue_frames, constants.exchange_ms
                if peer != link.node:
                    if (
                        yield from link.receive(
                            start_ms, frames, exchange_ms, peer, 0, _LISTEN_TRIES
                        )
                    ):
                        self.wards[peer][1] = cycle
                elif not is_failing and (link.outbox.size_bytes or self.helper in link.unanswered):
                    reply = yield from link.send(start_ms, frames, exchange_ms, self.helper, False)
                    if reply:
                        self._used_cycle = cycle
                        is_failing = reply[3] >= link.rank  # a new survey has turned things round
        for peer in [peer for peer, ward in self.wards.items() if cycle - ward[1] >= _WARD_CYCLES]:
            del self.wards[peer]
        if self.helper >= 0 and (is_failing or cycle - self._used_cycle >= _IDLE_CYCLES):
            self._part_with_helper()

    def _part_with_helper(self) -> None:
        link, helper = self._link, self.helper
        self.helper = -1
        if helper in link.silent_since:
            cycle = link.clock.cycle
            self._shunned = {peer: end for peer, end in self._shunned.items() if end > cycle}
            self._shunned[helper] = cycle + 2 * link.constants.survey_every
        if all(wake[2] != helper or not wake[3] for wake in self.plan.wakes):
            link.reclaim(helper, True)
            link.silent_since.pop(helper, None)
