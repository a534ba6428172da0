"""The sink's end of the line protocol: it keeps every payload until a host has committed it."""

import struct

from orchid_node import lines
from orchid_node.lines import ENTRY_HEADER_BYTES
from orchid_node.protocol.steps import TICK_MASK, ticks_diff

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

POLL_BYTES = 512  # a poll starts no further line once it has written this much

_MAX_HOST_LINE_BYTES = 64
_MAX_RUNS = 8


class _Ring:
    """A queue of bytes in one allocation, so that a backlog cannot fragment the heap."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.used = 0
        self._start = 0
        self._view = memoryview(bytearray(capacity))

    def append(self, data: bytes) -> None:
        at = (self._start + self.used) % self.capacity
        room = self.capacity - at
        if len(data) <= room:
            self._view[at : at + len(data)] = data
        else:
            self._view[at:] = data[:room]
            self._view[: len(data) - room] = data[room:]
        self.used += len(data)

    def entry(self, offset: int) -> bytes:
        """The entry at this offset, whose first byte is the length of its payload."""
        at = (self._start + offset) % self.capacity
        end = at + ENTRY_HEADER_BYTES + self._view[at]
        if end <= self.capacity:
            return bytes(self._view[at:end])
        return bytes(self._view[at:]) + bytes(self._view[: end - self.capacity])

    def drop(self, count: int) -> None:
        self._start = (self._start + count) % self.capacity
        self.used -= count


class Uplink:
    """`write` never blocks and returns how many bytes it took. Ticks wrap at 2**30.

    A payload takes its length and ENTRY_HEADER_BYTES out of `capacity_bytes`.
    """

    def __init__(
        self,
        key: bytes,
        node: int,
        boot: int,
        write: "Callable[[bytes], int]",
        capacity_bytes: int,
    ) -> None:
        self._key = key
        self._node = node
        self._boot = boot
        self._write = write
        self._kept = _Ring(capacity_bytes)
        self._heard = b""
        self._unwritten = b""
        self._blocked = False

        # What the host knows of the other sinks.
        self.newest_cycle = 0
        self.has_rival = False

        # Stretches of consecutive cycles, as [first, last, uptime at the start of the last].
        self._runs: "list[list[int]]" = []
        self._tick_ms = 0
        self._uptime_ms = 0

        # The conversation with a host.
        self._quiet = True
        self._nonce = b""
        self._line_key = b""
        self._welcome = b""
        self._patience_ms = 0
        self._welcome_due = False
        self._time_due = False
        self._confirmed_offset = 0
        self._sent_bytes = 0
        self._waiting_since_ms: "int | None" = None

    def offer(self, cycle: int, payload: bytes) -> bool:
        """Keep a payload received in this cycle. False if there is no room for it."""
        if len(payload) > lines.MAX_PAYLOAD_BYTES:
            raise ValueError("payload too long")
        if self._kept.used + ENTRY_HEADER_BYTES + len(payload) > self._kept.capacity:
            return False
        self._kept.append(struct.pack("<BI", len(payload), cycle) + payload)
        return True

    def begin_cycle(self, cycle: int, start_tick_ms: int) -> None:
        self._advance(start_tick_ms)
        runs = self._runs
        first = runs.pop()[0] if runs and 0 <= cycle - runs[-1][1] <= 1 else cycle
        runs.append([first, cycle, self._uptime_ms])
        if len(runs) > _MAX_RUNS:
            runs.pop(0)
        self._time_due = True

    @property
    def kept_bytes(self) -> int:
        """How much of the capacity awaits a host's confirmation."""
        return self._kept.used

    @property
    def busy(self) -> bool:
        """Whether a further poll would write more at once."""
        return not self._blocked and self._has_output()

    def poll(self, now_tick_ms: int, received: bytes) -> None:
        """Take the bytes that the host has sent, and write a bounded amount in return."""
        self._advance(now_tick_ms)
        if received:
            self._hear(received)
        since_ms = self._waiting_since_ms
        if since_ms is not None and self._uptime_ms - since_ms > self._patience_ms:
            self._quiet = True
        self._blocked = False
        written = 0
        while written < POLL_BYTES and not self._blocked and self._has_output():
            written += self._write_line()

    def _advance(self, tick_ms: int) -> None:
        self._uptime_ms += ticks_diff(tick_ms, self._tick_ms)
        self._tick_ms = tick_ms & TICK_MASK

    def _has_output(self) -> bool:
        if self._quiet:
            return False
        if self._unwritten or self._welcome_due:
            return True
        # A host cannot date readings until it has been told of a cycle.
        return bool(self._runs) and (self._time_due or self._sent_bytes < self._kept.used)

    def _write_line(self) -> int:
        is_time = False
        if self._unwritten:
            line = self._unwritten
        elif self._welcome_due:
            self._welcome_due = False
            line = self._welcome
        elif self._time_due:
            is_time = True
            line = self._time_line()
        else:
            line = self._data_line()
        if self._waiting_since_ms is None:
            self._waiting_since_ms = self._uptime_ms
        taken = self._write(line)
        self._blocked = taken < len(line)
        if is_time:
            if not taken:
                return 0  # it would go stale while it waits
            self._time_due = False
        self._unwritten = line[taken:]
        return taken

    def _time_line(self) -> bytes:
        body = struct.pack(lines.TIME_FORMAT, self._tick_ms)
        for first, last, began_ms in self._runs:
            body += struct.pack(lines.RUN_FORMAT, first, last, self._uptime_ms - began_ms)
        return lines.encode(lines.TIME, body, self._line_key)

    def _data_line(self) -> bytes:
        entry = self._kept.entry(self._sent_bytes)
        offset = (self._confirmed_offset + self._sent_bytes) & TICK_MASK
        self._sent_bytes += len(entry)
        return lines.encode(lines.DATA, struct.pack("<I", offset) + entry, self._line_key)

    def _hear(self, received: bytes) -> None:
        heard = (self._heard + received).split(b"\n")
        self._heard = heard.pop()[-_MAX_HOST_LINE_BYTES:]
        for text in heard:
            line = text[max(0, text.rfind(lines.PREFIX)) :]
            kind = line[3:4]
            if kind == lines.HELLO:
                body = lines.decode(line, lines.NO_KEY)
                if body and len(body) == struct.calcsize(lines.HELLO_FORMAT):
                    self._greet(*struct.unpack(lines.HELLO_FORMAT, body))
            elif kind == lines.CONFIRM and self._line_key:
                body = lines.decode(line, self._line_key)
                if body and len(body) == struct.calcsize(lines.CONFIRM_FORMAT):
                    self._confirm(struct.unpack(lines.CONFIRM_FORMAT, body)[0])
            elif kind == lines.NEWS and self._line_key:
                body = lines.decode(line, self._line_key)
                if body and len(body) == struct.calcsize(lines.NEWS_FORMAT):
                    cycle, has_rival = struct.unpack(lines.NEWS_FORMAT, body)
                    if cycle > self.newest_cycle:  # so that a replay starts no search
                        self.newest_cycle, self.has_rival = cycle, has_rival != 0

    def _greet(self, nonce: bytes, patience_ms: int) -> None:
        self._welcome_due = True
        if nonce == self._nonce and not self._quiet:
            return
        # Start again from the oldest payload.
        self._quiet = False
        body, self._line_key = lines.welcome(
            self._key, nonce, self._node, self._boot, self._tick_ms
        )
        self._welcome = lines.encode(lines.WELCOME, body, lines.NO_KEY)
        self._nonce = nonce
        self._patience_ms = patience_ms
        self._unwritten = b""
        self._time_due = True
        self._confirmed_offset = self._sent_bytes = 0
        self._waiting_since_ms = None

    def _confirm(self, offset: int) -> None:
        count = ticks_diff(offset, self._confirmed_offset)
        if not 0 <= count <= self._sent_bytes:
            return
        if count:
            self._kept.drop(count)
            self._sent_bytes -= count
            self._confirmed_offset = offset
        if count or not self._sent_bytes:
            self._quiet = False
            self._waiting_since_ms = self._uptime_ms if self._sent_bytes else None
