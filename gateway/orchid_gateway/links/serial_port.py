"""A sink on a serial port, or behind one of pyserial's URLs."""

import asyncio
import os
from collections import deque
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import serial

from orchid_gateway.collector import Collector
from orchid_gateway.errors import GatewayError
from orchid_gateway.links.retry import keep_open

_READ_TIMEOUT_S = 0.05  # also the longest that an answer waits for its turn
_WRITE_TIMEOUT_S = 0.1


class SerialLink:
    def __init__(self, name: str, baud: int) -> None:
        self._name = name
        self._baud = baud
        if not name.strip() or os.path.isfile(name) or os.path.isdir(name):
            raise GatewayError(f"{name!r} is not a serial port")
        try:
            serial.serial_for_url(name, baudrate=baud, do_not_open=True)
        except serial.SerialException:
            pass  # hwgrep:// finds nothing yet
        except ValueError as error:
            raise GatewayError(
                f"cannot use {name!r}: {error}. Give a serial port, socket://HOST:PORT"
                " or listen://HOST:PORT"
            ) from None

    async def prepare(self, resources: AsyncExitStack) -> None:
        # pyserial blocks. With one thread, a port is never closed under a read.
        self._thread = resources.enter_context(ThreadPoolExecutor(1))

    async def run(self, collector: Collector) -> None:
        await keep_open(collector, self._name, self._connect)

    @asynccontextmanager
    async def _connect(self) -> AsyncIterator["_Port"]:
        port = _Port(self._thread)
        try:
            await asyncio.wrap_future(self._thread.submit(port.open, self._name, self._baud))
            yield port
        finally:
            self._thread.submit(port.close)


class _Port:
    """An ESP32 resets while RTS is set without DTR, even for an instant, so that never happens."""

    can_hang = False

    def __init__(self, thread: ThreadPoolExecutor) -> None:
        self._thread = thread
        self._unsent: deque[bytes] = deque(maxlen=8)  # later answers make earlier ones needless
        self._port: serial.Serial | None = None

    def open(self, name: str, baud: int) -> None:
        try:
            self._port = port = serial.serial_for_url(
                name, baudrate=baud, timeout=_READ_TIMEOUT_S, exclusive=True, do_not_open=True
            )
            if not name.startswith("rfc2217:"):  # which refuses a write timeout
                port.write_timeout = _WRITE_TIMEOUT_S
            # POSIX raises both lines at once on opening. Some Windows drivers raise RTS first.
            if os.name == "nt":
                port.rts = port.dtr = False
            port.open()
            if os.name == "nt":
                port.dtr = True
                port.rts = True
        except Exception as error:
            raise _as_os_error(error) from error

    def close(self) -> None:
        if self._port and self._port.is_open:
            with suppress(Exception):  # or closing would wait for a board that does not read
                self._port.reset_output_buffer()
            with suppress(OSError):  # a pseudo-terminal has no such line
                self._port.rts = False
            self._port.close()

    def write(self, data: bytes) -> None:
        self._unsent.append(data)

    async def read(self) -> bytes:
        while True:
            if data := await asyncio.wrap_future(self._thread.submit(self._exchange)):
                return data

    def _exchange(self) -> bytes:
        assert self._port
        try:
            self._send()
            data = self._port.read(1)
            return data + self._port.read(self._port.in_waiting)
        except Exception as error:
            raise OSError(f"the port was lost ({error})") from error

    def _send(self) -> None:
        assert self._port
        while self._unsent:
            with suppress(serial.SerialTimeoutException):  # the board is not reading just now
                self._port.write(self._unsent.popleft())
                continue
            self._unsent.clear()


def _as_os_error(error: Exception) -> OSError:
    # A port that vanishes half way also makes pyserial raise termios.error or ValueError.
    return error if isinstance(error, OSError) else OSError(str(error))
