"""The host's end of the line protocol, for one sink's byte stream. It does no I/O."""

import hmac
import logging
import secrets
import struct

from orchid_gateway.journal import Journal
from orchid_gateway.store import Store
from orchid_gateway.store.timeline import CLOCK_TOLERANCE, Run, Sighting
from orchid_node import lines
from orchid_node.protocol.steps import TICK_MASK, ticks_diff

MAX_LINE_BYTES = 1024
GREET_EVERY_S = 1.0

_STALE_TIME_MS = 500
# Cycles into a rivalry. A search keeps every radio on for some periods, so they grow rare.
_SEARCH_CYCLES = (4, 16, 32, 64, 128, 256, 512, 1024, 2048)
_DATA = struct.Struct(lines.DATA_FORMAT)
_TIME = struct.Struct(lines.TIME_FORMAT)
_RUN = struct.Struct(lines.RUN_FORMAT)
_WELCOME = struct.Struct(lines.WELCOME_FORMAT)
_DATA_HEAD = lines.PREFIX + lines.DATA


class Session:
    """Feed it what the sink wrote, and send the sink what `greeting` and `flush` return.

    `patience_s` is how long the sink goes on writing without an answer; the default suits a
    caller that flushes once a cycle. A `stranger` may not write to the log before it has proved
    the key. `sink` is the sink's index, once it has.
    """

    def __init__(
        self,
        store: Store,
        name: str = "sink",
        patience_s: float | None = None,
        stranger: bool = False,
    ) -> None:
        self.sink: int | None = None
        self.wrong_key = False
        self.is_refused = False  # because the sink counts cycles that are stored already
        self.heard_utc_s = float("-inf")  # when the sink last sent a valid line
        self._store = store
        self._journal = Journal(store, name)
        self._stranger = stranger
        self._patience_s = patience_s or max(5, 3 * store.deployment.period_s)
        self._failures = store.failures
        self._partial = b""
        self._boot = 0
        self._first_new_cycle = 0
        self._complaint = ""
        self._confirmation = b""
        self._rivalry_cycles = 0
        self._start_over()

    def greeting(self, now_utc_s: float) -> bytes:
        """Wakes a sink that is quiet or has rebooted; harmless to one that is not."""
        self._greeted_utc_s = now_utc_s
        body = struct.pack(lines.HELLO_FORMAT, self._nonce, round(self._patience_s * 1000))
        return lines.encode(lines.HELLO, body, lines.NO_KEY)

    def feed(self, data: bytes, now_utc_s: float) -> None:
        self._notice_failure()
        *whole, self._partial = (self._partial + data).split(b"\n")
        for line in whole:
            if not (line.startswith(_DATA_HEAD) and self._take_data(line, now_utc_s)):
                self._take_line(line, now_utc_s)
        if len(self._partial) > 2 * MAX_LINE_BYTES:
            # A true line may be starting at the end of an endless one.
            self._take_text(self._partial[:-MAX_LINE_BYTES], now_utc_s)
            self._partial = self._partial[-MAX_LINE_BYTES:]

    def flush(self, now_utc_s: float) -> bytes:
        """Commits, then returns what to say. After a WriteError the sink is asked again."""
        self._store.commit()
        self._notice_failure()
        self._prepare_confirmation()
        reply, self._confirmation = self._confirmation + self._news(now_utc_s), b""
        # abs(), because the host's clock may be set back.
        quiet = not self._line_key or abs(now_utc_s - self.heard_utc_s) >= GREET_EVERY_S
        if quiet and abs(now_utc_s - self._greeted_utc_s) >= GREET_EVERY_S:
            reply += self.greeting(now_utc_s)
        return reply

    def _start_over(self) -> None:
        """A new nonce makes the sink send again all that it has not had confirmed."""
        self._nonce = secrets.token_bytes(lines.NONCE_BYTES)
        self._greeted_utc_s = float("-inf")
        self._begin(b"")

    def _begin(self, line_key: bytes) -> None:
        self._line_key = line_key
        self._offset = 0
        self._answer_due = self._news_due = False
        self._last_time: tuple[int, int] | None = None  # the sink's tick, and our UTC then

    def _ask_again(self) -> None:
        self._prepare_confirmation()
        self._start_over()

    def _prepare_confirmation(self) -> None:
        if self._answer_due:
            self._answer_due = False
            body = struct.pack(lines.CONFIRM_FORMAT, self._offset)
            self._confirmation = lines.encode(lines.CONFIRM, body, self._line_key)

    def _news(self, now_utc_s: float) -> bytes:
        """What a sink cannot hear for itself: how far others have counted, and if one is ahead."""
        is_due, self._news_due = self._news_due, False
        if not is_due or self.sink is None:
            return b""
        has_time = self._last_time is not None
        if has_time and not self._is_search_due(self.sink, now_utc_s):
            return b""
        body = struct.pack(lines.NEWS_FORMAT, self._store.newest_cycle(self.sink), has_time)
        return lines.encode(lines.NEWS, body, self._line_key)

    def _is_search_due(self, sink: int, now_utc_s: float) -> bool:
        rival = self._store.rival_of(sink)
        self._rivalry_cycles = cycles = 0 if rival is None else self._rivalry_cycles + 1
        if rival is None or (cycles not in _SEARCH_CYCLES and cycles % _SEARCH_CYCLES[-1]):
            return False
        ids = self._store.deployment.node_ids
        message = f"sink {ids[rival]} keeps a later time than sink {ids[sink]}, which will seek it"
        self._journal.event(message, now_utc_s, logging.WARNING)
        return True

    def _notice_failure(self) -> None:
        # Whichever session's commit failed, our rows went with it.
        if self._failures != self._store.failures:
            self._failures = self._store.failures
            self._confirmation = b""
            self._start_over()

    def _take_line(self, text: bytes, now_utc_s: float) -> None:
        start = text.rfind(lines.MARK)
        line = text[start:]
        if start < 0 or not (line[2:3].isdigit() and line[3:4].isupper()):
            self._take_text(text, now_utc_s)
            return
        self._take_text(text[:start].partition(lines.PREFIX)[0], now_utc_s)
        kind = line[3:4]
        if not line.startswith(lines.PREFIX):
            self._complain("the sink speaks another version of the line protocol", now_utc_s)
        elif kind in (lines.HELLO, lines.CONFIRM, lines.NEWS):
            self._complain("the port echoes: the board may be at its REPL", now_utc_s)
        elif kind == lines.WELCOME:
            self._take_welcome(line, now_utc_s)
        elif self._line_key:
            take = self._take_time if kind == lines.TIME else self._take_data
            if not take(line, now_utc_s):
                self._store.counts["damaged_lines"] += 1
                self._journal.event("a line was lost or damaged; asking again", now_utc_s)
                self._ask_again()

    def _take_text(self, text: bytes, now_utc_s: float) -> None:
        if self.sink is not None or not self._stranger:
            self._journal.board(text, now_utc_s)

    def _complain(self, message: str, now_utc_s: float) -> None:
        if message != self._complaint and (self.sink is not None or not self._stranger):
            self._complaint = message
            self._journal.event(message, now_utc_s, logging.WARNING)

    def _take_welcome(self, line: bytes, now_utc_s: float) -> None:
        body = lines.decode(line, lines.NO_KEY)
        if body is None or len(body) < _WELCOME.size:
            return
        nonce, node, boot, tick_ms = _WELCOME.unpack_from(body)
        if nonce != self._nonce:
            return  # the answer to an earlier greeting
        deployment = self._store.deployment
        expected, line_key = lines.welcome(deployment.key, nonce, node, boot, tick_ms)
        if not hmac.compare_digest(body, expected) or node >= len(deployment.node_ids):
            self.wrong_key = True
            self._complain(
                "the sink does not have this site's key: it was flashed from another site file"
                " or key, or before the file was changed",
                now_utc_s,
            )
            return
        if line_key != self._line_key:
            self._begin(line_key)
        if (node, boot) != (self.sink, self._boot):
            news = "rebooted" if node == self.sink else "connected"
            self._journal.event(f"sink {deployment.node_ids[node]} {news} (boot {boot})", now_utc_s)
        self.sink, self._boot = node, boot
        self.wrong_key = False
        self._news_due = self._news_due or self._last_time is None
        self._accept(now_utc_s)

    def _take_time(self, line: bytes, now_utc_s: float) -> bool:
        body = lines.decode(line, self._line_key) or b""
        if len(body) <= _TIME.size or (len(body) - _TIME.size) % _RUN.size:
            return False
        assert self.sink is not None
        (tick_ms,) = _TIME.unpack_from(body)
        runs = [Run(*fields) for fields in _RUN.iter_unpack(body[_TIME.size :])]
        now_ms = round(now_utc_s * 1000)
        sighting = Sighting(self.sink, self._boot, now_ms, runs)
        if self._last_time is None:
            self.is_refused = self._counts_old_cycles(sighting, now_utc_s)
            if self.is_refused:
                self._start_over()
                self._greeted_utc_s = now_utc_s  # look again in a while
                return True
            self._complaint = ""
        else:
            elapsed_ms = ticks_diff(tick_ms, self._last_time[0])
            if now_ms - self._last_time[1] > elapsed_ms * (1 + CLOCK_TOLERANCE) + _STALE_TIME_MS:
                self._ask_again()  # it lay in a buffer, or our clock was set: get a fresh one
                return True
        self._last_time = tick_ms, now_ms
        self._store.add_sighting(sighting)
        self._news_due = True
        self._accept(now_utc_s)
        return True

    def _counts_old_cycles(self, sighting: Sighting, now_utc_s: float) -> bool:
        """A board that replaces a sink counts from 0, but only until it overhears the network."""
        boot, reached = self._store.last_report(sighting.sink)
        run = sighting.runs[-1]
        if boot != sighting.boot:
            self._first_new_cycle = reached
        if (run.last if boot == sighting.boot else run.first) >= reached:
            return False
        self._complain(
            f"storing nothing: the sink's cycles have started again, but {self._store.path} already"
            f" reaches cycle {reached}. If only the sink was replaced, it will catch up by itself;"
            " after a new emulation, or if all boards were erased, give --db a new file",
            now_utc_s,
        )
        return True

    def _take_data(self, line: bytes, now_utc_s: float) -> bool:
        if self._last_time is None or self.sink is None:
            return False
        body = lines.decode(line, self._line_key)
        if body is None or len(body) < _DATA.size:
            return False
        offset, length, cycle = _DATA.unpack_from(body)
        if offset != self._offset:
            return False
        arrival = body[_DATA.size :], cycle, round(now_utc_s * 1000)
        if cycle >= self._first_new_cycle:
            self._store.add_payload(*arrival, self.sink)
        else:
            self._store.set_aside("from a cycle number that was used before", *arrival)
        self._offset = (offset + lines.ENTRY_HEADER_BYTES + length) & TICK_MASK
        self._accept(now_utc_s)
        return True

    def _accept(self, now_utc_s: float) -> None:
        self.heard_utc_s = now_utc_s
        self._answer_due = True
