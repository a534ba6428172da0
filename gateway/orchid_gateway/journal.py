"""A link's log: the board's own messages, and what happened to the link."""

import logging

from orchid_gateway.store import Store

MAX_MESSAGE_CHARS = 300
BURST_LINES = 200  # a long traceback fits; after that, one line a second

_logger = logging.getLogger(__name__)


class Journal:
    """Writes to the database and to `logging`, at a rate that no stream of garbage can raise."""

    def __init__(self, store: Store, link: str) -> None:
        self._store = store
        self._link = link
        self._allowance = float(BURST_LINES)
        self._last_s = 0.0
        self._skipped = 0

    def board(self, text: bytes, now_utc_s: float) -> None:
        if message := text[:MAX_MESSAGE_CHARS].decode(errors="replace").rstrip():
            self._write("board", message, now_utc_s, logging.INFO)

    def event(self, message: str, now_utc_s: float, level: int = logging.INFO) -> None:
        self._write("gateway", message, now_utc_s, level)

    def _write(self, source: str, message: str, now_utc_s: float, level: int) -> None:
        self._allowance = min(BURST_LINES, self._allowance + max(0, now_utc_s - self._last_s))
        self._last_s = now_utc_s
        if source == "board" and self._allowance < 2:
            self._skipped += 1  # leaves room for the gateway's own words
            return
        if self._allowance < 1:
            self._skipped += 1
            return
        self._allowance -= 1
        # Control characters would reach the user's terminal.
        message = "".join(char if char.isprintable() else "\ufffd" for char in message.expandtabs())
        if self._skipped:
            message = f"({self._skipped} lines skipped) {message}"
            self._skipped = 0
        self._store.add_log(round(now_utc_s * 1000), self._link, source, message)
        _logger.log(level, "%s%s: %s", self._link, " board" * (source == "board"), message)
