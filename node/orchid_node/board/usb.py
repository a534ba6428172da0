"""The REPL's serial port as a byte stream that does not block. Ctrl-C stays switched on."""

import select
import sys
import time

from .ticks import left_ms, now_ms

# A write to an ESP32's UART waits, in steps of 10 ms, for whatever its FIFO cannot take.
_FIFO_BYTES = 120
_BYTES_A_MS = 11  # at 115,200 baud
_READ_BYTES = 64  # a call, since they come one by one
_COARSE_MS = 20  # how long a poll may overrun


class Port:
    def __init__(self) -> None:
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._room_bytes = _FIFO_BYTES
        self._counted_ms = now_ms()

    def read(self) -> bytes:
        received = b""
        while len(received) < _READ_BYTES and self._input.poll(0):
            received += sys.stdin.buffer.read(1)
        return received

    def write(self, data: bytes) -> int:
        """How many bytes it took. A short line goes whole or not at all: it may tell the time."""
        drained_bytes = min(abs(left_ms(self._counted_ms)), _FIFO_BYTES) * _BYTES_A_MS
        self._counted_ms = now_ms()
        self._room_bytes = min(self._room_bytes + drained_bytes, _FIFO_BYTES)
        count = min(len(data), self._room_bytes)
        if count < min(len(data), _FIFO_BYTES * 3 // 4):
            return 0
        sys.stdout.buffer.write(data[:count])
        self._room_bytes -= count
        return count

    def wait(self, longest_ms: int) -> None:
        """May end early, and does when input comes."""
        if longest_ms > _COARSE_MS:
            self._input.poll(longest_ms - _COARSE_MS)
        else:
            time.sleep_ms(longest_ms)
