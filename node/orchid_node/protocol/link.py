"""One slot between two nodes: data frames, each acknowledged at once."""

from struct import pack, unpack_from

from ..records import SUMMARY, split
from .frames import (
    ACK,
    ACK_BYTES,
    ACK_FORMAT,
    CARRIED,
    CLEAN,
    DATA,
    HAS_ALARM,
    HEADER_BYTES,
    HEADER_FORMAT,
    MORE,
    REFUSED,
    SHAKY,
    TAG_BYTES,
    TYPE_MASK,
    seal,
    unseal,
)
from .steps import DEAF, NOW, TICK_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..constants import Constants
    from ..uplink import Uplink
    from .clock import Clock
    from .frames import Header
    from .outbox import Outbox
    from .steps import Steps

    Answer = tuple[int, int, int, int]  # an acknowledgement's kind, lateness, age and rank

NO_RANK = 0xFFFF
_ACK_FRAME = HEADER_FORMAT + ACK_FORMAT[1:]
_LISTEN_TRIES = 6  # silent attempts in a row before a receiver gives the slot up
_SEND_TRIES = 8
_PROBE_TRIES = 3  # towards a peer that seems dead
_LINGER_TRIES = 2  # after the last frame, in case its acknowledgement was lost
_LOSSY_CYCLES = 64


class Link:
    def __init__(
        self,
        constants: "Constants",
        key: bytes,
        node: int,
        clock: "Clock",
        outbox: "Outbox",
        boots: int,
    ) -> None:
        self.constants = constants
        self.key = key
        self.node = node
        self.clock = clock
        self.outbox = outbox
        self.uplink: "Uplink | None" = None  # on a sink

        # What this node's acknowledgements say.
        self.age = 0  # cycles since word from the root
        self.rank = NO_RANK  # when the last survey got here
        self.clean = True
        self.room_bytes = 0  # how much it may hold for others

        self.shaky = False  # a clock here or behind asks for more surveys
        self.confirmed = False  # a neighbour has answered on this timeline
        self.first_cycle = -1  # after a reboot, the first that this node remembers
        self.heard_cycle = -1  # when data last came
        self.judged_cycle = -1  # the last whose data slots are over
        self.ahead = 0  # frames from a later time than ours
        self.retries = 0
        self.forged = 0  # frames without the key, or malformed
        self.untimely = 0  # frames with the key that came at the wrong time, such as replays
        self.silent_since: "dict[int, int]" = {}  # by peer, the first cycle without an answer
        self.unanswered: "dict[int, tuple[int, bytes, int, int]]" = {}  # seq, payload, kind, cycle
        self._last_taken: "dict[int, int]" = {}
        self._sequence = boots * 4099 & 0xFFFF  # far from where the last boot left off
        self._lossy_until = -1

    def seems_dead(self, peer: int) -> bool:
        """It gave no answer in two cycles' slots."""
        return self.silent_since.get(peer, self.judged_cycle) < self.judged_cycle

    def send(
        self, start_ms: int, attempts: int, exchange_ms: int, peer: int, withhold: bool
    ) -> "Steps[Answer | None]":
        """Use a slot towards `peer`, and return its last answer.

        A frame keeps its number until this peer answers it, in this cycle or a later one, so
        that the peer knows it again. With `withhold`, no new data goes.
        """
        outbox, cycle = self.outbox, self.clock.cycle
        waiting = self.unanswered.pop(peer, None)
        probing = peer in self.silent_since and self.seems_dead(peer)
        tries = _PROBE_TRIES if probing else _SEND_TRIES
        answer = None
        for attempt in range(attempts):
            if waiting is None:
                self._sequence = (self._sequence + 1) & 0xFFFF
                if withhold or probing:
                    waiting = (self._sequence, b"", DATA, cycle)
                else:
                    kind = DATA | HAS_ALARM if outbox.alarms else DATA
                    waiting = (self._sequence, outbox.take(), kind, cycle)
            sequence, payload, kind, first_cycle = waiting
            more = outbox.size_bytes and not withhold
            if more:
                kind |= MORE
            if first_cycle != cycle:
                kind |= CARRIED
            if self.shaky:
                kind |= SHAKY
            reply = yield from self.ask(
                kind, peer, start_ms + attempt * exchange_ms, sequence, payload
            )
            if reply is None:
                self.retries += 1
                tries -= 1
                if tries:
                    continue
                break
            answer, waiting, probing, tries = reply, None, False, _SEND_TRIES
            if reply[0] & REFUSED:
                outbox.add_mixed(payload)
                break
            if not more:
                break
        if waiting and waiting[1]:
            self.unanswered[peer] = waiting
        if answer is None:
            self.silent_since.setdefault(peer, cycle)
        elif self.silent_since:
            self.silent_since.pop(peer, None)
        return answer

    def ask(
        self, kind: int, peer: int, offset_ms: int, sequence: int, body: bytes
    ) -> "Steps[Answer | None]":
        """Send one frame and wait for the acknowledgement of just that frame."""
        clock, key, node = self.clock, self.key, self.node
        tick_ms = clock.tick(offset_ms)
        until_ms = (tick_ms + self.constants.reply_ms) & TICK_MASK
        header = pack(HEADER_FORMAT, kind, node, peer, clock.cycle, offset_ms, sequence)
        heard = yield tick_ms, seal(key, header + body), until_ms
        while heard:
            frame = heard[0]
            reply = unseal(key, frame)
            if reply is None:
                self.forged += 1
            elif reply[2] == node:
                if (
                    frame[5:HEADER_BYTES] == header[5:]
                    and reply[1] == peer
                    and reply[0] & TYPE_MASK == ACK
                    and len(frame) == HEADER_BYTES + ACK_BYTES + TAG_BYTES
                ):
                    late_us, age, rank = unpack_from(ACK_FORMAT, frame, HEADER_BYTES)
                    self.confirmed = True
                    if age <= self.age:
                        self.age = age
                        # Small differences are only the grain of the ticks.
                        if abs(late_us) > 500 * self.constants.margin_ms:
                            clock.shift(clock.rounding_us(offset_ms) - late_us)
                    return reply[0], late_us, age, rank
                self.untimely += 1
            heard = yield NOW, None, until_ms
        return None

    def reclaim(self, peer: int, for_good: bool) -> None:
        """Free the frame that `peer` never answered, to go another way.

        The gateway knows a reading that comes twice, but not a summary that was merged on the
        way. So a summary waits for this peer, or `for_good` is dropped and counted.
        """
        waiting = self.unanswered.pop(peer, None)
        if waiting:
            self.outbox.add_mixed(waiting[1], False)
            summaries = [record for code, record in split(waiting[1]) if code & SUMMARY]
            if for_good:
                self.outbox.dropped += len(summaries)
            elif summaries:
                self.unanswered[peer] = (waiting[0], b"".join(summaries), DATA, waiting[3])

    def receive(
        self,
        start_ms: int,
        attempts: int,
        exchange_ms: int,
        peer: int,
        ack_at_ms: int,
        tries: int = _LISTEN_TRIES,
    ) -> "Steps[bool]":
        """Listen in a slot of `peer`. True if it was heard."""
        clock, margin_ms = self.clock, self.constants.margin_ms
        offset_ms, end_ms = start_ms, start_ms + attempts * exchange_ms
        was_heard = False
        while tries and offset_ms < end_ms:
            tick_ms = clock.tick(offset_ms)
            until_ms = (tick_ms + margin_ms) & TICK_MASK
            heard = yield (tick_ms - margin_ms) & TICK_MASK, None, until_ms
            while heard:
                found = self.addressed(heard)
                if found and found[0][0] & TYPE_MASK == DATA and found[0][1] == peer:
                    header = found[0]
                    at_ms = (heard[1] + ack_at_ms) & TICK_MASK if ack_at_ms else NOW
                    yield at_ms, self.take_in(heard[0], header, found[1]), DEAF
                    if header[4] != start_ms and not was_heard:
                        self._lossy_until = clock.cycle + _LOSSY_CYCLES
                    if header[0] & MORE:
                        tries = _LISTEN_TRIES
                    elif clock.cycle < self._lossy_until:
                        tries = _LINGER_TRIES
                    else:
                        return True
                    offset_ms, was_heard = header[4], True
                    break
                heard = yield NOW, None, until_ms
            else:
                tries -= 1
            offset_ms += exchange_ms
        return was_heard

    def addressed(self, heard: "tuple[bytes, int]") -> "tuple[Header, int] | None":
        """The header and lateness of a genuine frame for this node that came on time."""
        header = unseal(self.key, heard[0])
        if header is None:
            self.forged += 1
            return None
        late_us = self.clock.lateness_us(heard[1], header[3], header[4])
        if abs(late_us) > 1000 * self.constants.margin_ms + 2000:
            if header[0] & TYPE_MASK != ACK:  # which bears the time of the frame before it
                self.untimely += 1
            if late_us < -1_000_000:
                self.ahead += 1
            return None
        return (header, late_us) if header[2] == self.node else None

    def take_in(self, frame: bytes, header: "Header", late_us: int) -> bytes:
        """Keep a data frame's records, once, if there is room. Returns the acknowledgement."""
        kind, peer, _, cycle, _, sequence = header
        payload = frame[HEADER_BYTES:-TAG_BYTES]
        outbox = self.outbox
        self.heard_cycle = cycle
        if kind & SHAKY:
            self.shaky = True
        taken = True
        if self._last_taken.get(peer) == sequence:
            self._lossy_until = cycle + _LOSSY_CYCLES
        elif not payload:
            pass
        elif self.uplink:
            taken = self.uplink.offer(cycle, payload)
        elif outbox.holds(outbox.capacity_bytes if kind & HAS_ALARM else self.room_bytes):
            taken = False
        elif self.constants.summary or kind & HAS_ALARM:
            self._take_mixed(payload, kind & CARRIED != 0 and peer not in self._last_taken)
        else:
            outbox.add_raw(payload)
        if taken:
            self._last_taken[peer] = sequence
        return self.answer(header, taken, late_us, 0 if self.uplink else self.rank)

    def _take_mixed(self, payload: bytes, may_be_known: bool) -> None:
        for code, record in split(payload):
            # A summary from before this node's reboot may have been passed on already.
            if may_be_known and code & SUMMARY and self._is_from_before(record):
                self.outbox.dropped += 1
            else:
                self.outbox.add_mixed(record)

    def _is_from_before(self, record: bytes) -> bool:
        cycles_ago = (self.clock.cycle - unpack_from("<H", record, 3)[0]) & 0xFFFF
        return bool(self.clock.cycle - cycles_ago < self.first_cycle)

    def answer(self, header: "Header", taken: bool, late_us: int, rank: int) -> bytes:
        kind = (ACK | CLEAN if self.clean else ACK) | (0 if taken else REFUSED)
        _, peer, _, cycle, offset_ms, sequence = header
        age = self.age if self.age < 0xFF else 0xFF
        return seal(
            self.key,
            pack(_ACK_FRAME, kind, self.node, peer, cycle, offset_ms, sequence, late_us, age, rank),
        )
