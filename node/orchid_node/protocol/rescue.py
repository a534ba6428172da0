"""Failover. Data that its planned slots did not carry goes on in the rescue rounds.

Each node listens for a moment at its door, once a cycle. One that is stuck knocks at the doors
of its fallbacks, and whoever takes it on then listens in the knocker's rescue slots.

Detours cannot form a loop. Fallbacks are nearer to the root. Where a hole leaves none, a node
turns to neighbours that heard the last survey before it did, and so must all its helpers.
"""

import struct

from .frames import (
    DATA,
    HEADER_BYTES,
    KNOCK,
    KNOCK_BYTES,
    KNOCK_FORMAT,
    RANKED,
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
_LEAF_KNOCKS = 1
_RELAY_KNOCKS = 2
_FAILURES_BEFORE_RANKING = 5
_LISTEN_TRIES = 3  # few, because most rescue slots stay empty


class Rescue:
    def __init__(self, link: "Link", survey: "Survey", plan: "NodePlan") -> None:
        self._link = link
        self._survey = survey
        self.plan = plan
        self.helper = -1
        self.wards: "dict[int, list[int]]" = {}  # by node: colour, when last heard, if ranked
        self.news = NO_NEWS  # on its way to the root: a sink's number, and where it stands
        self._used_cycle = 0
        self._failures = 0  # cycles of knocking in vain
        self._is_helper_ranked = False
        self._is_news_ranked = False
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
        is_ranked = header[0] & RANKED != 0
        has_room = header[1] in self.wards or len(self.wards) < _MOST_WARDS
        welcome = has_room and (link.rank < rank or not is_ranked)
        if welcome:
            if not link.uplink:
                self.wards[header[1]] = [color, header[3], is_ranked]
            if number < len(self._survey.places) and self._survey.places[number] != place:
                self.news, self._is_news_ranked = (number, place), is_ranked
        return link.answer(header, welcome, late_us, link.rank)

    def _knock(self, is_stuck: bool, past_color: int) -> "Steps[None]":
        """Go through the doors in their order, this node's own among them."""
        link, plan = self._link, self.plan
        doors = self._doors_to_try(past_color)
        if past_color < 0:
            doors.append((plan.color, link.node))
        doors.sort()
        has_failed = False
        for color, peer in doors:
            if peer == link.node:
                yield from self.answer_door()
                continue
            wants_helper = self.helper < 0 and not link.uplink and (is_stuck or bool(self.wards))
            if wants_helper or self.news != NO_NEWS:
                is_ranked = self._is_ranked()
                body = struct.pack(KNOCK_FORMAT, link.rank, plan.color, *self.news)
                kind = KNOCK | RANKED if is_ranked else KNOCK
                reply = yield from link.ask(kind, peer, door_at_ms(link.constants, color), 0, body)
                has_failed = not reply or reply[0] & REFUSED != 0
                if not has_failed:
                    self.news, self._is_news_ranked, self._failures = NO_NEWS, False, 0
                    if wants_helper:
                        self._rely_on(peer, is_ranked)
        self._failures += has_failed
        if self.helper < 0 and not link.uplink and self.wards:
            self._rely_on_sink()

    def _is_ranked(self) -> bool:
        """Whether to go by the survey's order, because distance leads nowhere from here."""
        return (
            self._failures >= _FAILURES_BEFORE_RANKING
            or self._is_news_ranked
            or self._link.uplink is not None
            or any(ward[2] for ward in self.wards.values())
            or not any(self._is_worth_asking(fallback[0]) for fallback in self.plan.fallbacks)
        )

    def _doors_to_try(self, past_color: int) -> "list[tuple[int, int]]":
        """A few, by the throw of a die: two knocks at one door spoil each other.

        The plan lists fallbacks under other aggregators first, and they get the better odds.
        So do those whose slot comes later, since they can pass data on in the same round.
        """
        choices = [(color, peer) for peer, color, _ in self.plan.fallbacks]
        choices += choices[: len(choices) // 2]
        choices += [door for door in choices if door[0] > self.plan.color] * 2
        if self._is_ranked():
            choices += [self._survey.upstream] * (1 + len(choices) // 2)
        choices = [door for door in choices if door[0] > past_color]
        choices = [door for door in choices if self._is_worth_asking(door[1])]
        is_leaf = not self.wards and all(wake[3] for wake in self.plan.wakes)
        doors: "list[tuple[int, int]]" = []
        while choices and len(doors) < (_LEAF_KNOCKS if is_leaf else _RELAY_KNOCKS):
            doors.append(choices[self._throw(len(choices))])
            choices = [door for door in choices if door != doors[-1]]
        # Two nodes with the same few choices would otherwise clash for ever.
        return [door for door in doors if choices or not self._failures or self._throw(3)]

    def _throw(self, sides: int) -> int:
        self._dice = self._dice * 75 % 65537
        return self._dice % sides

    def _is_worth_asking(self, peer: int) -> bool:
        link = self._link
        return not link.seems_dead(peer) and self._shunned.get(peer, -1) < link.clock.cycle

    def _rely_on(self, peer: int, is_ranked: bool) -> None:
        self.helper, self._used_cycle = peer, self._link.clock.cycle
        self._is_helper_ranked = is_ranked

    def _rely_on_sink(self) -> None:
        """A sink listens through all the rounds, so there is no need to knock."""
        for peer, _, _ in self.plan.fallbacks:
            if peer in self._survey.places and self._is_worth_asking(peer):
                self._rely_on(peer, True)
                return

    def run(self, is_stuck: bool, past_color: int = -1) -> "Steps[None]":
        """The doors after `past_color`, then the rounds, for a node that needs or gives help."""
        link = self._link
        if self.news != NO_NEWS and self._survey.places[self.news[0]] == self.news[1]:
            self.news = NO_NEWS  # the root knows
        if self.helper >= 0 and not self._is_helper_ranked and self._is_ranked():
            self._part_with_helper()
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
                    steps = link.receive(start_ms, frames, exchange_ms, peer, 0, _LISTEN_TRIES)
                    if (yield from steps):
                        self.wards[peer][1] = cycle
                elif not is_failing and (link.outbox.size_bytes or self.helper in link.unanswered):
                    reply = yield from link.send(start_ms, frames, exchange_ms, self.helper, False)
                    if reply:
                        self._used_cycle = cycle
                        # A new survey may have turned the order round.
                        is_failing = self._is_helper_ranked and reply[3] >= link.rank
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
