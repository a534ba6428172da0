"""An emulated sink's serial port, led out to a pseudo-terminal or a TCP port."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

_MAX_UNREAD_BYTES = 4096  # like a board, it loses what it does not read in time
_MAX_UNSENT_BYTES = 1 << 20


class Outlet:
    """The board's side is `write` and `read`. `name` is what a gateway opens."""

    def __init__(self) -> None:
        self.name = ""
        self.send: Callable[[bytes], int] = len  # with nobody there, output goes nowhere
        self._unread = b""
        self._heard_s = float("-inf")
        self._unanswered_bytes = 0
        self._limit_bytes = float("inf")
        self._pause: Callable[[], None] = lambda: None

    def pause_after(self, limit_bytes: int, pause: Callable[[], None]) -> None:
        """Call `pause` when so much has been written since the host last spoke."""
        self._limit_bytes, self._pause = limit_bytes, pause

    def silent_s(self) -> float:
        return time.monotonic() - self._heard_s

    def hear(self, data: bytes) -> None:
        self._unread = (self._unread + data)[-_MAX_UNREAD_BYTES:]
        self._heard_s, self._unanswered_bytes = time.monotonic(), 0

    def write(self, data: bytes) -> int:
        self._unanswered_bytes += len(data)
        if self._unanswered_bytes > self._limit_bytes:
            self._pause()
        return self.send(data)

    def read(self) -> bytes:
        data, self._unread = self._unread, b""
        return data


@asynccontextmanager
async def pty_outlet() -> AsyncIterator[Outlet]:
    if not hasattr(os, "openpty"):
        raise OSError("this system has no pseudo-terminals; serve on a TCP port")
    import tty

    board_end, host_end = os.openpty()
    tty.setraw(host_end)
    os.set_blocking(board_end, False)

    def send(data: bytes) -> int:
        try:
            return os.write(board_end, data)
        except BlockingIOError:
            return 0

    outlet = Outlet()
    outlet.name, outlet.send = os.ttyname(host_end), send
    loop = asyncio.get_running_loop()
    loop.add_reader(board_end, lambda: outlet.hear(os.read(board_end, _MAX_UNREAD_BYTES)))
    try:
        yield outlet
    finally:
        loop.remove_reader(board_end)
        os.close(board_end)
        os.close(host_end)


@asynccontextmanager
async def tcp_outlet(host: str, port: int) -> AsyncIterator[Outlet]:
    """One gateway at a time, as on a serial port: a new caller takes the line over."""
    outlet = Outlet()
    callers: list[asyncio.StreamWriter] = []

    def send(data: bytes) -> int:
        if callers and not callers[-1].is_closing():
            if callers[-1].transport.get_write_buffer_size() > _MAX_UNSENT_BYTES:
                return 0
            callers[-1].write(data)
        return len(data)

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while callers:
            callers.pop().close()
        callers.append(writer)
        with suppress(ConnectionError, asyncio.CancelledError):
            while data := await reader.read(_MAX_UNREAD_BYTES):
                outlet.hear(data)
        writer.close()

    server = await asyncio.start_server(answer, host, port)
    shown_host = f"[{host}]" if ":" in host else host
    outlet.name = f"socket://{shown_host}:{server.sockets[0].getsockname()[1]}"
    outlet.send = send
    try:
        yield outlet
    finally:
        server.close()
        while callers:
            callers.pop().close()
