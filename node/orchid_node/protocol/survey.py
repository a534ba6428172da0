"""The survey: a beacon that spreads from the root with the time and the places of the sinks.

Every node repeats the first beacon it hears in the next slot of its own colour. That needs no
routes, so it gets round dead nodes, and the order in which it arrives points the way back.
"""

import struct

from .frames import (
    BEACON,
    BEACON_BYTES,
    BEACON_FORMAT,
    EVERYBODY,
    HEADER_BYTES,
    HEADER_FORMAT,
    SEEK,
    SHAKY,
    TAG_BYTES,
    TYPE_MASK,
    seal,
    unseal,
)
from .layout import muster_leads_ms, survey_ms
from .link import NO_RANK
from .steps import DEAF, NOW, TICK_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .frames import Header
    from .link import Link
    from .steps import Steps

NOWHERE = 0xFFFF  # the place of a sink that is gone
_EAGER_CYCLES = 4  # surveys come every cycle after a new root, and are sought after a miss
_THOROUGH_EVERY = 16  # surveys; then nodes listen longer, for an earlier beacon or a rival root


class Survey:
    def __init__(self, link: "Link", color: int, colors: int, floor_cycle: int) -> None:
        self._link = link
        self._clock = link.clock
        self._constants = link.constants
        self._color, self._colors = color, colors
        self._sinks_format = "<" + "H" * len(link.constants.sinks)
        self._beacon_bytes = HEADER_BYTES + BEACON_BYTES + 2 * len(link.constants.sinks) + TAG_BYTES

        # What beacons say.
        self.epoch = -1  # the cycle in which the root took over
        self.root = 0  # the root's number among the sinks
        self.places = list(link.constants.sinks)
        self.every_cycle = False
        self.is_seeking = False

        self.is_root = False
        self.wants_every_cycle = False  # the root's wish, which holds once a beacon has said it
        self.upstream = (-1, -1)  # the colour of the node that was heard first, and that node
        self.missed = 0  # cycles since a survey failed to come
        self.jumped_cycles = 0  # by how much a beacon has just changed the date
        self._latest = (floor_cycle, -(1 << 30))  # the cycle and start of the last survey heard
        self._first_slot = 0  # the earliest in which one has arrived
        self._doubted_us: "int | None" = None  # the lateness of a beacon that was a surprise
        self._awaits_witness = False

    def is_due(self, cycle: int) -> bool:
        return (
            cycle % self._constants.survey_every == 0
            or self.every_cycle
            or (self.is_root and self.wants_every_cycle)
            or cycle < self.epoch + _EAGER_CYCLES
        )

    def is_sought(self) -> bool:
        return self.is_due(self._clock.cycle) or 0 < self.missed <= _EAGER_CYCLES

    def forget_floor(self) -> None:
        self._latest = (0, self._latest[1])

    def take_over(self, number: int, epoch: int) -> None:
        self.is_root, self.root, self.epoch, self.missed = True, number, epoch, 0
        self.is_seeking = False
        node = self._link.node
        self.places = [NOWHERE if place == node else place for place in self.places]
        self.places[number] = node
        self._clock.is_steady = True
        self._link.rank = 0

    def attend(self, lead_ms: int) -> "Steps[None]":
        """Take part in the survey that starts `lead_ms` before this cycle, and in any after it."""
        while lead_ms:
            if self.is_root:
                slot: "int | None" = 0
                self.every_cycle = self.wants_every_cycle
            else:
                slot = yield from self._await_beacon(lead_ms)
            if slot is not None:
                lead_ms = yield from self.pass_on(slot, lead_ms)
            lead_ms = self.next_lead_ms(lead_ms)

    def next_lead_ms(self, lead_ms: int) -> int:
        if lead_ms > survey_ms(self._constants):
            return max(lead for lead in muster_leads_ms(self._constants) if lead < lead_ms)
        return 0

    def _await_beacon(self, lead_ms: int) -> "Steps[int | None]":
        clock, constants = self._clock, self._constants
        guard_ms = clock.guard_ms(-lead_ms) * (4 if 0 < self.missed <= _EAGER_CYCLES else 1)
        if 0 < self.missed <= constants.survey_every + 1 and self.is_due(clock.cycle):
            guard_ms = clock.worst_us(-lead_ms) // 1000  # once, in case the rate has leapt
        guard_ms = min(guard_ms, constants.period_ms // 3)
        opens_ms = -lead_ms - guard_ms
        # Now and then from the very start, or a survey that once came late would do so for ever.
        if lead_ms == survey_ms(constants) and not self._is_thorough():
            opens_ms += self._first_slot * constants.beacon_ms
        closes_ms = survey_ms(constants) - lead_ms + guard_ms - constants.margin_ms
        slot = yield from self.listen(clock.tick(opens_ms), clock.tick(closes_ms))
        if slot is None:
            self.missed = self.missed or 1
            self._first_slot = 0
            self._link.rank = NO_RANK
        return slot

    def listen(self, from_ms: int, until_ms: int) -> "Steps[int | None]":
        """Until a good beacon comes. Returns the slot in which to pass it on."""
        doubted = None
        heard = yield from_ms, None, until_ms
        while heard:
            header = unseal(self._link.key, heard[0])
            if header is None:
                self._link.forged += 1
            else:
                self._awaits_witness = False
                slot = self.consider(heard, header, False)
                if slot is not None:
                    return slot
                if self._awaits_witness and not doubted:
                    # Every other neighbour has its turn within one round of colours.
                    doubted = heard, header
                    until_ms = (heard[1] + self._colors * self._constants.beacon_ms) & TICK_MASK
            heard = yield NOW, None, until_ms
        if doubted and self.consider(doubted[0], doubted[1], True) is not None:
            return self._own_slot_after(doubted[1][5] + self._colors + 1)
        return None

    def pass_on(self, slot: int, lead_ms: int) -> "Steps[int]":
        """Send the beacon. Returns the lead of its survey, which may not be the one expected."""
        clock, constants = self._clock, self._constants
        while True:
            if not self.is_root:
                lead_ms = -self._latest[1]
            for _ in range(constants.beacon_repeats):
                if slot < constants.survey_slots:
                    offset_ms = slot * constants.beacon_ms - lead_ms
                    yield clock.tick(offset_ms), self._beacon(slot, offset_ms), DEAF
                slot = self._own_slot_after(slot)
            if len(self.places) == 1 or not self._is_thorough():
                return lead_ms
            rival_slot = yield from self.listen(NOW, clock.tick(survey_ms(constants) - lead_ms))
            if rival_slot is None:
                return lead_ms
            slot = rival_slot

    def _is_thorough(self) -> bool:
        return (self._clock.cycle // self._constants.survey_every + 1) % _THOROUGH_EVERY == 0

    def _own_slot_after(self, slot: int) -> int:
        return slot + (self._color - slot - 1) % self._colors + 1

    def _beacon(self, slot: int, offset_ms: int) -> bytes:
        link, clock = self._link, self._clock
        kind = BEACON | (SHAKY if self.every_cycle else 0) | (SEEK if self.is_seeking else 0)
        if self.is_root:
            self._latest = (clock.cycle, offset_ms - slot * self._constants.beacon_ms)
        return seal(
            link.key,
            struct.pack(HEADER_FORMAT, kind, link.node, EVERYBODY, clock.cycle, offset_ms, slot)
            + struct.pack(BEACON_FORMAT, clock.rounding_us(offset_ms), self.epoch, self.root)
            + struct.pack(self._sinks_format, *self.places),
        )

    def consider(
        self, heard: "tuple[bytes, int]", header: "Header", is_alone: bool
    ) -> "int | None":
        """Follow a genuine frame if it is a fresh beacon. Returns the slot to pass it on in.

        `is_alone` says that no other beacon will come to bear it out.
        """
        frame, stamp_ms = heard
        kind, source, _, cycle, offset_ms, slot = header
        if kind & TYPE_MASK != BEACON or len(frame) != self._beacon_bytes:
            return None
        link = self._link
        rounding_us, epoch, root = struct.unpack_from(BEACON_FORMAT, frame, HEADER_BYTES)
        survey = (cycle, offset_ms - slot * self._constants.beacon_ms)
        is_new_root = (epoch, -root) > (self.epoch, -self.root)
        if survey < self._latest or (survey == self._latest and not is_new_root):
            link.untimely += survey < self._latest
            return None
        # An older root counts only once this node's own has gone quiet, or has sent it to seek.
        is_older_root = (epoch, root) != (self.epoch, self.root) and not is_new_root
        if is_older_root and not self.missed and not self.is_seeking:
            return None
        if not self._follow_time(stamp_ms, cycle, offset_ms, rounding_us, is_new_root, is_alone):
            return None
        if is_new_root or self.missed or slot < self._first_slot:
            self._first_slot = slot
        self._latest, self.epoch, self.root = survey, epoch, root
        self.places = list(
            struct.unpack_from(self._sinks_format, frame, HEADER_BYTES + BEACON_BYTES)
        )
        self.every_cycle, self.is_seeking = kind & SHAKY != 0, kind & SEEK != 0
        self.is_root, self.missed = False, 0
        self.upstream = (slot % self._colors if slot else -1, source)
        link.age, link.rank = 0, self._own_slot_after(slot)
        return link.rank

    def _follow_time(
        self,
        stamp_ms: int,
        cycle: int,
        offset_ms: int,
        rounding_us: int,
        is_new_root: bool,
        is_alone: bool,
    ) -> bool:
        clock = self._clock
        if not clock.is_set:
            clock.set(stamp_ms, cycle, offset_ms)
            clock.shift(-rounding_us)
            return True
        late_us = clock.lateness_us(stamp_ms, cycle, offset_ms) - rounding_us
        here_ms = offset_ms + (cycle - clock.cycle) * self._constants.period_ms
        is_possible = abs(late_us) <= clock.worst_us(here_ms)
        margin_us = 1000 * self._constants.margin_ms
        is_in_guard = abs(late_us) <= 1000 * clock.guard_ms(here_ms) + margin_us
        if abs(late_us) > 2 * margin_us and not (is_in_guard and (is_alone or not clock.is_steady)):
            if late_us > 0 and not is_possible and not is_new_root:
                self._link.untimely += 1
                return False  # time never goes back under one root: this is a replay
            # One wild timestamp must do no harm, so a surprise needs a second witness.
            doubted_us, self._doubted_us = self._doubted_us, late_us
            # It may come in a later survey, when a wrong rate has added to the error.
            allowed_us = 2 * margin_us + abs(late_us) * (67 if is_possible else 1) // 100
            if doubted_us is None or abs(late_us - doubted_us) > allowed_us:
                self._awaits_witness = is_in_guard
                return False
        self._doubted_us = None
        if is_possible:
            clock.advance(cycle - clock.cycle)
            if clock.since_fix_ms(offset_ms) > survey_ms(self._constants):
                clock.fix(late_us, offset_ms)
            else:
                clock.shift(late_us)
        else:
            self.jumped_cycles = cycle - clock.cycle
            clock.set(stamp_ms, cycle, offset_ms)
        return True

    def overhear(self, stamp_ms: int, header: "Header") -> None:
        """Take the time from any genuine frame, while there is no better source.

        Of two timelines the later one is real: a replay can only come from the past.
        """
        clock = self._clock
        _, _, _, cycle, offset_ms, _ = header
        if cycle < self._latest[0]:
            self._link.untimely += 1
            return
        late_us = clock.lateness_us(stamp_ms, cycle, offset_ms)
        here_ms = offset_ms + (cycle - clock.cycle) * self._constants.period_ms
        if not clock.is_set or late_us < -clock.worst_us(here_ms):
            clock.set(stamp_ms, cycle, offset_ms)
        elif late_us > clock.worst_us(here_ms):
            self._link.untimely += 1
        elif 2 * clock.since_fix_ms(here_ms) >= self._constants.period_ms:
            clock.advance(cycle - clock.cycle)
            clock.fix(late_us, offset_ms)
